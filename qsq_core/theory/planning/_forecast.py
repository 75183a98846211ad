"""What the planner expects shots to buy. Costs are certified infidelities, averaged over the posterior."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qsq_core.theory.bounds import MAX_PHASE_ERROR, MIN_MODULUS, Array, Integers, contrast_floor
from qsq_core.theory.counts import Posterior

# A useless ℓ costs this many times the decay: the scouting shots then have to carry the modulus.
_WORST_RATIO = 6.0


@dataclass(frozen=True)
class Allowance:
    """What is left to spend, and on which lengths. A shot of n gates takes `shot_time` + n·`gate_time`."""

    shots: int
    time: float
    shot_time: float
    gate_time: float
    delta: float
    max_length: int
    odd_lengths: bool

    def shots_at(self, length: NDArray[np.int64] | int) -> Array:
        """How many shots of this length it would pay for."""
        return np.minimum(
            self.shots, self.time / np.maximum(self.shot_time + length * self.gate_time, 1e-300)
        )


def candidate_lengths(belief: Posterior, left: Allowance) -> Integers:
    """A logarithmic grid, and the peaks of the signal nearest to it. Odd n peak between the even ones."""
    top = min(left.max_length - 2, max(60.0, 5 / belief.decay.min()))
    grid = np.geomspace(np.clip(0.1 / belief.decay.max(), 2, max(2, top / 30)), top, 60)
    angle = float(np.median(belief.angle_error))
    start = float(np.median(np.arctan2(belief.offset, belief.contrast)))
    lengths = []
    for odd in range(1 + left.odd_lengths):
        turns = np.unique(np.round(grid * angle / math.pi - odd / 2)) + odd / 2
        peaks = (math.pi * turns[turns > 0, None] + start + np.array([-0.2, 0.0])) / angle - 1
        lengths.append(2 * np.round((np.append(grid, peaks) - odd) / 2).astype(np.int64) + odd)
    found = np.unique(np.concatenate(lengths))
    return found[(found >= 2) & (found <= left.max_length - 2)]


class ModulusForecast:
    """The bound on 1 − |λ| that all the remaining shots would give at each ℓ, under each fit."""

    def __init__(self, belief: Posterior, left: Allowance) -> None:
        self.belief = belief
        self.lengths = candidate_lengths(belief, left)
        self.signal = belief.signal(self.lengths)
        self.sign = np.where(self.signal.mean(axis=0) < 0, -1, 1)
        self.gaps = cache(self._gaps)

    def contrast(self, left: Allowance) -> Array:
        """The lower confidence limit on |1 − ε_ℓ|, on the side that the fits favour."""
        shots = np.maximum(left.shots_at(self.lengths + 1), 1)
        z = -ndtri(min(left.delta, 0.4))
        signal = np.clip(self.sign * self.signal, -1, 1)
        return signal - z * np.sqrt((1 - signal**2) / shots) - (2 / 3 * z**2 * signal + 1.2) / shots

    def _gaps(self, left: Allowance) -> Array:
        decay = self.belief.decay[:, None]
        usable = np.maximum(self.contrast(left) - 2 * decay, 1e-300)
        gaps = (4 * decay - np.log(usable)) / self.lengths
        return np.minimum(gaps, _WORST_RATIO * gaps.min(axis=1, keepdims=True))

    def costs(self, left: Allowance) -> Array:
        return 2 / 3 * self.gaps(left) + self.belief.angle_error[:, None] ** 2 / 6


class Outlook:
    """The cost of ending the ladder with given knowledge, and then spending the rest on the best ℓ."""

    def __init__(self, forecast: ModulusForecast, left: Allowance) -> None:
        self.lengths = forecast.lengths
        self.gaps = np.exp(np.log(forecast.gaps(left)).mean(axis=0))
        self.contrast = np.quantile(forecast.contrast(left), 0.25, axis=0)
        self.modulus = max(0.0, 1 - 1.5 * float(self.gaps.min()))

    def gaps_given(self, gap: Array, phase_error: Array) -> Array:
        """The expected 1 − |λ| for each state of knowledge (rows) and ℓ; infinite where a condition fails."""
        allowed = (gap <= 1 - MIN_MODULUS) & (phase_error <= MAX_PHASE_ERROR)
        floor = contrast_floor(np.minimum(gap, 1 - MIN_MODULUS)[:, None], self.lengths)
        return np.where(allowed[:, None] & (self.contrast > floor), self.gaps, np.inf)

    def cost(self, gap: Array, phase_error: Array) -> Array:
        best = np.minimum(gap, self.gaps_given(gap, phase_error).min(axis=1))
        return 2 / 3 - (1 - best) * (1 + np.cos(phase_error)) / 3
