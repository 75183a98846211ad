"""What the robust planner believes of a gate that may drift: a cloud of models. It enters no bound.

Each model has 1 − 2·Pr[1|n] = b + C·exp(−γn − σ²n²/2)·cos(n(π/2 + Δ)), where Δ takes a random walk.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from qsq_core.theory.bounds import Array

# Lengths, their shots, and how many of those gave outcome 1.
OutcomeTable = tuple[NDArray[np.int64], NDArray[Any], NDArray[Any]]

_MODELS = 1000
# The rows of the cloud: asinh of Δ, the logarithms of γ + σ, σ/γ, 1 − C and the walk, and b/(1 − C).
_ANGLE, _FADING, _RATIO, _CONTRAST_LOSS, _WALK, _ASYMMETRY = range(6)
_FINEST_ANGLE = 1e-4
_LOW = np.array([-math.asinh(1.2 / _FINEST_ANGLE), *np.log([1e-7, 0.03, 2e-3, 1e-5]), -1])[:, None]
_HIGH = np.array([math.asinh(1.2 / _FINEST_ANGLE), *np.log([0.6, 30, 1, 3e-2]), 1])[:, None]
# After resampling, each model is moved by this share of the cloud's width.
_SHAKE = 0.25
_MOVES = 6
_MAX_STAGES = 12


class Belief:
    """Starts from a broad prior, or from the `estimates` of an earlier certificate."""

    def __init__(self, estimates: Mapping[str, Any] | None = None) -> None:
        # Its own fixed stream: a plan depends on the outcomes alone.
        self._rng = rng = np.random.default_rng(0)
        self._cloud = cloud = rng.uniform(_LOW, _HIGH, (len(_LOW), _MODELS))
        # While the prior is flat and the angle still, these counts are all there is to know.
        self._history: list[OutcomeTable] | None = []
        self._walk_unit = 0.0
        if estimates:

            def near(name: str, width: float = 0.0) -> Array:
                value, error = estimates[name]["value"], estimates[name]["error"]
                # Heavy tails leave room for a gate that has changed a little since.
                return value + math.hypot(error, width) * rng.standard_t(3, _MODELS)

            signs = 1 if estimates["signed"] else rng.choice([-1, 1], _MODELS)
            cloud[_ANGLE] = np.arcsinh(
                signs * near("angle_error", estimates["angle_spread"]["value"]) / _FINEST_ANGLE
            )
            decay = np.abs(near("decay")) + 1e-9
            # Some of the spread may have been a walk, which will be followed.
            spread = np.abs(near("angle_spread")) * rng.uniform(0.3, 1, _MODELS) + 1e-9
            cloud[_FADING], cloud[_RATIO] = np.log([decay + spread, spread / decay])
            cloud[_CONTRAST_LOSS] = np.log(np.abs(near("readout_error")) + 1e-9)
            np.clip(cloud, _LOW, _HIGH, out=cloud)
            self._history = None

    @property
    def models(self) -> "Models":
        return _models(self._cloud)

    @property
    def walk(self) -> Array:
        """The rms step of Δ from one shot to the next."""
        return np.exp(self._cloud[_WALK]) * (self._walk_unit or 10 * np.exp(np.median(self._cloud[_FADING])))

    def drift(self, shots: int, scale: float) -> None:
        self._history, self._walk_unit = None, self._walk_unit or 1 / scale
        # A few models forget their pace, or an ion that had been quiet could never be seen to move.
        fresh = self._rng.random(_MODELS) < 0.02
        self._cloud[_WALK, fresh] = self._rng.uniform(_LOW[_WALK], _HIGH[_WALK], fresh.sum())
        moved = self.models.angle + self.walk * math.sqrt(shots) * self._rng.standard_normal(_MODELS)
        self._cloud[_ANGLE] = np.arcsinh(moved / _FINEST_ANGLE)

    def evidence(self, counts: OutcomeTable) -> float:
        """The logarithm of the chance that this belief gives the counts."""
        return float(logsumexp(_log_likelihood(self._cloud, counts), b=1 / _MODELS))

    def observe(self, counts: OutcomeTable) -> None:
        """Surprising counts are let in by stages, so that the cloud can move to where they point."""
        left = 1.0
        for _ in range(_MAX_STAGES):
            fits, part = _log_likelihood(self._cloud, counts), left
            while (weights := np.exp(part * (fits - fits.max()))).sum() ** 2 < 0.3 * _MODELS * (
                weights @ weights
            ):
                part /= 2
            marks = (np.arange(_MODELS) + self._rng.random()) / _MODELS * weights.sum()
            picks = np.minimum(np.searchsorted(np.cumsum(weights), marks), _MODELS - 1)
            self._cloud = self._cloud[:, self._rng.permutation(picks)]
            if self._history is None:
                self._shake(_SHAKE * min(1.0, 2 * weights.std() / weights.mean()))
            else:
                self._history.append((counts[0], part * counts[1], part * counts[2]))
                self._move(self._history)
            if (left := left - part) <= 0:
                return

    def _differences(self, shift: int) -> Array:
        """Random steps that have the cloud's own shape."""
        return (np.roll(self._cloud, shift, axis=1) - np.roll(self._cloud, 2 * shift, axis=1)) / math.sqrt(2)

    def _shake(self, share: float) -> None:
        """Parts the copies of a model, and keeps the cloud's mean and width (Liu and West)."""
        centre = self._cloud.mean(axis=1, keepdims=True)
        shrunk = centre + math.sqrt(1 - share**2) * (self._cloud - centre)
        self._cloud = np.clip(shrunk + share * self._differences(1), _LOW, _HIGH)

    def _move(self, history: list[OutcomeTable]) -> None:
        """Parts them by Metropolis steps, which suit the odd shapes that a few shots leave."""
        lengths, index = np.unique(np.concatenate([counts[0] for counts in history]), return_inverse=True)
        shots, ones = (np.bincount(index, np.concatenate([counts[k] for counts in history])) for k in (1, 2))
        fits = _log_likelihood(self._cloud, (lengths, shots, ones))
        for shift in range(1, _MOVES + 1):
            proposed = self._cloud + self._differences(shift) * (self._rng.random(self._cloud.shape) < 0.4)
            allowed = np.clip(proposed, _LOW, _HIGH)
            new = _log_likelihood(allowed, (lengths, shots, ones))
            taken = (proposed == allowed).all(axis=0) & (fits - new < self._rng.exponential(size=_MODELS))
            self._cloud[:, taken], fits[taken] = proposed[:, taken], new[taken]


