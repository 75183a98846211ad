"""`qsq_core.bounds` as a notebook would call it, against exact channels."""

import math

import numpy as np
import pytest
from gates import REFERENCE

from qsq_core import InputError, bounds


@pytest.mark.parametrize("name", ["lab", "dephased", "record"])
def test_the_chain_of_bounds_stays_below_the_true_gate(name):
    gate = REFERENCE[name]
    rotating = max(np.linalg.eigvals(gate.block), key=lambda value: value.imag)
    assert 0.9 < bounds.short_sequences(gate.epsilon(0), gate.epsilon(2)).fidelity <= gate.fidelity

    first = bounds.phase([gate.epsilon(2 * k) for k in range(4)], 1)
    second = bounds.phase([gate.epsilon(50 * k) for k in range(4)], 25, first.phase_error)
    assert abs(np.angle(rotating) - math.pi / 2) <= second.phase_error < first.phase_error

    known = gate.epsilon(250), 250, second.modulus, second.phase_error
    assert second.modulus < bounds.simple_modulus(*known) <= bounds.full_modulus(*known) <= abs(rotating)
    assert 0.999 < bounds.fidelity(bounds.full_modulus(*known), second.phase_error) <= gate.fidelity


@pytest.mark.parametrize(
    ("bound", "arguments", "message"),
    [
        (bounds.short_sequences, (0.3, 0.3), "√ε₀\\+√ε₂ is 1.095 and must be below 1"),
        (bounds.short_sequences, (-0.1, 0), "epsilon_0 must lie between 0 and 2"),
        (bounds.phase, ([0, 0, 0], 1), "four numbers"),
        (bounds.phase, ([0, 0, 0, 0], 2), "j must be odd"),
        (bounds.phase, ([0, 0, 0, 1], 1), "largest ε is 1 and must be below 1"),
        (bounds.phase, ([0, 0, 0.6, 0.6], 1), "ξ is 1.095"),
        (bounds.phase, ([0, 0, 0, 0.1], 25), "branch: known_phase_error"),
        (bounds.full_modulus, (0.1, 251, 0.99, 0), "ell must be even"),
        (bounds.full_modulus, (0.1, 250, 0.89, 0), "known beforehand is 0.89 and must be at least 0.9"),
        (bounds.full_modulus, (0.1, 250, 0.99, 0.4), "phase error, rad is 0.4"),
        (bounds.full_modulus, (0.95, 250, 0.99, 0), "is 0.05 and must be at least 0.07"),
        (bounds.simple_modulus, (0.5, 250, 0.99, 0), "must be at least 0.7"),
        (bounds.simple_modulus, (0.1, 20, 0.99, 0), "ℓ is 20 and must be at least 22"),
        (bounds.fidelity, (1.1, 0), "modulus must lie between 0 and 1"),
        (bounds.completeness, (0, 0.06, 0), "1/20. is 0.06 and must be at most 0.05"),
    ],
)
def test_a_failed_condition_is_named(bound, arguments, message):
    with pytest.raises(InputError, match=message):
        bound(*arguments)
