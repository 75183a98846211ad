"""The signed angle error Δ = θ − π/2, from ε at even n and at n + 1. docs/proofs.md has the proof.

ζₙ = (1 − εₙ) − i(1 − εₙ₊₁) turns by Δ for each gate. Arrays hold those two ε along their last axis.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds._box import Array, Interval
from qsq_core.theory.bounds._modulus import MAX_PHASE_ERROR, MIN_MODULUS


def phasor_arcs(low: Array, high: Array, modulus: float, phase_error: ArrayLike) -> tuple[Array, Array]:
    """The middle and the half-width of an arc that holds nΔ + ψ, where ψ is the same for every n.

    Needs a complex λ with |λ| ≥ `modulus` ≥ 0.9 and |Δ| ≤ `phase_error` ≤ π/10. The half-width is infinite
    where that fails, or where the box allows ζ = 0.
    """
    gap, angle = 1 - max(modulus, MIN_MODULUS), np.minimum(phase_error, MAX_PHASE_ERROR)
    real_part = 4 * gap * (1 + np.sin(angle)) / ((1 - 2 * gap) ** 2 * (1 - np.sin(angle)))
    skew = np.sqrt(np.sin(angle / 2) ** 2 + gap**2 / (4 - 4 * gap)) / np.cos(angle / 2)
    least, most = 1 - high - real_part[..., None], 1 - low + real_part[..., None]
    corners = np.array([x[..., 0] - 1j * y[..., 1] for x in (least, most) for y in (least, most)])
    centre = corners.mean(axis=0)
    turns = np.angle(corners * centre.conj())
    first, last = turns.min(axis=0), turns.max(axis=0)
    usable = ((least > 0) | (most < 0)).any(axis=-1) & (angle == phase_error) & (modulus >= MIN_MODULUS)
    half_width = np.where(usable, (last - first) / 2 + np.arcsin(skew), np.inf)
    return np.angle(centre) + (first + last) / 2, half_width


def narrowed(window: Interval, gates: int, turn: float, half_width: float) -> Interval:
    """The Δ in `window` for which `gates`·Δ lies within `half_width` of `turn`, up to multiples of 2π.

    If there is none, no gate fits the data. That is no evidence of quality, so the window stays as it was.
    """
    first = math.ceil((gates * window.low - turn - half_width) / math.tau)
    last = math.floor((gates * window.high - turn + half_width) / math.tau)
    if first > last:
        return window
    return Interval(
        max(window.low, (turn - half_width + math.tau * first) / gates),
        min(window.high, (turn + half_width + math.tau * last) / gates),
    )


def signed_window(arcs: Iterable[tuple[int, float, float]], phase_error: float) -> Interval:
    """Narrow |Δ| ≤ `phase_error` with the arcs (n, middle, half-width), each against the shortest one."""
    window = Interval(-phase_error, phase_error)
    usable = sorted(arc for arc in arcs if math.isfinite(arc[2]))
    for length, middle, half_width in usable[1:]:
        start, start_middle, start_width = usable[0]
        window = narrowed(window, length - start, middle - start_middle, half_width + start_width)
    return window
