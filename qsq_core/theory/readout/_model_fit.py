"""Maximum-likelihood fit of the readout model to the photon counts of a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import chdtrc

from qsq_core.theory.readout._photon_model import Floats, ReadoutModel

# What the fit works on: bright minus background rate, background rate, 1/lifetime, the two errors, and the
# rate at which a bright ion is pumped dark.
_SIZE = 6
_SIGNAL, _BACKGROUND, _DECAY, _SHELVING, _PREPARATION, _PUMPING = range(_SIZE)
_HOLDABLE = {
    _DECAY: "lifetime",
    _SHELVING: "shelving_error",
    _PREPARATION: "preparation_error",
    _PUMPING: "dark_pumping_rate",
}

# The data fix the lifetime if they give it to this relative error, and the two errors to this absolute one.
_LIFETIME_RESOLUTION = 0.15
_ERROR_RESOLUTION = 0.01
# They also fix a parameter if they reject its stated value: χ² with one degree of freedom, at 99.9 %.
_REJECTION = 10.83
# Caps the weight of a stray burst of counts.
_LEAST_PROBABILITY = 1e-12
# The search for pumping starts where it darkens this share of bright shots in the longest window.
_GUESSED_PUMPED_SHARE = 0.1
_MIN_EXPECTED = 5
_MAX_BINS = 200


class WindowCounts(NamedTuple):
    """The photon count of each shot at one window, for the shelved and for the unshelved ion."""

    window: float
    dark: NDArray[np.integer]
    bright: NDArray[np.integer]


@dataclass(frozen=True, eq=False)
class ReadoutFit:
    """The most likely model, the names of the parameters that were held, and Pearson's χ²."""

    model: ReadoutModel
    held: tuple[str, ...]
    chi_square: float
    dof: int
    _vector: Floats
    _covariance: Floats

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.dof, self.chi_square)) if self.dof > 0 else 1.0

    def standard_error(self, quantity: Callable[[ReadoutModel], Floats | float]) -> Floats:
        """The uncertainty of any function of the model, to first order. Held parameters add nothing."""
        slopes = _jacobian(lambda vector: np.asarray(quantity(_model(vector))), self._vector)
        return np.sqrt(np.maximum(np.einsum("i...,ij,j...->...", slopes, self._covariance, slopes), 0))


def fit_readout(sweep: Sequence[WindowCounts], lifetime: float) -> ReadoutFit:
    """Fit all windows at once. The unshelved ion must be the brighter one (see `diagnose_counts`).

    What the data can neither fix nor reject is held: the lifetime at `lifetime`, the two errors and the
    pumping at 0. An ion that is pumped dark is not a shelved one, so its lifetime is always fitted.
    """
    likelihood = _Likelihood(sweep)
    guess, free = _first_guess(sweep, lifetime), list(range(_PUMPING))
    vector, best = likelihood.maximise(guess, free)
    holdable = [(_PREPARATION, 0.0, _ERROR_RESOLUTION), (_SHELVING, 0.0, _ERROR_RESOLUTION)]
    guess[_PUMPING] = _GUESSED_PUMPED_SHARE / max(counts.window for counts in sweep)
    pumped, cost = likelihood.maximise(guess, [*free, _PUMPING])
    # The first test alone would be passed by one stray shot.
    if 2 * (best - cost) > _REJECTION and (
        pumped[_PUMPING] ** 2 > _REJECTION * likelihood.covariance(pumped, [*free, _PUMPING])[-1, -1]
    ):
        free.append(_PUMPING)
        # Once more, since the steps were scaled for a guess that may have been far off.
        vector, best = likelihood.maximise(pumped, free)
    else:
        holdable.insert(0, (_DECAY, 1 / lifetime, _LIFETIME_RESOLUTION / lifetime))
    for index, stated, resolution in holdable:
        start = vector.copy()
        start[index] = stated
        # Judged at the stated value, so that a lucky excess of events does not free the parameter.
        if likelihood.covariance(start, free)[index, index] > resolution**2:
            others = [other for other in free if other != index]
            candidate, cost = likelihood.maximise(start, others)
            if 2 * (cost - best) < _REJECTION:
                free, vector, best = others, candidate, cost
    model = _model(vector)
    chi_square, dof = _pearson(sweep, model)
    held = tuple(name for index, name in _HOLDABLE.items() if index not in free)
    return ReadoutFit(
        model, held, chi_square, max(dof - len(free), 0), vector, likelihood.covariance(vector, free)
    )


