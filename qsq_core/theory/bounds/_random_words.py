"""The inequality of the words method. docs/proofs.md has the proof."""

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds._box import Array

# No qubit channel is further than this from a given rotation.
WORST_LETTER_INFIDELITY = 2 / 3


def word_deficit(infidelity: ArrayLike, scale: ArrayLike, kappa: float) -> Array:
    """φ(r) = 2ℓr/(1 + 2(ℓ + κ)r). A random word of ℓ = `scale` letters is wrong with a chance ≥ φ(r)/2."""
    r = np.asarray(infidelity, float)
    return 2 * r * scale / (1 + 2 * r * np.add(scale, kappa))
