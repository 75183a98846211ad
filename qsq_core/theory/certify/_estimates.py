"""A fit of what ails the gate, with error bars. It explains a run, steers the next, and enters no bound.

Before readout, the state's z is E·cos(n(π/2 + Δ) + tilt) + shift·(1 − E), with E = exp(−γn − σ²n²/2).
"""

import math
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, xlogy

from qsq_core.theory.bounds import Array, Integers
from qsq_core.theory.certify._assessment import Estimates, Measured

# Numbers of shots, which need not be whole once they are weighted.
Weights = Integers | Array

_MIN_LENGTHS = 5
# The parameters. The first three are in units of a length `reach`. Without odd lengths the first is Δ².
_ANGLE, _VARIANCE, _DECAY, _DARK_ERROR, _BRIGHT_ERROR, _TILT, _SHIFT = range(7)
# As 1/width: the state usually starts within 0.06 rad of the measured axis, and settles near the middle.
_PRIORS = np.array([0, 0, 0, 0, 0, 1 / 0.06, 1 / 0.3])
# An error bar is half of what the likelihood allows at this many standard deviations.
_SIGMAS = 2.0
# The long trains sample only some moments of a run, so the mean of a wandering angle is off by about this
# share of its spread.
_SAMPLING = 0.25


def envelope(estimates: Estimates, lengths: ArrayLike) -> Array:
    n = np.asarray(lengths, float)
    return np.exp(-estimates.decay.value * n - (estimates.angle_spread.value * n) ** 2 / 2)


def oscillation(estimates: Estimates, lengths: Integers, angle: ArrayLike | None = None) -> Array:
    """The fit's 1 − 2·Pr[1|n] about its midline, at the mean angle error unless another is given."""
    turned = np.multiply(estimates.angle_error.value if angle is None else angle, lengths)
    wave = np.cos(lengths % 4 * math.pi / 2 + turned)
    return (1 - estimates.readout_error.value) * envelope(estimates, lengths) * wave


def estimate_gate(
    lengths: Integers, shots: Weights, ones: Weights, angle: float, reach: float, offsets: ArrayLike = 0.0
) -> Estimates | None:
    """Fit the outcomes at each length, from a Δ near ±`angle`. The signal begins to fade by `reach` gates.

    `offsets` are known additions to the Δ of each count.
    """
    if len(lengths) < _MIN_LENGTHS:
        return None
    fit = _Fit(lengths, shots, ones, reach, offsets)
    start = abs(angle) * reach
    angles = [start + 0.01, -start - 0.01] if fit.signed else [start**2 + 1e-4]
    fits = [fit.refine(np.array([first, 0.01, 0.1, 0.03, 0.03, 0, 0])) for first in angles]
    best = min(fits, key=lambda pair: pair[0])[1]
    # Angle error, spread and decay all fade the signal, so each is also tried at 0 with the others free.
    for index in np.flatnonzero(best[:_DARK_ERROR]).tolist():
        without = best.copy()
        without[_DECAY if index == _VARIANCE else _VARIANCE] += 0.1
        without[_VARIANCE] += best[_ANGLE] ** (1 + fit.signed) * (index == _ANGLE)
        without[index] = 0
        fits.append(fit.refine(without, pinned=index))
    (cost, best), *others = sorted(fits, key=lambda pair: pair[0])
    if (excess := fit.excess_scatter(best)) > 1:
        # Counts that scatter this much are worth fewer shots, against the priors too.
        return estimate_gate(lengths, shots / excess, ones / excess, angle, reach, offsets)
    low, high = fit.ranges(best)
    for other_cost, other in others:
        if (sigmas := math.sqrt(other_cost - cost)) < 2 * _SIGMAS:
            reached = _reported(best + (other - best) * min(1.0, _SIGMAS / max(sigmas, 1e-9)))
            low, high = np.minimum(low, reached), np.maximum(high, reached)

    def measured(index: int, unit: float, root: bool = False) -> Measured:
        points = np.array([low[index], _reported(best)[index], high[index]])
        least, value, most = (np.sqrt(np.maximum(points, 0)) if root else points) / unit
        return Measured(float(value), float(max(most - value, value - least)) / _SIGMAS)

    mean, spread = measured(_ANGLE, reach, root=not fit.signed), measured(_VARIANCE, reach, root=True)
    return Estimates(
        angle_error=Measured(mean.value, math.hypot(mean.error, _SAMPLING * spread.value)),
        signed=fit.signed,
        angle_spread=spread,
        decay=measured(_DECAY, reach),
        readout_error=measured(_DARK_ERROR, 1.0),
        flip_excess=measured(_BRIGHT_ERROR, 1.0),
    )


def _reported(values: Array) -> Array:
    """Along the first axis: angle, variance, decay, and the readout errors' sum and difference."""
    dark, bright = values[_DARK_ERROR], values[_BRIGHT_ERROR]
    return np.array([*values[:_DARK_ERROR], dark + bright, bright - dark])


