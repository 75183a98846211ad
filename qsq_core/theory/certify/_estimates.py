"""A fit of what ails the gate, with error bars. It explains a run, steers the next, and enters no bound."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from qsq_core.theory.certify._certificate import Estimates, Measured

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

# The state usually starts this near the measured axis, in rad.
_TILT_PRIOR = 0.06
_MIN_LENGTHS = 5


def estimate_gate(
    lengths: Integers, shots: Integers, ones: Integers, angle: float, reach: float
) -> Estimates | None:
    """Fit 1 − 2·Pr[1|n] = b + C·exp(−γn − σ²n²/2)·cos(n(π/2 + Δ) + tilt), from a Δ near `angle`.

    `reach` is a length at which the signal has begun to decay. Without odd lengths Δ has no sign.
    """
    from scipy.optimize import least_squares

    if len(lengths) < _MIN_LENGTHS:
        return None
    signed = bool(np.any(lengths % 2))
    x, quarters, zeros = lengths / reach, lengths % 4 * math.pi / 2, shots - ones

    def turn(fitted: float) -> float:
        # Even lengths see Δ² first, and an error bar needs a slope.
        return fitted if signed else math.sqrt(fitted)

    def rates(values: Array) -> Array:
        fitted, variance, decay, contrast, bias, tilt = values
        wave = np.cos(quarters + turn(fitted) * x + tilt * signed)
        return np.clip(
            (1 - bias - contrast * np.exp(-decay * x - variance * x**2 / 2) * wave) / 2, 1e-6, 1 - 1e-6
        )

    def residuals(values: Array) -> Array:
        rate = rates(values)
        deviance = 2 * (xlogy(ones, ones / (shots * rate)) + xlogy(zeros, zeros / (shots * (1 - rate))))
        return np.append(np.sign(rate * shots - ones) * np.sqrt(np.abs(deviance)), values[-1] / _TILT_PRIOR)

    low = np.array([-np.inf if signed else 0, 0, 0, 0, -1, -1])
    high = np.array([np.inf, np.inf, np.inf, 1, 1, 1])
    starts = {angle * reach, -angle * reach} if signed else {(angle * reach) ** 2 + 1e-6}
    guesses = [np.array([start, 0.01, 0.1, 0.9, 0, 0]) for start in sorted(starts)]
    guess = min(guesses, key=lambda values: float(np.sum(residuals(values) ** 2)))
    best = least_squares(residuals, guess, bounds=(low, high), ftol=1e-6, max_nfev=40).x

    rate = rates(best)
    slopes = np.array([(rates(best + step) - rate) / 1e-7 for step in 1e-7 * np.eye(6)])
    # Half a count is added, because shots with no wrong outcome do not show that there can be none.
    variance = rate * (1 - rate) + 0.5 / shots[np.argsort(lengths)[: 2 * _MIN_LENGTHS]].sum()
    information = (slopes * shots / variance) @ slopes.T + np.diag([1e-6] * 5 + [_TILT_PRIOR**-2])
    errors = np.sqrt(np.abs(np.diag(np.linalg.inv(information))))

    def root(index: int) -> Measured:
        value = math.sqrt(best[index])
        return Measured(value / reach, (math.sqrt(best[index] + errors[index]) - value) / reach)

    return Estimates(
        angle_error=Measured(float(best[0] / reach), float(errors[0] / reach)) if signed else root(0),
        signed=signed,
        angle_spread=root(1),
        decay=Measured(float(best[2] / reach), float(errors[2] / reach)),
        readout_error=Measured(float(1 - best[3]), float(errors[3])),
    )
