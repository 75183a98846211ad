"""Can one time-independent qubit channel explain the signal?

For a channel with a complex λ, 2·Pr[0|n] − 1 = b + a·λ₀ⁿ + R·|λ|ⁿ·cos(θn + φ). The fit keeps the
limits that physics sets on R, a and λ₀, with room to spare: without them it would absorb Gaussian decay and
leakage. docs/theory.md explains the limits.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from scipy.special import betainc, betaln, chdtrc, ndtri, xlogy

from qsq_core.theory.bounds import Array
from qsq_core.theory.certify._assessment import Check
from qsq_core.theory.certify._drift_check import FALSE_ALARM_RATE, worst_lengths
from qsq_core.theory.counts import SignalFit, Tally, posterior

_MIN_LENGTHS = 5
_MAX_LENGTHS = 400
# How far a channel with |λ| = 1 − g can depart from a scaled rotation, in units of g.
_ROOM = 12


def model_check(tallies: Mapping[int, Tally], fit: SignalFit) -> Check | None:
    """Sum the squared binomial z-scores at the best fit. None if there are too few lengths to tell.

    No degrees of freedom are subtracted: at the true model the sum would pass for χ² with one per length.
    """
    if len(tallies) < _MIN_LENGTHS:
        return None
    chosen = sorted(sorted(tallies, key=lambda n: -tallies[n].shots)[:_MAX_LENGTHS])
    lengths = np.array(chosen, float)
    shots, wrong = np.array([tallies[n] for n in chosen], float).T
    best = np.full(len(chosen), np.inf)
    for parameters in _fits(tallies, fit, lengths, shots, wrong):
        scores = _z_scores(wrong, shots, np.clip(_wrong_rates(parameters, lengths), 0, 1))
        best = min(best, scores, key=lambda z: z @ z)
        statistic = float(best @ best)
        if (p_value := float(chdtrc(len(chosen), statistic))) > FALSE_ALARM_RATE:
            return Check("model", statistic, len(chosen), p_value, rejected=False)
    alone = {n: float(chdtrc(1, z**2)) for n, z in zip(chosen, best, strict=True)}
    return Check("model", statistic, len(chosen), p_value, rejected=True, lengths=worst_lengths(alone))


def _fits(
    tallies: Mapping[int, Tally], fit: SignalFit, lengths: Array, shots: Array, wrong: Array
) -> Iterator[Array]:
    """The usual fit first. The others run only to give a rejected model another chance."""
    reach = fit.reach(lengths[-1])
    refine = partial(_refine, lengths, shots, wrong, reach)
    tried = []
    for start, real_share in _starts(tallies, fit):
        guess = _first_guess(start, real_share, reach)
        # The fit of εₙ says nothing of the readout's bias, and a search with a wrong one can run away.
        misfit = _wrong_rates(guess, lengths) - wrong / shots
        guess[-1] = 2 * np.average(_ideal_sign(lengths) * misfit, weights=shots)
        tried.append(refine(guess, tolerance=1e-4, steps=60))
        yield tried[-1][1]
    # The ideal gate sits in a corner of the allowed region, which no search reaches.
    yield np.zeros(7)
    cost, closest = min(tried, key=lambda result: result[0])
    # A longer search mends a near miss, or a slight one that very many shots magnify, but no gross one.
    if cost < 3 * len(lengths) + 1e-4 * shots.sum():
        yield refine(closest, tolerance=1e-9, steps=300)[1]


def _starts(tallies: Mapping[int, Tally], fit: SignalFit) -> Iterator[tuple[SignalFit, float]]:
    for real_share in (0.0, 0.7, -0.7):
        yield fit, real_share
    # Evenly spaced lengths let the usual fit settle on an alias of the angle. A blurred one offers others.
    for blur in (0.02, 0.3):
        for other in posterior(tallies, samples=4, blur=blur).fits():
            yield other, 0.0


def _first_guess(fit: SignalFit, real_share: float, reach: float) -> Array:
    """A little inside the allowed region, because a search finds no slope on its edge."""
    decay = max(fit.decay, 0.01 / reach)
    amplitude = min(math.hypot(fit.contrast, fit.offset), 0.995)
    tilt = math.acos(amplitude / (1 - _ROOM * math.expm1(-decay)))
    phase = math.atan2(fit.offset, fit.contrast)
    return np.array([decay, fit.sign * fit.angle_error, fit.sign * phase, tilt, real_share, 0.5, 0.0])


def _wrong_rates(parameters: Array, lengths: Array) -> Array:
    decay, angle_error, phase, tilt, real_share, real_decay, bias = parameters
    gap = -math.expm1(-decay)
    room = _ROOM * gap
    amplitude = (1 + room) * math.cos(tilt)
    real_amplitude = real_share * (math.sin(tilt) + 1 - math.cos(tilt) + room)
    real_part = real_amplitude * (1 - real_decay * min(1.0, 2 * gap)) ** lengths
    turn = angle_error * lengths - phase + lengths % 2 * math.pi / 2
    oscillation = amplitude * np.exp(-decay * lengths) * np.cos(turn)
    return (1 - oscillation - _ideal_sign(lengths) * (bias + real_part - real_amplitude)) / 2


def _ideal_sign(lengths: Array) -> Array:
    return 1 - 2 * (lengths // 2 % 2)


def _refine(
    lengths: Array, shots: Array, wrong: Array, reach: float, start: Array, tolerance: float, steps: int
) -> tuple[float, Array]:
    """The least deviance found from `start`, and its parameters."""
    from scipy.optimize import least_squares

    units = np.array([1 / reach, 1 / reach, 1, 1, 1, 1, 1])
    floor, right = 1e-3 / shots, shots - wrong

    def deviance_residuals(scaled: Array) -> Array:
        raw = _wrong_rates(scaled * units, lengths)
        rate = np.clip(raw, floor, 1 - floor)
        deviance = 2 * (xlogy(wrong, wrong / (shots * rate)) + xlogy(right, right / (shots * (1 - rate))))
        # The second term leads the search back from rates outside [0, 1].
        return np.sign(rate * shots - wrong) * np.sqrt(np.maximum(deviance, 0)) + (raw - rate) * shots

    low = np.array([0, -np.inf, -np.inf, 0, -1, 0, -1]) / units
    high = np.array([20, np.inf, np.inf, math.pi / 2, 1, 1, 1]) / units
    guess = np.clip(start / units, low, high)
    best = least_squares(deviance_residuals, guess, bounds=(low, high), ftol=tolerance, max_nfev=steps)
    return best.cost, best.x * units


def _z_scores(wrong: Array, shots: Array, rate: Array) -> Array:
    """The normal deviate of the binomial's mid-p value. Its mean square is at most 1, at small counts too."""
    right = shots - wrong
    at_least = np.where(wrong > 0, betainc(np.maximum(wrong, 1), right + 1, rate), 1.0)
    at_most = np.where(right > 0, betainc(np.maximum(right, 1), wrong + 1, 1 - rate), 1.0)
    half_tie = np.exp(xlogy(wrong, rate) + xlogy(right, 1 - rate) - betaln(wrong + 1, right + 1)) / (
        2 * shots + 2
    )
    tail = np.minimum(at_least, at_most)
    return -ndtri(np.clip(tail - np.minimum(half_tie, tail / 2), 1e-300, 0.5))
