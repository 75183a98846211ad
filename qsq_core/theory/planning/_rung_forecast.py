"""The rungs that could be measured next, in several sizes, and what each is expected to prove."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qsq_core.theory.bounds import (
    MAX_PHASE_ERROR,
    Array,
    Integers,
    Interval,
    comb_bounds,
    comb_lengths,
    phasor_arcs,
    real_floor,
    rung_bounds,
    with_partners,
)
from qsq_core.theory.counts import Claim, Posterior, Round
from qsq_core.theory.planning._forecast import Allowance

_SIZES = 6
# Each tooth is a block of its own, with its dead time.
_TEETH = (8, 14, 20)
_COMB_SHOTS = np.array([32, 42, 60, 100])
# A rung's share of the δ that is left: at least, and for each share of the shots that it takes.
_MIN_SHARE, _SHARE_PER_USE = 0.04, 0.4
# Counts are forecast this many standard deviations on the unlucky side.
_BAD_LUCK = 0.3


class Forecast(NamedTuple):
    """Each rung puts `span`·Δ within `angle` of its branch, and |λ|^`span` above `radius`, or else NaN.

    `used` is the share of the allowance that it takes.
    """

    span: Integers
    signed: NDArray[np.bool_]
    used: Array
    angle: Array
    radius: Array


class Combs:
    def __init__(self, belief: Posterior, left: Allowance) -> None:
        rows, signals = [], []
        for teeth in _TEETH:
            j = _odd_values(belief, left.max_length / (2 * teeth - 2), 4 / teeth)
            signal = belief.signal(np.outer(2 * j, np.linspace(0, teeth - 1, 5)).ravel() // 2 * 2)
            signal = signal.reshape(len(signal), len(j), 5).mean(axis=2)
            signals.append(np.repeat(signal.mean(axis=0) - signal.std(axis=0) / 2, len(_COMB_SHOTS)))
            rows += [(value, teeth, math.ceil(total / teeth)) for value in j for total in _COMB_SHOTS]
        self._j, self._teeth, self._shots = np.array(rows, np.int64).reshape(-1, 3).T
        total = self._teeth * self._shots
        self._used = total / np.maximum(left.shots_at(self._j * self._teeth), 1e-9)
        self._share = _share(self._used)
        wrong = _upper_rate(np.concatenate(signals), total, self._share * left.delta)
        self._strength = self._teeth * (0.5 - wrong)

    def __len__(self) -> int:
        return len(self._j)

    def forecast(self, modulus: float, phase_error: float) -> Forecast:
        bounds = comb_bounds(self._strength, modulus, phase_error)
        return Forecast(2 * self._j, np.zeros(len(self), bool), self._used, *bounds)

    def round(self, index: int, share: float) -> Round:
        j, teeth, shots = (int(column[index]) for column in (self._j, self._teeth, self._shots))
        claim = Claim(2 * j, 0.0, share * float(self._share[index]), teeth)
        return Round("ladder", dict.fromkeys(comb_lengths(j, teeth), shots), (claim,))


class FourPointRungs:
    """Plain rungs, with ε at 0, 2j, 4j and 6j, and signed ones, with ε at 0, 1, n and n + 1.

    `measured` has the intervals for ε₀ and ε₁, with the shots per length behind them.
    """

    def __init__(
        self, belief: Posterior, left: Allowance, measured: Mapping[int, tuple[Interval, int]]
    ) -> None:
        rungs = _four_lengths(belief, left)
        affordable = np.maximum(left.shots_at(rungs[:, 2] + 1), 1e-9)
        sizes = np.geomspace(10 + affordable // 1000, np.maximum(10, affordable // 10), _SIZES, axis=1)
        # The sign of the angle error mirrors a signed rung, and does not change its width.
        signal = belief.signal(rungs.ravel()).reshape(-1, *rungs.shape)
        signal *= np.where(rungs % 2, belief.sign[:, None, None] * belief.best.sign, 1)
        lengths, mean, spread, affordable = (
            np.repeat(values, _SIZES, axis=0) for values in (rungs, signal.mean(0), signal.std(0), affordable)
        )
        shots = np.round(sizes).astype(np.int64).reshape(-1, 1)
        self._lengths, self._shots, self._signed = lengths, shots.ravel(), lengths[:, 1] == 1
        self._angle_error = float(np.median(belief.angle_error))
        overlapping = lengths[:, 1] == 2
        fresh = np.ones(lengths.shape, bool)
        for n, (_, earlier) in measured.items():
            fresh &= (lengths != n) | (shots > 2 * earlier) | overlapping[:, None]
        self._used = self._shots * np.where(overlapping, 5, 2 * fresh.sum(axis=1)) / affordable

        # A lower end gets no δ if it would land near 0, or if no bound depends on it.
        needs_low = fresh & (mean < 1 - 8 / shots) & (self._signed[:, None] | np.array([0, 1, 1, 0], bool))
        per_end = (_share(self._used) / (fresh.sum(axis=1) + needs_low.sum(axis=1)))[:, None]
        self._lower_share, self._upper_share = per_end * needs_low, per_end * fresh
        self._low = 2 * (1 - _upper_rate(-mean - spread / 2, 2 * shots, per_end * left.delta)) * needs_low
        self._high = 2 * _upper_rate(mean - spread / 2, 2 * shots, per_end * left.delta)
        for n, (interval, _) in measured.items():
            self._low[~fresh & (lengths == n)], self._high[~fresh & (lengths == n)] = interval

    def forecast(self, modulus: float, phase_error: float) -> Forecast:
        signed = self._signed
        span = np.where(signed, self._lengths[:, 2], self._lengths[:, 1])
        angle, radius = rung_bounds(self._low, self._high, real_floor(modulus, span / 2))
        known = np.minimum(
            self._angle_error + math.tau / span[signed, None], max(phase_error, MAX_PHASE_ERROR)
        )
        low, high = (values[signed].reshape(-1, 2, 2) for values in (self._low, self._high))
        angle[signed], radius[signed] = phasor_arcs(low, high, modulus, known)[1].sum(axis=1), 0
        return Forecast(span, signed, self._used, angle, radius)

    def round(self, index: int, share: float) -> Round:
        columns = (self._lengths[index], share * self._lower_share[index], share * self._upper_share[index])
        claims = tuple(
            Claim(int(n), float(low), float(high)) for n, low, high in zip(*columns, strict=True) if high
        )
        lengths = with_partners(tuple(claim.length for claim in claims))
        return Round("ladder", dict.fromkeys(lengths, int(self._shots[index])), claims)


def _share(used: Array) -> Array:
    return np.clip(_SHARE_PER_USE * used, _MIN_SHARE, 1)


def _upper_rate(signal: Array, shots: Integers, delta: Array) -> Array:
    """Close to the exact upper limit for the rate (1 − `signal`)/2, and far quicker."""
    wrong = np.clip((1 - signal) / 2, 0, 1) * shots
    angle = np.arcsin(np.sqrt((wrong + 1) / (shots + 1))) + (_BAD_LUCK - ndtri(delta)) / np.sqrt(4 * shots)
    return np.sin(np.minimum(angle, math.pi / 2)) ** 2


def _odd_values(belief: Posterior, most: float, reach: float) -> Integers:
    """Odd j ≤ `most`: before the signal's first zero, or on its full periods. `reach` is in units of both."""
    angle = float(np.median(belief.angle_error))
    top = min(most, reach / 2 / float(np.median(belief.decay)))
    early = np.geomspace(1, max(1.0, min(top, 0.3 * reach / angle)), 20)
    periods = math.pi / angle * np.array([1, 2, 3, 5, 8, 13])
    odd = 2 * np.round((np.append(early, periods[periods <= top]) - 1) / 2).astype(np.int64) + 1
    return np.unique(odd[odd <= most])


def _four_lengths(belief: Posterior, left: Allowance) -> Integers:
    plain = 2 * _odd_values(belief, (left.max_length - 2) / 6, 1)[:, None] * np.arange(4)
    angle, decay = float(np.median(belief.angle_error)), float(np.median(belief.decay))
    longest = min(0.5 / decay, left.max_length - 4)
    # With a smaller angle error, the other rungs leave too little for a signed one to gain.
    pays = left.odd_lengths and angle**2 > 0.01 * decay and longest > 8
    n = np.unique(2 * np.geomspace(4, max(4, longest / 2), 16 * pays).astype(np.int64))
    return np.vstack([plain, n[:, None] * np.array([0, 0, 1, 1]) + np.array([0, 1, 0, 1])])
