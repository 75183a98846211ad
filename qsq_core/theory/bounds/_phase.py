"""Bounds on ν = −λ²ʲ from ε at i, i + 2j, i + 4j and i + 6j. docs/proofs.md has the proofs.

Arrays hold those four ε along their last axis.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds._box import Array, Box

# Eigenvalues come in conjugate pairs, so one of them has |θ − π/2| ≤ π/2.
NO_PHASE_KNOWLEDGE = math.pi / 2


def rung_lengths(j: int, shift: int = 0) -> tuple[int, ...]:
    """The n of the four εₙ."""
    return tuple(shift + 2 * j * k for k in range(4))


def with_partners(lengths: tuple[int, ...]) -> tuple[int, ...]:
    """The sequence lengths that these εₙ are made of."""
    return tuple(sorted({n + step for n in lengths for step in (0, 2)}))


def rung_ends(box: Box, j: int, shift: int = 0) -> tuple[Array, Array]:
    """The lower and the upper ends of the four εₙ."""
    low, high = np.array([box[n] for n in rung_lengths(j, shift)]).T
    return low, high


def real_floor(modulus: float, j: ArrayLike) -> Array:
    """The least λ₀²ʲ if |λ| ≥ `modulus`. Complete positivity gives λ₀ ≥ 2|λ| − 1."""
    return np.power(max(0.0, 2 * modulus - 1), np.multiply(2.0, j))


def xi(low: Array, high: Array) -> Array:
    """The paper's lemma: |1 − ν| ≤ ξ = √((d + c − b − a) / (1 − b)), with the four ε sorted as a ≤ b ≤ c ≤ d.

    Needs j odd, i even, a complex λ, d < 1 and ξ < 1. Each sorted value lies between the same place in the
    sorted lower and upper ends, so the result covers the whole box. It is infinite if the box allows d ≥ 1.
    """
    low, high = np.sort(low), np.sort(high)
    usable = high[..., 3] < 1
    spread = (high[..., 3] - low[..., 1]) + (high[..., 2] - low[..., 0])
    return np.where(usable, np.sqrt(spread / np.where(usable, 1 - high[..., 1], 1.0)), np.inf)


def largest_mean(high: Array, least_real: ArrayLike = 0.0) -> Array:
    """The largest (εₖ₊₁ + t·εₖ)/(1 + t) for t from `least_real` to 1. It is below 1 if all four ε are."""
    floor = np.asarray(least_real)[..., None]
    means = [(high[..., 1:] + t * high[..., :-1]) / (1 + t) for t in (floor, 1.0)]
    return np.maximum(*means).max(axis=-1)


def cayley_hamilton(low: Array, high: Array, least_real: ArrayLike = 0.0) -> tuple[Array, Array]:
    """The largest |arg ν| and a least |ν| that the exact Cayley–Hamilton relation allows in the box.

    With uₖ = 1 − εₖ, t = λ₀²ʲ ∈ [`least_real`, 1] and vₖ = uₖ₊₁ + t·uₖ, the relation is
    v₂ − 2·Re ν·v₁ + |ν|²·v₀ = 0. With a = v₀/v₁ and b = v₂/v₁ it gives cos arg ν ≥ √(ab) and
    |ν| ≥ b / (1 + √(1 − ab)).

    Needs j odd and every vₖ > 0, which is `largest_mean` < 1. With `least_real` = 0 that also proves that λ
    is complex. Both results are NaN where it fails.
    """
    usable = np.asarray(largest_mean(high, least_real) < 1 - 1e-12)
    least = np.where(usable[..., None], 1 - high, 1.0)
    most = np.where(usable[..., None], 1 - low, 1.0)
    u0, u3 = least[..., 0], least[..., 3]
    u1 = np.array([least[..., 1], least[..., 1], most[..., 1], most[..., 1]])
    u2 = np.array([least[..., 2], most[..., 2], least[..., 2], most[..., 2]])
    (a0, b0), (a1, b1) = (
        ((u1 + t * u0) / (u2 + t * u1), (u3 + t * u2) / (u2 + t * u1))
        for t in (np.asarray(least_real), np.asarray(1.0))
    )
    # As t runs over its range, (a, b) runs along a straight line, so ab is a parabola.
    da, db = a1 - a0, b1 - b0
    convex = da * db > 0
    vertex = np.clip(-(a0 * db + b0 * da) / np.where(convex, 2 * da * db, 1.0), 0, 1) * convex
    product = np.min([a0 * b0, a1 * b1, (a0 + vertex * da) * (b0 + vertex * db)], axis=(0, 1))
    ratio = np.min([b0, b1], axis=(0, 1))
    sine = np.sqrt(np.maximum(1 - product, 0))
    modulus = np.minimum(ratio / (1 + sine), 1)
    return np.where(usable, np.arcsin(sine), np.nan), np.where(usable, modulus, np.nan)


def rung_bounds(low: Array, high: Array, least_real: ArrayLike = 0.0) -> tuple[Array, Array]:
    """`cayley_hamilton`, or the paper's lemma in the few boxes where that is tighter."""
    angle, modulus = cayley_hamilton(low, high, least_real)
    radius = np.minimum(xi(low, high), 1)
    return np.minimum(angle, np.arcsin(radius)), np.maximum(modulus, 1 - radius)


def branch_window(j: int, angle: float) -> float:
    """|arg ν| ≤ `angle` gives Δ ≤ `angle` / 2j if Δ is known to lie below this."""
    return (2 * math.pi - angle) / (2 * j)


def highest_branch(j: int, angle: float, window: float) -> int:
    """The largest k for which Δ ≤ `window` can lie within `angle` / 2j of kπ/j."""
    return math.floor((2 * j * window + angle) / (2 * math.pi))
