import runpy

import numpy as np
import pytest
from paths import ROOT

import qsq_core
from qsq_core.theory.circuits import WordDraw

noise = pytest.importorskip("qiskit_aer.noise")
EXAMPLE = runpy.run_path(str(ROOT / "examples/qiskit_backend.py"))


def test_every_pulse_reaches_the_chosen_qubit_unmerged_and_outcomes_come_in_order():
    from qiskit.primitives import BackendSamplerV2
    from qiskit.providers.fake_provider import GenericBackendV2

    class Watched(BackendSamplerV2):
        def run(self, circuits, shots):
            seen.extend(circuits)
            assert shots == 1
            return super().run(circuits, shots=shots)

    seen, backend, draw = [], GenericBackendV2(3, noise_info=False), WordDraw("cliffords", 3, 40)
    spelt = draw.words(7, np.arange(60), draw.draw(60, np.random.default_rng(1)))
    words = [list(pulses) for pulses, _ in spelt]
    outcomes = EXAMPLE["player"](backend, 2, Watched(backend=backend))(words)
    assert outcomes == [last_state & 1 for _, last_state in spelt]
    assert [circuit.count_ops().get("sx", 0) for circuit in seen] == [len(word) for word in words]
    assert {each.find_bit(q).index for each in seen for step in each.data for q in step.qubits} == {2}


def test_the_certificate_is_true_and_useful_on_a_known_noise_model():
    backend = EXAMPLE["noisy_simulator"](noise.depolarizing_error(8e-3, 1))
    certificate = qsq_core.run_words(
        EXAMPLE["player"](backend), shots=2000, alphabet="pulses", confidence=0.9999
    )
    assert 1 < (1 - certificate.fidelity_lower_bound) / 4e-3 < 6
