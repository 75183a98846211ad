"""Fits of the damped oscillation 1 − εₙ = e^(−γx)·(C·cos Δx + S·sin Δx), x = n + 1.

They steer the planner and explain a result. No fit enters a bound.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qsq_core.theory.counts._tallies import Tally, rate_variance

Array = NDArray[np.float64]

# Added to every standard error during the search, to cover the spacing of its grid.
_GRID_ERROR = 0.02
# Readout bias cancels in a pair of lengths but not in a single one.
_UNPAIRED_ERROR = 0.05
# Broad priors: the contrast C is usually high, and the state usually starts near the measured axis (S ≈ 0).
_CONTRAST_PRIOR, _CONTRAST_SPREAD, _OFFSET_SPREAD = 0.9, 0.3, 0.06
_MAX_ANGLES = 500
_MAX_POINTS = 200
_NEGLIGIBLE_LOG_WEIGHT = -11


@dataclass(frozen=True)
class SignalFit:
    """|λ| = e^(−`decay`), Δ = `angle_error`, C = `contrast`, S = `offset`."""

    decay: float
    angle_error: float
    contrast: float
    offset: float

    @property
    def infidelity(self) -> float:
        """What the fidelity bound would give if λ were known exactly."""
        return 2 / 3 - math.exp(-self.decay) * (1 + math.cos(self.angle_error)) / 3

    def reach(self, longest: float) -> float:
        """The length, up to `longest`, that fixes λ best. A search scales decay and angle by it."""
        return max(1.0, min(longest, 1 / max(self.decay, 1e-12)))

    def epsilon(self, length: ArrayLike) -> Array:
        x = np.asarray(length, float) + 1
        return 1 - _oscillation(x, self.decay, self.angle_error, self.contrast, self.offset)


@dataclass(frozen=True)
class Posterior:
    """Equally likely fits, one per element, and the single most likely one."""

    decay: Array
    angle_error: Array
    contrast: Array
    offset: Array
    best: SignalFit

    def signal(self, lengths: ArrayLike) -> Array:
        """1 − εₙ: one row per fit, one column per length."""
        columns = (values[:, None] for values in (self.decay, self.angle_error, self.contrast, self.offset))
        return _oscillation(np.asarray(lengths, float) + 1, *columns)


def _oscillation(
    x: Array, decay: ArrayLike, angle: ArrayLike, contrast: ArrayLike, offset: ArrayLike
) -> Array:
    phase = np.multiply(angle, x) - np.arctan2(offset, contrast)
    return np.hypot(contrast, offset) * np.exp(-np.multiply(decay, x)) * np.cos(phase)


def posterior(tallies: Mapping[int, Tally], samples: int = 128, blur: float = _GRID_ERROR) -> Posterior:
    """Search (γ, Δ) on a grid that is refined as ever longer sequences are let in. `blur` is added noise."""
    x, y, variance = _points(tallies)
    weight = 1 / (variance + blur**2)
    decays = np.geomspace(min(1e-8, 0.01 / x[-1]), 1.5, 120)
    step = math.pi / 2 / 200
    angles = step * (np.arange(200) + 0.5)
    reach = 9.0
    while True:
        seen = x <= max(reach, x[0])
        log_weight, contrast, offset = _grid_fit(x[seen], y[seen], weight[seen], decays, angles)
        if seen.all():
            break
        alive = log_weight > log_weight.max() + _NEGLIGIBLE_LOG_WEIGHT
        decays, angles = decays[alive.any(axis=1)], angles[alive.any(axis=0)]
        reach = max(4 * reach, x[~seen][0])
        # Too many angles survive only where the data cannot tell them apart, so finer ones would not help.
        split = max(1, min(math.ceil(step * min(reach, x[-1]) / 0.07), _MAX_ANGLES // len(angles)))
        angles = (angles[:, None] + step * ((np.arange(split) + 0.5) / split - 0.5)).ravel()
        step /= split

    cumulative = np.cumsum(np.exp(log_weight - log_weight.max()))
    picks = np.searchsorted(cumulative, (np.arange(samples) + 0.5) / samples * cumulative[-1])
    rows, columns = np.unravel_index(np.append(picks, np.argmax(log_weight)), log_weight.shape)
    fits = np.array([decays[rows], angles[columns], contrast[rows, columns], offset[rows, columns]])
    decay, angle_error, contrast, offset = fits[:, :-1]
    return Posterior(decay, angle_error, contrast, offset, best=SignalFit(*fits[:, -1].tolist()))


def fit_signal(tallies: Mapping[int, Tally]) -> SignalFit:
    """The most likely fit: the best point of the grid search, polished by least squares."""
    from scipy.optimize import least_squares

    x, y, variance = _points(tallies)
    start = posterior(tallies).best
    reach = min(x[-1], 1 / start.decay)
    units = np.array([1 / reach, 1 / reach, 1, 1])

    def residuals(scaled: Array) -> Array:
        misfit = (_oscillation(x, *(scaled * units)) - y) / np.sqrt(variance)
        return np.append(misfit, scaled[3] / _OFFSET_SPREAD)

    low, high = np.array([0, 0, 0, -1]) / units, np.array([np.inf, math.pi / 2, 1, 1]) / units
    guess = np.array([start.decay, start.angle_error, start.contrast, start.offset]) / units
    polished = least_squares(residuals, np.clip(guess, low, high), bounds=(low, high), max_nfev=50)
    return SignalFit(*(polished.x * units).tolist())


def _points(tallies: Mapping[int, Tally]) -> tuple[Array, Array, Array]:
    """x, the measured signal and its variance, in order of x."""
    points = []
    for n, tally in sorted(tallies.items()):
        if partner := tallies.get(n + 2):
            points.append(
                (n + 1, 1 - tally.rate - partner.rate, rate_variance(tally) + rate_variance(partner))
            )
        elif n - 2 not in tallies:
            points.append((n, 1 - 2 * tally.rate, 4 * rate_variance(tally) + _UNPAIRED_ERROR**2))
    x, y, variance = np.array(points[:: math.ceil(len(points) / _MAX_POINTS)], float).T
    return np.maximum(x, 1e-3), y, variance


def _grid_fit(x: Array, y: Array, weight: Array, decays: Array, angles: Array) -> tuple[Array, Array, Array]:
    """Log weight, C and S for each decay (rows) and angle (columns). The model is linear in C and S."""
    envelope = np.exp(-np.outer(decays, x))
    cos, sin = np.cos(np.outer(x, angles)), np.sin(np.outer(x, angles))
    squared, linear = envelope**2 * weight, envelope * (weight * y)
    cc = squared @ cos**2 + _CONTRAST_SPREAD**-2
    ss = squared @ sin**2 + _OFFSET_SPREAD**-2
    cs = squared @ (cos * sin)
    yc = linear @ cos + _CONTRAST_PRIOR * _CONTRAST_SPREAD**-2
    ys = linear @ sin
    contrast = np.clip((ss * yc - cs * ys) / (cc * ss - cs**2), 0, 1)
    offset = (ys - cs * contrast) / ss
    log_weight = contrast * (yc - cc * contrast / 2) + ss * offset**2 / 2
    return log_weight, contrast, offset
