"""The paper's inequalities as functions of plain numbers. docs/theory.md has the notation and the proofs.

εₙ = pₙ + pₙ₊₂, where pₙ is the probability of a wrong outcome after n gates. λ = |λ|·e^(iθ) is the gate's
complex eigenvalue, and Δ = |θ − π/2| its phase error. Fidelities are to √X, up to a unitary change of basis.

The functions know nothing of statistics: measured rates give an estimate, not a certificate. Where a
condition fails, each raises `InputError` and names that condition.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qsq_core.base import InputError, require_even_length, require_number, require_odd
from qsq_core.theory import bounds as _theory
from qsq_core.theory.bounds import Condition, Interval

__all__ = ["completeness", "fidelity", "full_modulus", "phase", "short_sequences", "simple_modulus"]


class ShortBounds(NamedTuple):
    """Lower bounds on two fidelities and an upper bound on a distance, which hold in one basis."""

    fidelity: float
    state_fidelity: float
    measurement_distance: float


class PhaseBounds(NamedTuple):
    """|1 + λ²ʲ| ≤ `xi`, Δ ≤ `phase_error` and |λ| ≥ `modulus`."""

    xi: float
    phase_error: float
    modulus: float


def short_sequences(epsilon_0: float, epsilon_2: float) -> ShortBounds:
    """F ≥ 1/3 + (2/3)√(1 − s²), state fidelity ≥ 1 − ε₀, and measurement distance ≤ ε₀.

    Needs s = √ε₀ + √ε₂ < 1. If s < 1/2, then λ is also proved to be complex.
    """
    first, second = _within("epsilon_0", epsilon_0, 2), _within("epsilon_2", epsilon_2, 2)
    box = {0: Interval(first, first), 2: Interval(second, second)}
    _require([_theory.short_condition(box)])
    return ShortBounds(_theory.short_fidelity(box) or 0.0, 1 - first, first)


def phase(epsilons: Sequence[float], j: int, known_phase_error: float = math.pi / 2) -> PhaseBounds:
    """From ε at 0, 2j, 4j and 6j, sorted as a ≤ b ≤ c ≤ d: ξ = √((d + c − b − a)/(1 − b)).

    Then |λ| ≥ (1 − ξ)^(1/2j) and Δ ≤ arcsin(ξ)/2j. Needs j odd, d < 1, ξ < 1, and Δ ≤ `known_phase_error` <
    (2π − arcsin ξ)/2j, which fixes the branch. With j = 1 nothing need be known.
    """
    j = require_odd("j", j)
    if np.ndim(epsilons) != 1 or len(epsilons) != 4:
        raise InputError("epsilons must be four numbers: ε at 0, 2j, 4j and 6j")
    values = np.array([_within("each of epsilons", epsilon, 2) for epsilon in epsilons])
    _require([Condition("phase bound: largest ε", float(values.max()), "<", 1.0)])
    radius = float(_theory.xi(values, values))
    _require([Condition("phase bound: ξ", radius, "<", 1.0)])
    known, angle = _within("known_phase_error", known_phase_error, math.pi / 2), math.asin(radius)
    _require([Condition("branch: known_phase_error, rad", known, "<", _theory.branch_window(j, angle))])
    return PhaseBounds(radius, angle / (2 * j), (1 - radius) ** (1 / (2 * j)))


def full_modulus(epsilon: float, ell: int, known_modulus: float, phase_error: float) -> float:
    """The least |λ| with A ≤ κ|λ|^ℓ + 2(1 − |λ|), where A = |1 − ε_ℓ| and κ² = 2/(1 − 8|λ|(1 − |λ|)) − 1.

    Needs ℓ even, |λ| ≥ `known_modulus` ≥ 0.9, Δ ≤ `phase_error` ≤ π/10 and A ≥ 7(1 − `known_modulus`).
    """
    contrast = _checked_contrast(epsilon, ell, known_modulus, phase_error)
    return _theory.full_modulus({int(ell): contrast}, known_modulus, phase_error)[0]


def simple_modulus(epsilon: float, ell: int, known_modulus: float, phase_error: float) -> float:
    """|λ| ≥ A^(1/(ℓ − 11)). Needs what `full_modulus` needs, and also A ≥ 0.7 and ℓ ≥ 22."""
    contrast = _checked_contrast(epsilon, ell, known_modulus, phase_error)
    _require(_theory.simple_conditions(ell, contrast))
    return _theory.simple_modulus(ell, contrast)


def fidelity(modulus: float, phase_error: float) -> float:
    """F ≥ 1/3 + |λ|(1 + cos Δ)/3, given |λ| ≥ `modulus` and Δ ≤ `phase_error` ≤ π/2. Needs a complex λ."""
    return _theory.fidelity(_within("modulus", modulus, 1), _within("phase_error", phase_error, math.pi / 2))


def completeness(gate_error: float, state_error: float, measurement_error: float) -> tuple[float, ...]:
    """Lower bounds on the probability of the right outcome at n = 0, 2 and 4: a good gate does pass.

    With g and s the infidelities to √X and |0⟩, and m the measurement's distance, all in one basis, they are
    1 − s − m, then f − m with f = (1 − 12g)(1 − 2s), and (1 − 12g)(2f − 1) − m. Needs g ≤ 1/27 and s ≤ 1/20.
    """
    gate, state = _within("gate_error", gate_error, 1), _within("state_error", state_error, 1)
    measurement = _within("measurement_error", measurement_error, 1)
    gate_limit = Condition("gate_error (limit 1/27)", gate, "<=", 1 / 27)
    _require([gate_limit, Condition("state_error (limit 1/20)", state, "<=", 1 / 20)])
    flipped = (1 - 12 * gate) * (1 - 2 * state)
    returned = (1 - 12 * gate) * (2 * flipped - 1)
    return tuple(max(0.0, right - measurement) for right in (1 - state, flipped, returned))


def _checked_contrast(epsilon: float, ell: int, known_modulus: float, phase_error: float) -> float:
    require_even_length("ell", ell, 2)
    contrast, modulus = abs(1 - _within("epsilon", epsilon, 2)), _within("known_modulus", known_modulus, 1)
    angle = _within("phase_error", phase_error, math.pi / 2)
    _require(_theory.modulus_conditions(modulus, angle, contrast, 7 * (1 - modulus)))
    return contrast


def _within(name: str, value: object, most: float) -> float:
    if not 0 <= (number := require_number(name, value)) <= most:
        raise InputError(f"{name} must lie between 0 and {most:.4g}, not {value}")
    return number


def _require(conditions: Iterable[Condition]) -> None:
    if failed := [f"{c.name} is {c.worst:.4g} and {c.demand}" for c in conditions if not c.holds]:
        raise InputError(f"a condition fails: {'; '.join(failed)}")
