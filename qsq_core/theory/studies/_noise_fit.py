"""Fits the paper's noise model to counts. The result is an estimate that holds only if that model does."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc

from qsq_core.base import InputError
from qsq_core.theory.bounds import Array
from qsq_core.theory.counts import Tally, fit_signal, rate_variance
from qsq_core.theory.studies._qubit_models import paper_model

# At even lengths a shorter Bloch vector looks like readout error, and only its tilt in the plane of the
# rotation shows. The sign of the over-rotation trades with that of the tilt.
_HELD = {"over_rotation": 0.0, "alpha": 0.0, "beta": -math.pi / 2, "gamma": 0.0}
_RANGES = {"s": (0, 1), "p01": (0, 0.5), "p10": (0, 0.5), "over_rotation": (0, 1.5), "alpha": (-1.5, 1.5)}
# A parameter is freed only if that lowers χ² by three standard deviations.
_MIN_GAIN = 9


@dataclass(frozen=True)
class NoiseFit:
    """`parameters` are arguments of `paper_model`. `errors` has the standard error of each one not held."""

    parameters: dict[str, float]
    errors: dict[str, float]
    chi_squared: float
    dof: int

    @property
    def describes_the_data(self) -> bool:
        return bool(chdtrc(self.dof, self.chi_squared) > 1e-3)


def fit_noise_model(tallies: Mapping[int, Tally]) -> NoiseFit:
    """Weighted least squares on each pₙ. Over-rotation and tilt are held at 0 unless the data need them."""
    tallies = {n: tally for n, tally in tallies.items() if n % 2 == 0}
    if len(tallies) <= len(_RANGES):
        raise InputError(f"a fit needs shots at {len(_RANGES) + 1} lengths or more, not {len(tallies)}")
    start = fit_signal(tallies)
    reach = start.reach(max(tallies))
    readout = (1 - start.contrast) / 2
    plain = {"s": 2 * start.decay, "p01": readout, "p10": readout}
    rotated = plain | {"over_rotation": max(start.angle_error, 0.1 / reach)}
    guesses = (plain, rotated, rotated | {"alpha": 0.05}, rotated | {"alpha": -0.05})
    fits = [_fit(tallies, guess, reach) for guess in guesses]
    scatter = max(1.0, min(fit.chi_squared / fit.dof for fit in fits))
    return min(fits, key=lambda fit: fit.chi_squared / scatter - _MIN_GAIN * fit.dof)


def _fit(tallies: Mapping[int, Tally], guess: Mapping[str, float], reach: float) -> NoiseFit:
    """Free the parameters in `guess`. A poor fit widens their errors by √(χ² / d.o.f.)."""
    rates = np.array([tally.rate for tally in tallies.values()])
    deviations = np.sqrt([rate_variance(tally) for tally in tallies.values()])
    units = np.array([1 / reach if name in ("s", "over_rotation") else 1 for name in guess])

    def named(scaled: Array) -> dict[str, float]:
        return dict(zip(guess, (scaled * units).tolist(), strict=True))

    def residuals(scaled: Array) -> Array:
        model = paper_model(**_HELD | named(scaled))
        return (np.array([model.wrong_probability(n) for n in tallies]) - rates) / deviations

    low, high = np.transpose([_RANGES[name] for name in guess]) / units
    best = least_squares(residuals, np.clip([*guess.values()] / units, low, high), bounds=(low, high))
    chi_squared, dof = float(2 * best.cost), len(tallies) - len(guess)
    # The ridge leaves a parameter that the data do not fix with a huge error, not with none.
    covariance = np.linalg.inv(best.jac.T @ best.jac + 1e-6 * np.eye(len(guess))) * max(1, chi_squared / dof)
    return NoiseFit(_HELD | named(best.x), named(np.sqrt(np.abs(np.diag(covariance)))), chi_squared, dof)
