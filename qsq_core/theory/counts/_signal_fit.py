"""Fits of the damped oscillation 1 − εₙ = e^(−γx)·(C·cos Δx + S·sin Δx), x = n + 1, for even n.

At odd n the oscillation is a quarter of a period ahead or behind, by the sign of θ − π/2. The fits steer the
planner and explain a result. No fit enters a bound.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds import Array
from qsq_core.theory.counts._tallies import Tally, rate_variance

# Added to every standard error during the search, to cover the spacing of its grid.
_GRID_ERROR = 0.02
# Readout bias cancels in a pair of lengths but not in a single one.
_UNPAIRED_ERROR = 0.05
# Broad priors: the contrast C is usually high, and the state usually starts near the measured axis (S ≈ 0).
_CONTRAST_PRIOR, _CONTRAST_SPREAD, _OFFSET_SPREAD = 0.9, 0.3, 0.06
_MAX_ANGLES = 500
_MAX_POINTS = 200
_NEGLIGIBLE_LOG_WEIGHT = -11
# The χ², beyond what its points give by chance, that discredits an earlier run's fit.
_CHANGED = 6.0
# A few fits of a warm start allow for a decay that has changed by these factors.
_DECAY_JUMPS = (0.25, 2.5, 3.2, 4.2, 5.6, 8.0)


@dataclass(frozen=True)
class SignalFit:
    """|λ| = e^(−`decay`), Δ = `angle_error`, C = `contrast`, S = `offset`. θ − π/2 has this `sign`."""

    decay: float
    angle_error: float
    contrast: float
    offset: float
    sign: float = 1.0

    @property
    def infidelity(self) -> float:
        """What the fidelity bound would give if λ were known exactly."""
        return 2 / 3 - math.exp(-self.decay) * (1 + math.cos(self.angle_error)) / 3

    def reach(self, longest: float) -> float:
        """The length, up to `longest`, that fixes λ best. A search scales decay and angle by it."""
        return max(1.0, min(longest, 1 / max(self.decay, 1e-12)))

    def epsilon(self, length: ArrayLike) -> Array:
        odd, x = np.remainder(length, 2), np.asarray(length, float) + 1
        return 1 - _oscillation(x, odd, self.decay, self.angle_error, self.contrast, self.offset, self.sign)


@dataclass(frozen=True)
class Posterior:
    """Equally likely fits, one per element, and the single most likely one."""

    decay: Array
    angle_error: Array
    contrast: Array
    offset: Array
    sign: Array
    best: SignalFit

    def fits(self) -> Iterator[SignalFit]:
        return (SignalFit(*values) for values in self._table().T.tolist())

    def signal(self, lengths: ArrayLike) -> Array:
        """1 − εₙ: one row per fit, one column per length."""
        x = np.asarray(lengths, float) + 1
        return _oscillation(x, np.remainder(lengths, 2), *self._table()[:, :, None])

    def _table(self) -> Array:
        return np.array([self.decay, self.angle_error, self.contrast, self.offset, self.sign])


class Prior(NamedTuple):
    """What an earlier run found, each as a value and its error. `angle` is θ − π/2, or else its size."""

    decay: tuple[float, float]
    angle: tuple[float, float]
    contrast: tuple[float, float]
    signed: bool


class _Points(NamedTuple):
    """The measured signal `y` in order of `x`. `odd` is the parity of its lengths."""

    x: Array
    odd: Array
    y: Array
    variance: Array


def _oscillation(x: Array, odd: ArrayLike, *fit: ArrayLike) -> Array:
    decay, angle, contrast, offset, sign = fit
    phase = np.multiply(angle, x) - np.arctan2(offset, contrast) + np.multiply(sign, odd) * (math.pi / 2)
    return np.hypot(contrast, offset) * np.exp(-np.multiply(decay, x)) * np.cos(phase)


def posterior(tallies: Mapping[int, Tally], samples: int = 64, blur: float = _GRID_ERROR) -> Posterior:
    """Search (γ, Δ) on a grid that is refined as ever longer sequences are let in. `blur` is added noise."""
    points = _points(tallies)
    x, signed = points.x, bool(points.odd.any())
    decays = np.geomspace(min(1e-8, 0.01 / x[-1]), 1.5, 120)
    step = math.pi / 2 / 200
    angles = step * (np.arange(-200 * signed, 200) + 0.5)
    reach = 9.0
    while True:
        seen = x <= max(reach, x[0])
        if seen.all():
            return _sampled(_grid_fit(points, blur, decays, angles), decays, angles, samples, signed)
        # One row stands for all the decays that are too slow to show yet.
        slow = max(0, int(np.searchsorted(decays, 0.01 / reach)) - 1)
        log_weight = _grid_fit(_Points(*(values[seen] for values in points)), blur, decays[slow:], angles)[0]
        alive = log_weight > log_weight.max() + _NEGLIGIBLE_LOG_WEIGHT
        decays, angles = decays[np.pad(alive.any(axis=1), (slow, 0), "edge")], angles[alive.any(axis=0)]
        reach = max(4 * reach, x[~seen][0])
        # Too many angles survive only where the data cannot tell them apart, so finer ones would not help.
        split = max(1, min(math.ceil(step * min(reach, x[-1]) / 0.07), _MAX_ANGLES // len(angles)))
        angles = (angles[:, None] + step * ((np.arange(split) + 0.5) / split - 0.5)).ravel()
        step /= split


def warm_posterior(tallies: Mapping[int, Tally], prior: Prior, samples: int = 64) -> Posterior | None:
    """Search near an earlier run's fit. None if the counts show that the gate or the readout has changed."""
    decay, decay_error = prior.decay
    decays = decay * np.sort(np.append(np.exp(decay_error / decay * _heavy_tailed(81)), _DECAY_JUMPS))
    angles = np.clip(prior.angle[0] + prior.angle[1] * _heavy_tailed(101), -1.5, 1.5)
    if not prior.signed:
        angles = np.append(angles, -angles)
    # The earlier contrast counts as one more measurement, with no gate.
    earlier = (0, 0, prior.contrast[0], prior.contrast[1] ** 2)
    points = _Points(*np.column_stack([earlier, np.array(_points(tallies))]))
    grid = _grid_fit(points, _GRID_ERROR, decays, angles)
    evidence = grid[0].max() + math.log(np.mean(np.exp(grid[0] - grid[0].max())))
    perfect = (
        np.sum(points.y**2 / (points.variance + _GRID_ERROR**2)) + (_CONTRAST_PRIOR / _CONTRAST_SPREAD) ** 2
    )
    if perfect - 2 * evidence > 0.6 * len(points.x) + _CHANGED:
        return None
    return _sampled(grid, decays, angles, samples, signed=True)