class Models(NamedTuple):
    """Δ, γ, σ, C and b, with one element for each model."""

    angle: Array
    decay: Array
    spread: Array
    contrast: Array
    bias: Array


def _models(cloud: Array) -> Models:
    fading, ratio, loss = np.exp(cloud[_FADING : _CONTRAST_LOSS + 1])
    decay = fading / (1 + ratio)
    return Models(
        _FINEST_ANGLE * np.sinh(cloud[_ANGLE]), decay, decay * ratio, 1 - loss, cloud[_ASYMMETRY] * loss
    )


def _log_likelihood(cloud: Array, counts: OutcomeTable) -> Array:
    # Single precision makes this, the planner's hot path, several times faster.
    quarters = (counts[0] % 4 * math.pi / 2).astype(np.float32)[:, None]
    n, shots, ones = (values.astype(np.float32) for values in counts)
    angle, decay, spread, contrast, bias = np.array(_models(cloud), np.float32)
    n = n[:, None]
    envelope = np.exp(-np.minimum((decay + spread**2 / 2 * n) * n, 30))
    signal = np.float32(0.9995) * (bias + contrast * envelope * np.cos(quarters + angle * n))
    return (ones @ np.log((1 - signal) / 2) + (shots - ones) @ np.log((1 + signal) / 2)).astype(float)
