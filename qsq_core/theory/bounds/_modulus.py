"""Lower bounds on |λ| from the contrast A = |1 − ε_ℓ| that survives ℓ gates, and the fidelity from λ."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qsq_core.theory.bounds._box import Condition, Interval

MIN_MODULUS = 0.9
MAX_PHASE_ERROR = math.pi / 10


def contrast(epsilon: Interval) -> float:
    """The least |1 − ε| in the interval."""
    return max(0.0, 1 - epsilon.high, epsilon.low - 1)


def condition_number(gap: ArrayLike) -> NDArray[np.float64]:
    """κ = √(2 / (1 − 8x(1 − x)) − 1) at x = 1 − `gap` limits how skew the eigenvectors of L can be."""
    return np.sqrt(2 / (1 - 8 * np.multiply(gap, np.subtract(1, gap))) - 1)


def contrast_floor(gap: ArrayLike, ell: ArrayLike) -> NDArray[np.float64]:
    """The largest A that λ₀ and non-unitality can explain if |λ| ≥ 1 − `gap`. The paper takes 7·`gap`."""
    return np.multiply(2, gap) + condition_number(gap) / (2 * np.add(ell, 2))


def modulus_conditions(
    modulus: float, phase_error: float, least_contrast: float, floor: float
) -> tuple[Condition, ...]:
    """What both bounds need, given |λ| ≥ `modulus`, Δ ≤ `phase_error` and a `floor` for the contrast."""
    return (
        Condition("modulus bound: |λ| known beforehand", modulus, ">=", MIN_MODULUS),
        Condition("modulus bound: phase error, rad", phase_error, "<=", MAX_PHASE_ERROR),
        Condition("modulus bound: |1−ε_ℓ|", least_contrast, ">=", floor),
    )


def simple_conditions(ell: int, least_contrast: float) -> tuple[Condition, ...]:
    """What the simple bound needs on top of `modulus_conditions`."""
    return (
        Condition("simple modulus bound: |1−ε_ℓ|", least_contrast, ">=", 0.7),
        Condition("simple modulus bound: ℓ", ell, ">=", 22),
    )


def simple_modulus(ell: int, least_contrast: float) -> float:
    """|λ| ≥ A^(1/(ℓ − 11)), under `modulus_conditions` and `simple_conditions`."""
    return least_contrast ** (1 / (ell - 11))


def full_modulus(
    contrasts: Mapping[int, float], modulus: float, phase_error: float
) -> tuple[float, int | None]:
    """Raise a known |λ| ≥ `modulus` with A ≤ |λ|^ℓ·κ(|λ|) + 2(1 − |λ|).

    `contrasts` gives A by ℓ, even or odd; each is used only above its `contrast_floor`. Returns the new bound
    and the ℓ that gave it. κ and 2(1 − |λ|) fall as |λ| rises, so a valid bound put into them gives another
    valid bound. Repeating that approaches the least solution from below and never passes it.
    """
    best_ell = None
    lengths = np.array([ell for ell in contrasts if ell >= 2])
    if modulus < MIN_MODULUS or phase_error > MAX_PHASE_ERROR or not len(lengths):
        return modulus, best_ell
    amplitudes = np.array([contrasts[ell] for ell in lengths])
    for _ in range(200):
        gap = 1 - modulus
        rotating = np.where(amplitudes > contrast_floor(gap, lengths), amplitudes - 2 * gap, 0.0)
        raised = (rotating / condition_number(gap)) ** (1 / lengths)
        if raised.max() <= modulus:
            break
        modulus, best_ell = float(raised.max()), int(lengths[raised.argmax()])
    return modulus, best_ell


def fidelity(modulus: float, phase_error: float) -> float:
    """F ≥ 1/3 + |λ|(1 + cos Δ)/3 in some unitary gauge, for a complex λ with Δ = |θ − π/2| ≤ π/2."""
    return 1 / 3 + modulus * (1 + math.cos(phase_error)) / 3