class _Fit:
    def __init__(
        self, lengths: Integers, shots: Weights, ones: Weights, reach: float, offsets: ArrayLike
    ) -> None:
        self.signed = bool(np.any(lengths % 2))
        self.x, self.quarters = lengths / reach, lengths % 4 * math.pi / 2 + np.multiply(offsets, lengths)
        self.shots, self.ones = shots.astype(float), ones.astype(float)
        self.low = np.array([-np.inf if self.signed else 0, 0, 0, 0, 0, -1, -1])
        self.high = np.array([np.inf, np.inf, np.inf, 0.7, 0.7, 1, 1])
        # Without long pairs n, n + 2, a shift of the midline could stand in for the oscillation itself.
        self.priors = _PRIORS.copy()
        if not np.any(self.x[np.isin(lengths + 2, lengths)] > 0.1):
            self.priors[_SHIFT] = 1e3
        # A few wrong outcomes are allowed for, because shots that show none do not prove that there are none.
        self.floor = 2 / max(self.shots[self.x <= max(0.1, np.sort(self.x)[1])].sum(), 8)

    def rates(self, values: Array) -> tuple[Array, Array]:
        """Pr[1|n], and its slope along each parameter."""
        angle, variance, decay, dark_error, bright_error, tilt, shift = values
        x, contrast = self.x, 1 - dark_error - bright_error
        turn = angle if self.signed else math.sqrt(angle)
        # Even lengths see a tilt only together with an angle error.
        seen = 1.0 if self.signed else turn / math.hypot(1, turn)
        phase = self.quarters + turn * x + tilt * seen
        fading, wave = np.exp(-(decay + variance * x / 2) * x), np.cos(phase)
        z = fading * wave + shift * (1 - fading)
        by_phase, by_decay = contrast / 2 * fading * np.sin(phase), contrast / 2 * fading * (wave - shift) * x
        if self.signed:
            by_angle = by_phase * x
        else:
            arm = x + tilt / math.hypot(1, turn)
            by_angle = contrast / 4 * fading * np.cos(self.quarters) * arm**2 * np.sinc(turn * arm / math.pi)
        slopes = [by_angle, by_decay * x / 2, by_decay, (1 + z) / 2, (z - 1) / 2, by_phase * seen]
        rate = np.clip(dark_error + contrast * (1 - z) / 2, 1e-9, 1 - 1e-9)
        return rate, np.array([*slopes, contrast / 2 * (fading - 1)])

    def cost(self, values: Array, rate: Array) -> float:
        """−2·ln(likelihood × prior)."""
        fits = xlogy(self.ones, rate).sum() + xlogy(self.shots - self.ones, 1 - rate).sum()
        return float(np.sum((self.priors * values) ** 2) - 2 * fits)

    def refine(self, values: Array, pinned: int = -1) -> tuple[float, Array]:
        """Damped Fisher scoring, with each parameter held at a limit that it presses against."""
        damping, movable = 1e-3, np.arange(len(values)) != pinned
        rate, slopes = self.rates(values)
        cost = self.cost(values, rate)
        for _ in range(40 if pinned < 0 else 12):
            noise = rate * (1 - rate)
            pull = slopes @ ((self.ones - self.shots * rate) / noise) - self.priors**2 * values
            information = self._information(slopes, noise + self.floor / 10)
            free = movable & np.where(pull > 0, values < self.high, values > self.low)
            damped = (information + damping * np.diag(np.diag(information)))[np.ix_(free, free)]
            trial = values.copy()
            trial[free] += np.linalg.solve(damped, pull[free])
            trial = np.clip(trial, self.low, self.high)
            trial_rate, trial_slopes = self.rates(trial)
            gain = cost - self.cost(trial, trial_rate)
            if gain > 0:
                values, rate, slopes, cost = trial, trial_rate, trial_slopes, cost - gain
            if abs(gain) < 0.01 and (damping < 0.1 or damping > 1e4):
                break
            damping *= 0.2 if gain > 0 else 8
        return cost, values

    def excess_scatter(self, values: Array) -> float:
        """χ² per degree of freedom if the fit is poor, as after drift between the lengths, and else 1."""
        rate = self.rates(values)[0]
        squares = (self.ones - self.shots * rate) ** 2 / (self.shots * rate * (1 - rate) + 0.5)
        squares = squares[self.shots >= 10]
        dof = max(len(squares) - 4, 1)
        return float(squares.sum() / dof) if chdtrc(dof, squares.sum()) < 0.02 else 1.0

    def ranges(self, values: Array) -> tuple[Array, Array]:
        """The least and the most of each reported figure that the likelihood's ellipsoid allows.

        Δ², σ² and γ can stand in for each other, and then only their limits at 0 close the ellipsoid. So each
        extreme is sought on every face where some of them are 0.
        """
        rate, slopes = self.rates(values)
        information = self._information(slopes, rate * (1 - rate) + self.floor)
        limited = [index for index in (_ANGLE, _VARIANCE, _DECAY) if self.low[index] == 0]
        points = [values[:, None]]
        for pinned in (list(face) for size in range(4) for face in combinations(limited, size)):
            free = np.setdiff1d(np.arange(len(values)), pinned)
            covariance = np.zeros_like(information)
            covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
            step = np.zeros(len(values))
            step[pinned] = -values[pinned]
            step -= covariance @ information @ step
            if (room := _SIGMAS**2 - step @ information @ step) > 0:
                directions = _reported(covariance).T
                widths = np.sqrt(np.maximum(np.diag(_reported(directions)), 1e-300))
                points += [
                    (values + step)[:, None] + sign * math.sqrt(room) * directions / widths
                    for sign in (-1, 1)
                ]
        candidates = np.hstack(points)
        allowed = _reported(candidates[:, np.all(candidates[limited] > -1e-7, axis=0)])
        return allowed.min(axis=1), allowed.max(axis=1)

    def _information(self, slopes: Array, variance: Array) -> Array:
        return (slopes * (self.shots / variance)) @ slopes.T + np.diag(self.priors**2 + 1e-3)
