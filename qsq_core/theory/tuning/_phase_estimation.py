"""Signed estimates of the rotation angle and the qubit frequency, by robust phase estimation.

Both read a phase from four settings a quarter of a turn apart, which cancels any constant preparation and
readout error. Both climb through longer and longer sequences, each fixing the branch of the next, and stop
at the first that has lost its contrast or disagrees with those before. These are estimates: they steer the
tuning and never enter a bound.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qsq_core.base import require_count

# In standard errors: how far a fringe must stand above zero, and how far it may lie from those before. The
# second is wide because a climb that is wrongly stopped loses all the precision above it.
SIGNIFICANCE = 3.5
AGREEMENT = 4.5
# No number of shots fixes a phase better than this: the four settings decay by slightly different amounts.
PHASE_FLOOR = 0.01
DEPTHS = (0, 4, 12, 32, 88, 252)
# Shots per setting that fix the next branch safely at two thirds of full contrast.
SHOTS_PER_SETTING = 40
FEWEST_ANGLE_SHOTS = 4 * SHOTS_PER_SETTING * len(DEPTHS)
RAMSEY_TURNS = (0.0, 0.25, 0.5, 0.75)


class TuningFailed(Exception):
    """The counts do not give the value sought. The message names the likely cause."""


class Flips(NamedTuple):
    """How many of the shots ended in |1⟩."""

    shots: int
    ones: int


class Estimate(NamedTuple):
    """A value, its standard error, and the longest sequence (gates or seconds) that was trusted for it."""

    value: float
    error: float
    depth: float


class _Fringe(NamedTuple):
    phase: float
    error: float

    @property
    def visible(self) -> bool:
        return self.error * SIGNIFICANCE < 1


def angle_plan(shots: int) -> dict[int, int]:
    """Shots per train length. The deepest trains set the precision, so they get what the others leave."""
    require_count("shots", shots, FEWEST_ANGLE_SHOTS)
    shallow = max(SHOTS_PER_SETTING, shots // (8 * len(DEPTHS)))
    deep = shots // 4 - shallow * (len(DEPTHS) - 1)
    return {depth + k: deep if depth == DEPTHS[-1] else shallow for depth in DEPTHS for k in range(4)}


def estimate_angle_error(flips: Mapping[int, Flips]) -> Estimate:
    """θ − π/2 in radians, from trains of d, d + 1, d + 2 and d + 3 gates for depths d = 0, 4, 12 …

    The even lengths measure cos((d + 1)·e) and the odd ones sin((d + 2)·e), which gives e its sign.
    """
    value, weight, trusted = 0.0, 0.0, None
    for depth in sorted(length for length in flips if length % 4 == 0):
        fringe = _fringe([flips[depth + k] for k in (2, 3, 0, 1)])
        lever = depth + 1.5
        found = value
        for _ in range(8):
            expected = math.atan2(math.sin((depth + 2) * found), math.cos((depth + 1) * found))
            found += _wrap(fringe.phase - expected) / lever
        variance = (fringe.error / lever) ** 2
        if not fringe.visible or (weight and not _agrees(found - value, variance + 1 / weight)):
            break
        weight += 1 / variance
        value += (found - value) / variance / weight
        trusted = depth + 3
    if trusted is None:
        raise TuningFailed("The pulses do not flip the qubit. The drive is off, or far from resonance.")
    return Estimate(value, weight**-0.5, trusted)


def ramsey_waits(pi2_time: float, shortest: float) -> list[float]:
    """Waits in seconds. The first step is unambiguous for any detuning below the Rabi frequency."""
    return [shortest] + [shortest + 2 * pi2_time * 3**k for k in range(5)]


def estimate_detuning(flips: Mapping[float, Sequence[Flips]]) -> Estimate:
    """Drive minus qubit frequency in hertz, from Ramsey fringes: per wait, one count for each RAMSEY_TURNS.

    It is the slope of the phase against the wait. What the pulses themselves add, their light shift
    included, is the intercept, and so drops out.
    """
    waits: list[float] = []
    phases: list[float] = []
    errors: list[float] = []
    for wait in sorted(flips):
        fringe = _fringe(flips[wait])
        if not fringe.visible:
            break
        phase = fringe.phase
        if len(waits) == 1:
            phase = phases[0] + _wrap(phase - phases[0])
        elif waits:
            line, covariance = _line(waits, phases, errors)
            at = np.array([wait, 1.0])
            surprise = _wrap(phase - at @ line)
            if not _agrees(surprise, fringe.error**2 + at @ covariance @ at):
                break
            phase = at @ line + surprise
        waits.append(wait)
        phases.append(phase)
        errors.append(fringe.error)
    if len(waits) < 2:
        raise TuningFailed(
            "There are no Ramsey fringes. The drive is far from resonance, or its phase is noisy."
        )
    line, covariance = _line(waits, phases, errors)
    return Estimate(float(line[0]) / math.tau, math.sqrt(covariance[0, 0]) / math.tau, waits[-1])


def _fringe(quarters: Sequence[Flips]) -> _Fringe:
    """The phase φ of rates a + b·cos(φ + kπ/2), k = 0…3."""
    rates = [flips.ones / flips.shots for flips in quarters]
    cosine, sine = rates[0] - rates[2], rates[3] - rates[1]
    # The variance of a rate is taken at its largest, ¼: an estimate from so few shots adds false trust.
    noise = math.sqrt(sum(0.25 / flips.shots for flips in quarters) / 2)
    contrast = math.hypot(cosine, sine)
    error = math.hypot(noise / contrast, PHASE_FLOOR) if contrast else math.inf
    return _Fringe(math.atan2(sine, cosine), error)


def _line(x: list[float], y: list[float], errors: list[float]) -> tuple[np.ndarray, np.ndarray]:
    slope_and_intercept, covariance = np.polyfit(x, y, 1, w=1 / np.array(errors), cov="unscaled")
    return slope_and_intercept, covariance


def _agrees(difference: float, variance: float) -> bool:
    return difference**2 <= AGREEMENT**2 * variance


def _wrap(phase: float) -> float:
    return math.remainder(phase, math.tau)
