"""Bounds on ν = −λ²ʲ from one count, pooled over K lengths 2j apart. docs/proofs.md has the proof."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds._box import Array
from qsq_core.theory.bounds._modulus import MAX_PHASE_ERROR, MIN_MODULUS, condition_number

# Above this S a comb needs nothing to be known beforehand.
COMB_ALONE = 2.5


class Comb(NamedTuple):
    """S = K(1/2 − p), as `measured` and at `least`, where p is the mean of pₙ over the `comb_lengths`."""

    j: int
    least: float
    measured: float


def comb_lengths(j: int, teeth: int) -> range:
    """For j odd, and an even number of teeth."""
    return range(0, 2 * j * teeth, 2 * j)


def comb_bounds(strength: ArrayLike, modulus: float, phase_error: float) -> tuple[Array, Array]:
    """The largest |arg ν| and a least |ν| if S ≥ `strength`. Both are NaN where S is too low.

    S > 5/2 proves that λ is complex, with sin |arg ν| ≤ 3/(2S − 2) and |1 − ν| ≤ √6/S. Once |λ| ≥ `modulus` ≥
    0.9 and Δ ≤ `phase_error` ≤ π/10 are known, S > κ gives |1 − ν| ≤ κ/S.
    """
    alone = np.where(np.greater(strength, COMB_ALONE), strength, np.nan)
    sine, radius = 1.5 / (alone - 1), math.sqrt(6) / alone
    if modulus >= MIN_MODULUS and phase_error <= MAX_PHASE_ERROR:
        skew = condition_number(1 - modulus)
        sharper = skew / np.where(np.greater(strength, skew), strength, np.nan)
        sine, radius = np.fmin(sine, sharper), np.fmin(radius, sharper)
    return np.arcsin(sine), 1 - radius