def _heavy_tailed(count: int) -> Array:
    """Equally likely values of Student's t with two degrees of freedom: room for a gate that has moved."""
    rank = 2 * (np.arange(count) + 0.5) / count - 1
    return rank * np.sqrt(2 / (1 - rank**2))


def _sampled(grid: Array, decays: Array, angles: Array, samples: int, signed: bool) -> Posterior:
    log_weight, contrast, offset = grid
    cumulative = np.cumsum(np.exp(log_weight - log_weight.max()))
    picks = np.searchsorted(cumulative, (np.arange(samples) + 0.5) / samples * cumulative[-1])
    rows, columns = np.unravel_index(np.append(picks, np.argmax(log_weight)), log_weight.shape)
    side = np.copysign(1, angles[columns])
    # Even lengths look the same for both signs.
    sign = side if signed else (-1.0) ** np.arange(samples, -1, -1)
    fits = np.array(
        [decays[rows], side * angles[columns], contrast[rows, columns], side * offset[rows, columns], sign]
    )
    decay, angle_error, contrast, offset, sign = fits[:, :-1]
    return Posterior(decay, angle_error, contrast, offset, sign, best=SignalFit(*fits[:, -1].tolist()))


def fit_signal(tallies: Mapping[int, Tally]) -> SignalFit:
    """The most likely fit: the best point of the grid search, polished by least squares."""
    from scipy.optimize import least_squares

    x, odd, y, variance = _points(tallies)
    start = posterior(tallies).best
    reach = min(x[-1], 1 / start.decay)
    units = np.array([1 / reach, 1 / reach, 1, 1])

    def residuals(scaled: Array) -> Array:
        misfit = (_oscillation(x, odd, *(scaled * units), start.sign) - y) / np.sqrt(variance)
        return np.append(misfit, scaled[3] / _OFFSET_SPREAD)

    low, high = np.array([0, 0, 0, -1]) / units, np.array([np.inf, math.pi / 2, 1, 1]) / units
    guess = np.array([start.decay, start.angle_error, start.contrast, start.offset]) / units
    polished = least_squares(residuals, np.clip(guess, low, high), bounds=(low, high), max_nfev=50)
    decay, angle_error, contrast, offset = (polished.x * units).tolist()
    return SignalFit(decay, angle_error, contrast, offset, start.sign)


def _points(tallies: Mapping[int, Tally]) -> _Points:
    points = []
    for n, tally in sorted(tallies.items()):
        if partner := tallies.get(n + 2):
            variance = rate_variance(tally) + rate_variance(partner)
            points.append((n + 1, n % 2, 1 - tally.rate - partner.rate, variance))
        elif n - 2 not in tallies:
            # A comb's teeth have too few shots to show their own variance.
            rate = (tally.wrong + 2) / (tally.shots + 4)
            variance = 4 * rate * (1 - rate) / tally.shots + _UNPAIRED_ERROR**2
            points.append((n, n % 2, 1 - 2 * tally.rate, variance))
    x, odd, y, variances = np.array(points[:: math.ceil(len(points) / _MAX_POINTS)], float).T
    return _Points(np.maximum(x, 1e-3), odd, y, variances)


def _grid_fit(points: _Points, blur: float, decays: Array, angles: Array) -> Array:
    """Log weight, C and S for each decay (rows) and signed angle (columns). C and S enter linearly."""
    x, odd, y, variance = points
    weight = 1 / (variance + blur**2)
    envelope = np.exp(-np.outer(decays, x))
    phase = np.outer(x, angles) + odd[:, None] * (math.pi / 2)
    cos, sin = np.cos(phase), np.sin(phase)
    squared, linear = envelope**2 * weight, envelope * (weight * y)
    cc = squared @ cos**2 + _CONTRAST_SPREAD**-2
    ss = squared @ sin**2 + _OFFSET_SPREAD**-2
    cs = squared @ (cos * sin)
    yc = linear @ cos + _CONTRAST_PRIOR * _CONTRAST_SPREAD**-2
    ys = linear @ sin
    contrast = np.clip((ss * yc - cs * ys) / (cc * ss - cs**2), 0, 1)
    offset = (ys - cs * contrast) / ss
    log_weight = contrast * (yc - cc * contrast / 2) + ss * offset**2 / 2
    return np.array([log_weight, contrast, offset])
