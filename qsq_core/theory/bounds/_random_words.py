"""The inequality of the words method. docs/proofs.md has the proof."""

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds._box import Array

# No letter is further than this from its rotation. A qubit channel stays within 2/3, but a leak may not.
WORST_LETTER_INFIDELITY = 1.0


def word_deficit(infidelity: ArrayLike, scale: ArrayLike, kappa: float) -> Array:
    """φ(r) = 1 − exp(−2ℓr/(1 + 2κr)). A word of Poisson length with mean ℓ has Pr[wrong] ≥ φ(r)/2."""
    r = np.asarray(infidelity, float)
    return -np.expm1(-2 * r / (1 + 2 * kappa * r) * np.asarray(scale))


def geometric_deficit(infidelity: ArrayLike, scale: ArrayLike, kappa: float) -> Array:
    """φ(r) = 2ℓr/(1 + 2(ℓ + κ)r), the same for a word of geometric length."""
    r = np.asarray(infidelity, float)
    return 2 * r * np.asarray(scale) / (1 + 2 * r * np.add(scale, kappa))


def staked_limit(staked: ArrayLike, shots: ArrayLike, delta: ArrayLike) -> Array:
    """E: but for δ, the mean of Σcⱼpⱼ is below this at all times. `staked` sums the wrong shots' stakes."""
    return -np.expm1(np.subtract(np.log(delta), staked) / shots)
