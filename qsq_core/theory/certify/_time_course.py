"""The drawn shots of a robust run, stretch by stretch: did the gate move? No bound depends on this."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from qsq_core.theory.certify._assessment import Estimates, Measured
from qsq_core.theory.certify._estimates import estimate_gate, oscillation
from qsq_core.theory.counts import Shots, tally_ones

_MAX_STRETCHES = 16
_MIN_STRETCH_SHOTS = 300
_STEADY_LEVEL = 0.01


class Stretch(NamedTuple):
    """Consecutive blocks, and the angle error that they show if all else is as in the whole run."""

    blocks: Sequence[Shots]
    angle_error: Measured


class TimeCourse(NamedTuple):
    stretches: Sequence[Stretch]
    angle_moved: bool


def time_course(drawn: Sequence[Shots], estimates: Estimates) -> TimeCourse:
    sizes = np.array([len(block.lengths) for block in drawn])
    count = int(np.clip(sizes.sum() // _MIN_STRETCH_SHOTS, 1, _MAX_STRETCHES))
    places = (np.cumsum(sizes) - sizes) * count // sizes.sum()
    parts = [[drawn[i] for i in np.flatnonzero(places == place).tolist()] for place in np.unique(places)]

    typical = max(1.0, sum(int(block.lengths.sum()) for block in drawn) / sizes.sum())
    # Several times the run's spread and a stretch's own noise, and at least what the trains can follow.
    width = max(
        4 * math.hypot(estimates.angle_spread.value, 2 / typical * (count / sizes.sum()) ** 0.5),
        0.7 / typical,
    )
    angles = estimates.angle_error.value + np.linspace(-width, width, 41)
    fits = np.array([_log_likelihoods(part, estimates, angles) for part in parts])
    weights = np.exp(fits - fits.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    means = weights @ angles
    errors = np.sqrt((weights * (angles - means[:, None]) ** 2).sum(axis=1) + (width / 20) ** 2 / 12)
    gain = 2 * (fits.max(axis=1).sum() - fits[:, len(angles) // 2].sum())
    return TimeCourse(
        [
            Stretch(part, Measured(*pair))
            for part, *pair in zip(parts, means.tolist(), errors.tolist(), strict=True)
        ],
        angle_moved=bool(chdtrc(len(parts), gain) < _STEADY_LEVEL),
    )


def follow_drift(
    pilot: Sequence[Shots], stretches: Sequence[Stretch], first: Estimates, reach: float
) -> Estimates:
    """Fit again with each stretch at its own angle, and count the angle's movement as spread.

    The `first` fit keeps to the angle of the pilot's moment, because the longest trains are there.
    """
    parts = [Stretch(pilot, first.angle_error), *stretches] if pilot else stretches
    tallies = [tally_ones(part.blocks) for part in parts]
    angles, errors = np.array([(part.angle_error.value, part.angle_error.error) for part in parts]).T
    offsets = np.repeat(angles - first.angle_error.value, [len(lengths) for lengths, _, _ in tallies])
    lengths, shots, ones = np.hstack(tallies)
    within = estimate_gate(lengths, shots, ones, first.angle_error.value, reach, offsets) or first

    shares = np.array([tally[1].sum() for tally in tallies]) / shots.sum()
    mean, fast = float(shares @ angles), within.angle_spread
    slow = max(float(shares @ ((angles - mean) ** 2 - errors**2)), 0.0)
    slow_error = math.sqrt(shares**2 @ (4 * slow * errors**2 + 2 * errors**4))
    spread = math.sqrt(slow + fast.value**2)
    most = math.sqrt(
        spread**2 + math.hypot(2 * slow_error, (fast.value + 2 * fast.error) ** 2 - fast.value**2)
    )
    least = math.sqrt(max(slow - 2 * slow_error, 0) + max(fast.value - 2 * fast.error, 0) ** 2)
    return replace(
        within,
        angle_error=Measured(mean, math.hypot(math.sqrt(shares**2 @ errors**2), 0.1 * spread)),
        angle_spread=Measured(spread, max(most - spread, spread - least) / 2),
    )


def _log_likelihoods(blocks: Sequence[Shots], estimates: Estimates, angles: np.ndarray) -> np.ndarray:
    lengths, shots, ones = tally_ones(blocks)
    # Held off ±1, so that one stray outcome cannot decide the angle.
    wave = 0.995 * oscillation(estimates, lengths, angles[:, None])
    return np.log1p(-wave) @ ones + np.log1p(wave) @ (shots - ones)
