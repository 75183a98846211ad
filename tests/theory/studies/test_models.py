import math

import numpy as np
import pytest
from gates import PAULIS, REFERENCE, random_gate, random_kraus, transfer_matrix
from scipy.spatial.transform import Rotation

from qsq_core.theory.studies import best_gauge_fidelity, paper_model, schur_fidelity
from qsq_core.theory.studies._qubit_models import QubitModel, rotation


@pytest.mark.parametrize("seed", range(5))
def test_probabilities_match_density_matrix_evolution(seed):
    rng = np.random.default_rng(seed)
    kraus = random_kraus(rng)
    matrix = transfer_matrix(kraus)
    state, effect = np.array([0.1, -0.3, 0.9]), np.array([0.2, 0.1, 0.8])
    model = QubitModel(matrix[1:, 1:], matrix[1:, 0], state, effect, bias=0.05)

    rho = np.tensordot([1, *state], PAULIS, 1) / 2
    zero = np.tensordot([1.05, *effect], PAULIS, 1) / 2
    for length in range(12):
        if length % 2 == 0:
            probability = np.trace(zero @ rho).real
            wrong = probability if length % 4 else 1 - probability
            assert model.wrong_probability(length) == pytest.approx(wrong, abs=1e-12)
        rho = sum(k @ rho @ k.conj().T for k in kraus)


def test_a_perfect_gate_is_never_wrong():
    assert [paper_model().wrong_probability(n) for n in (0, 2, 4, 1002)] == pytest.approx([0] * 4, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "infidelity"),
    [("lab", 4.002e-4), ("dephased", 2.333e-4), ("rotated", 1.573e-4), ("record", 1e-6)],
)
def test_schur_fidelity_of_the_reference_gates(name, infidelity):
    assert 1 - schur_fidelity(REFERENCE[name].block) == pytest.approx(infidelity, rel=5e-4)


@pytest.mark.parametrize("seed", range(10))
def test_best_gauge_is_the_best_of_a_search_over_gauges(seed):
    rng = np.random.default_rng(seed)
    block = transfer_matrix(random_kraus(rng))[1:, 1:] if seed % 2 else random_gate(rng).block
    gauges = Rotation.random(20_000, seed).as_matrix()
    targets = gauges @ rotation(math.pi / 2) @ gauges.transpose(0, 2, 1)
    searched = 0.5 + np.einsum("kij,ij->k", targets, block).max() / 6

    assert searched - 1e-12 <= best_gauge_fidelity(block) <= searched + 5e-4
    assert schur_fidelity(block) <= best_gauge_fidelity(block) + 1e-12
