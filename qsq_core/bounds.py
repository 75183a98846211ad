"""The paper's inequalities as functions of plain numbers. docs/proofs.md has the notation and the proofs.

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
    """Three bounds that hold in one and the same basis.

    Attributes:
        fidelity: A lower bound on the gate's fidelity.
        state_fidelity: A lower bound on the fidelity of the prepared state to |0⟩.
        measurement_distance: An upper bound on the distance of the measurement from the ideal one.
    """

    fidelity: float
    state_fidelity: float
    measurement_distance: float


class PhaseBounds(NamedTuple):
    """What one rung proves about λ.

    Attributes:
        xi: An upper bound on |1 + λ²ʲ|.
        phase_error: An upper bound on Δ, in rad.
        modulus: A lower bound on |λ|.
    """

    xi: float
    phase_error: float
    modulus: float


def short_sequences(epsilon_0: float, epsilon_2: float) -> ShortBounds:
    """F ≥ 1/3 + (2/3)√(1 − s²), state fidelity ≥ 1 − ε₀, and measurement distance ≤ ε₀.

    Needs s = √ε₀ + √ε₂ < 1. If s < 1/2, then λ is also proved to be complex.

    Args:
        epsilon_0: ε₀, the summed error rates after 0 and 2 gates.
        epsilon_2: ε₂, the summed error rates after 2 and 4 gates.

    Example:
        >>> from qsq_core import bounds
        >>> round(bounds.short_sequences(0.01, 0.01).fidelity, 4)
        0.9865
    """
    first, second = _within("epsilon_0", epsilon_0, 2), _within("epsilon_2", epsilon_2, 2)
    box = {0: Interval(first, first), 2: Interval(second, second)}
    _require([_theory.short_condition(box)])
    return ShortBounds(_theory.short_fidelity(box) or 0.0, 1 - first, first)


def phase(epsilons: Sequence[float], j: int, known_phase_error: float = math.pi / 2) -> PhaseBounds:
    """Bound the phase error, by Δ ≤ arcsin(ξ)/2j, and the modulus, by |λ| ≥ (1 − ξ)^(1/2j).

    With the four ε sorted as a ≤ b ≤ c ≤ d, ξ = √((d + c − b − a)/(1 − b)). Needs d < 1 and ξ < 1.

    Args:
        epsilons: ε at 0, 2j, 4j and 6j gates.
        j: An odd number. A larger one gives a tighter bound, but only up to multiples of π/j.
        known_phase_error: An upper bound on Δ that is already known, in rad. It must lie below
            (2π − arcsin ξ)/2j, to rule those multiples out. With j = 1 nothing need be known.

    Example:
        >>> from qsq_core import bounds
        >>> round(bounds.phase([0.01, 0.02, 0.03, 0.04], j=25, known_phase_error=0.1).phase_error, 5)
        0.00407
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
    """A lower bound on |λ|: the least value with A ≤ κ|λ|^ℓ + 2(1 − |λ|).

    Here A = |1 − ε_ℓ| and κ² = 2/(1 − 8|λ|(1 − |λ|)) − 1. Needs A ≥ 7(1 − `known_modulus`).

    Args:
        epsilon: ε_ℓ, the summed error rates after ℓ and ℓ + 2 gates.
        ell: ℓ, an even number of gates.
        known_modulus: A lower bound on |λ| that is already known, as from `phase`. At least 0.9.
        phase_error: An upper bound on Δ, in rad. At most π/10.

    Example:
        >>> from qsq_core import bounds
        >>> round(bounds.full_modulus(0.1, ell=250, known_modulus=0.99, phase_error=0.01), 5)
        0.99956
    """
    contrast = _checked_contrast(epsilon, ell, known_modulus, phase_error)
    return _theory.full_modulus({int(ell): contrast}, known_modulus, phase_error)[0]


def simple_modulus(epsilon: float, ell: int, known_modulus: float, phase_error: float) -> float:
    """A lower bound on |λ| in closed form: A^(1/(ℓ − 11)), with A = |1 − ε_ℓ|.

    Needs A ≥ 0.7 and A ≥ 7(1 − `known_modulus`).

    Args:
        epsilon: ε_ℓ, the summed error rates after ℓ and ℓ + 2 gates.
        ell: ℓ, an even number of gates. At least 22.
        known_modulus: A lower bound on |λ| that is already known, as from `phase`. At least 0.9.
        phase_error: An upper bound on Δ, in rad. At most π/10.

    Example:
        >>> from qsq_core import bounds
        >>> round(bounds.simple_modulus(0.1, ell=250, known_modulus=0.99, phase_error=0.01), 5)
        0.99956
    """
    contrast = _checked_contrast(epsilon, ell, known_modulus, phase_error)
    _require(_theory.simple_conditions(ell, contrast))
    return _theory.simple_modulus(ell, contrast)


def fidelity(modulus: float, phase_error: float) -> float:
    """A lower bound on the gate's fidelity: F ≥ 1/3 + |λ|(1 + cos Δ)/3. Needs λ to be complex.

    Args:
        modulus: A lower bound on |λ|.
        phase_error: An upper bound on Δ, in rad. At most π/2.

    Example:
        >>> from qsq_core import bounds
        >>> round(bounds.fidelity(modulus=0.9995, phase_error=0.004), 5)
        0.99966
    """
    return _theory.fidelity(_within("modulus", modulus, 1), _within("phase_error", phase_error, math.pi / 2))


def completeness(gate_error: float, state_error: float, measurement_error: float) -> tuple[float, ...]:
    """Lower bounds on the probability of the right outcome at n = 0, 2 and 4: a good gate does pass.

    They are 1 − s − m, then f − m with f = (1 − 12g)(1 − 2s), and (1 − 12g)(2f − 1) − m. The three errors
    must be given in one basis.

    Args:
        gate_error: g, the gate's infidelity to √X. At most 1/27.
        state_error: s, the prepared state's infidelity to |0⟩. At most 1/20.
        measurement_error: m, the distance of the measurement from the ideal one.

    Example:
        >>> from qsq_core import bounds
        >>> [round(right, 3) for right in bounds.completeness(0.001, 0.001, 0.005)]
        [0.994, 0.981, 0.955]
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