class _Likelihood:
    def __init__(self, sweep: Sequence[WindowCounts]) -> None:
        cells = []
        for window, dark, bright in sweep:
            photons, index = np.unique(np.concatenate([dark, bright]), return_inverse=True)
            seen = [np.bincount(part, minlength=len(photons)) for part in np.split(index, [len(dark)])]
            cells.append(np.stack([np.full(len(photons), window), photons, *seen]))
        self._window, self._photons, *self._observed = np.concatenate(cells, axis=1)
        self._sweep = sweep
        shots = sum(len(counts.dark) for counts in sweep)
        exposure = sum(len(counts.dark) * counts.window for counts in sweep)
        # What one event in the whole sweep amounts to, for each parameter.
        self._one_event = np.array([1 / exposure, 1 / exposure, 1 / exposure, 1 / shots, 1 / shots])

    def cost(self, vector: Floats) -> float:
        probabilities = _model(vector).probabilities(self._window, self._photons)
        return -float(np.sum(self._observed * np.log(np.add(probabilities, _LEAST_PROBABILITY))))

    def maximise(self, start: Floats, free: list[int]) -> tuple[Floats, float]:
        """The most likely vector that differs from `start` in `free` only, and its cost."""
        scale = 1 / np.sqrt(np.diag(self._information(start)))[free]
        lower = np.array([start[_SIGNAL] / 100, 0, 1e-3, 0, 0, 0])[free]
        upper = np.array([np.inf, np.inf, np.inf, 1, 1, start[_SIGNAL]])[free]
        offset = self.cost(start)

        def moved(steps: Floats) -> Floats:
            vector = start.copy()
            vector[free] = np.clip(start[free] + steps * scale, lower, upper)
            return vector

        found = minimize(
            lambda steps: self.cost(moved(steps)) - offset,
            np.zeros(len(free)),
            method="L-BFGS-B",
            bounds=list(zip((lower - start[free]) / scale, (upper - start[free]) / scale, strict=True)),
            options={"eps": 1e-5, "gtol": 1e-2, "ftol": 1e-9},
        )
        return moved(found.x), float(found.fun) + offset

    def covariance(self, vector: Floats, free: list[int]) -> Floats:
        information = self._information(vector)[np.ix_(free, free)]
        scale = np.outer(*[np.sqrt(np.diag(information))] * 2)
        covariance = np.zeros((_SIZE, _SIZE))
        # The small ridge gives a parameter that the data cannot see a huge variance, not an exception.
        covariance[np.ix_(free, free)] = np.linalg.inv(information / scale + 1e-9 * np.eye(len(free))) / scale
        return covariance

    def _information(self, vector: Floats) -> Floats:
        """Fisher's information. A rate of zero is known no better than one event, so it counts as one."""
        vector = vector.copy()
        for index in (_BACKGROUND, _SHELVING, _PREPARATION):
            vector[index] = max(vector[index], min(self._one_event[index], 0.5))
        model = _model(vector)
        edges = [_bin_edges(model, counts.window) for counts in self._sweep]
        windows = np.repeat([counts.window for counts in self._sweep], [len(part) for part in edges])
        shots = np.repeat([[len(c.dark), len(c.bright)] for c in self._sweep], [len(e) for e in edges], 0).T
        starts = np.concatenate(edges)

        def masses(point: Floats) -> Floats:
            return _bin_masses(_model(point), windows, starts)

        slopes = _jacobian(masses, vector)
        weights = shots / (masses(vector) + _LEAST_PROBABILITY)
        return np.einsum("iab,jab,ab->ij", slopes, slopes, weights) + 1e-30 * np.eye(_SIZE)


def _model(vector: Floats) -> ReadoutModel:
    signal, background, decay, shelving, preparation, pumping = map(float, vector)
    # The model needs more than one photon per lifetime; data with fewer are refused as overlapping.
    lifetime = max(1 / decay, 2 / signal)
    return ReadoutModel(
        signal + background, background, lifetime, min(shelving, 1), min(preparation, 1), pumping
    )


def _jacobian(function: Callable[[Floats], Floats], vector: Floats) -> Floats:
    # Forward differences, because four of the parameters can sit at zero.
    steps = 1e-5 * np.maximum(vector, [0, 1e-3 * vector[_SIGNAL], 1, 1e-2, 1e-2, 1])
    here = function(vector)
    return np.array([(function(vector + shift) - here) / shift.sum() for shift in np.diag(steps)])


def _first_guess(sweep: Sequence[WindowCounts], lifetime: float) -> Floats:
    """Split the shots half-way between the quiet end of the dark counts and the mean of the bright ones."""
    exposure = sum(len(counts.bright) * counts.window for counts in sweep)
    bright_rate = sum(float(counts.bright.sum()) for counts in sweep) / exposure
    window, dark, _ = max(sweep, key=lambda counts: counts.window)
    quiet = dark[dark <= (np.quantile(dark, 0.05) + bright_rate * window) / 2]
    background = min((quiet.sum() + 1) / (len(quiet) + 1) / window, 0.9 * bright_rate)
    return np.array([bright_rate - background, background, 1 / lifetime, 1 - len(quiet) / len(dark), 1e-3, 0])


def _bin_edges(model: ReadoutModel, window: float) -> Floats:
    """Where each bin starts, from 0 photons to well past the bright peak. The last bin has no end."""
    mean = model.bright_rate * window
    # Equal steps in √photons are equal fractions of a Poisson peak's width.
    return np.unique(np.round(np.linspace(0, np.sqrt(mean) + 3, _MAX_BINS) ** 2))


def _bin_masses(model: ReadoutModel, windows: Floats | float, starts: Floats) -> Floats:
    """Each bin's probability for both states. Several windows' bins may follow one another."""
    tails = np.where(starts > 0, model.tails(windows, np.maximum(starts, 1)), 1)
    beyond = np.where(np.roll(starts, -1) > 0, np.roll(tails, -1, axis=1), 0)
    return np.maximum(tails - beyond, 0)


def _pearson(sweep: Sequence[WindowCounts], model: ReadoutModel) -> tuple[float, int]:
    """χ² over all histograms, with neighbouring bins merged until each expects a few shots."""
    chi_square, dof = 0.0, 0
    for window, *states in sweep:
        starts = _bin_edges(model, window)
        for photons, masses in zip(states, _bin_masses(model, window, starts), strict=True):
            merged = _merged_starts(len(photons) * masses)
            expected = np.add.reduceat(len(photons) * masses, merged)
            observed, _ = np.histogram(photons, np.append(starts[merged], np.inf))
            chi_square += float(np.sum((observed - expected) ** 2 / expected))
            dof += len(merged) - 1
    return chi_square, dof


def _merged_starts(expected: Floats) -> list[int]:
    starts, total = [0], 0.0
    for index, shots in enumerate(expected):
        total += shots
        if total >= _MIN_EXPECTED:
            starts.append(index + 1)
            total = 0.0
    # What is left over joins the last full bin.
    return starts[:-1] or [0]
