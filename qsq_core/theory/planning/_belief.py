"""What the robust planner believes of a gate that may drift: a cloud of models. It enters no bound.

Each model has 1 − 2·Pr[1|n] = b + C·exp(−γn − σ²n²/2)·cos(n(π/2 + Δ)), where Δ takes a random walk.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Counts = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]

_MODELS = 1000
# The rows of the cloud. All but Δ and the readout's asymmetry b/(1 − C) are logarithms.
_ANGLE, _DECAY, _SPREAD, _CONTRAST_LOSS, _ASYMMETRY, _WALK = range(6)
_LOW = np.array([-1.2, math.log(1e-7), math.log(1e-6), math.log(1e-3), -1, math.log(1e-4)])[:, None]
_HIGH = np.array([1.2, math.log(0.5), math.log(0.3), 0, 1, math.log(3e-2)])[:, None]
# After resampling, each model is moved by this share of the cloud's width.
_SHAKE = 0.25
_MAX_STAGES = 12


class Belief:
    """Starts from a broad prior, or from the `estimates` of an earlier certificate."""

    def __init__(self, estimates: Mapping[str, Any] | None = None) -> None:
        # Its own fixed stream: a plan depends on the outcomes alone.
        self._rng = rng = np.random.default_rng(0)
        self._cloud = cloud = rng.uniform(_LOW, _HIGH, (len(_LOW), _MODELS))
        signs = rng.choice([-1, 1], _MODELS)
        cloud[_ANGLE] = signs * np.exp(rng.uniform(math.log(1e-5), math.log(1.2), _MODELS))
        if estimates:

            def near(name: str, width: float = 0.0) -> Array:
                value, error = estimates[name]["value"], estimates[name]["error"]
                # Heavy tails leave room for a gate that has changed a little since.
                return value + math.hypot(error, width) * rng.standard_t(3, _MODELS)

            cloud[_ANGLE] = near("angle_error", estimates["angle_spread"]["value"])
            cloud[_ANGLE] *= 1 if estimates["signed"] else signs
            cloud[_DECAY] = np.log(np.abs(near("decay", 0.1 * estimates["decay"]["value"])) + 1e-9)
            cloud[_SPREAD] = np.log(np.abs(near("angle_spread") * rng.random(_MODELS)) + 1e-9)
            cloud[_CONTRAST_LOSS] = np.log(np.abs(near("readout_error")) + 1e-9)
            np.clip(cloud, _LOW, _HIGH, out=cloud)

    @property
    def angle(self) -> Array:
        return self._cloud[_ANGLE]

    @property
    def decay(self) -> Array:
        return np.exp(self._cloud[_DECAY])

    @property
    def spread(self) -> Array:
        return np.exp(self._cloud[_SPREAD])

    @property
    def contrast(self) -> Array:
        return -np.expm1(self._cloud[_CONTRAST_LOSS])

    @property
    def walk(self) -> Array:
        """The rms step of ℓΔ from one shot to the next."""
        return np.exp(self._cloud[_WALK])

    def drift(self, shots: int, scale: float) -> None:
        # A few models forget their pace, or an ion that had been quiet could never be seen to move.
        fresh = self._rng.random(_MODELS) < 0.03
        self._cloud[_WALK, fresh] = self._rng.uniform(_LOW[_WALK], _HIGH[_WALK], fresh.sum())
        self._cloud[_ANGLE] += self.walk * math.sqrt(shots) / scale * self._rng.standard_normal(_MODELS)

    def surprise(self, counts: Counts) -> float:
        """By how much, in log likelihood, the counts' own rates explain them better than the cloud does."""
        _, shots, ones = counts
        rate = np.clip(ones / shots, 1e-9, 1 - 1e-9)
        fits = self._log_likelihood(counts)
        evidence = fits.max() + math.log(np.mean(np.exp(fits - fits.max())))
        return float(ones @ np.log(rate) + (shots - ones) @ np.log1p(-rate) - evidence)

    def observe(self, counts: Counts) -> None:
        """Surprising counts are let in by stages, so that the cloud can move to where they point."""
        left = 1.0
        for _ in range(_MAX_STAGES):
            fits = self._log_likelihood(counts)
            part = left
            while (weights := np.exp(part * (fits - fits.max()))).sum() ** 2 < 0.3 * _MODELS * (
                weights @ weights
            ):
                part /= 2
            self._resample(weights, _SHAKE * min(1.0, 2 * weights.std() / weights.mean()))
            if (left := left - part) <= 0:
                return

    def _resample(self, weights: Array, shake: float) -> None:
        marks = (np.arange(_MODELS) + self._rng.random()) / _MODELS * weights.sum()
        cloud = self._cloud[:, np.minimum(np.searchsorted(np.cumsum(weights), marks), _MODELS - 1)]
        cloud = cloud[:, self._rng.permutation(_MODELS)]
        # Differences between models have the cloud's own shape. Shrinking first keeps its width.
        steps = (np.roll(cloud, 1, axis=1) - np.roll(cloud, 2, axis=1)) * shake / math.sqrt(2)
        centre = cloud.mean(axis=1, keepdims=True)
        self._cloud = np.clip(centre + math.sqrt(1 - shake**2) * (cloud - centre) + steps, _LOW, _HIGH)

    def _log_likelihood(self, counts: Counts) -> Array:
        # Single precision makes this, the planner's hot path, several times faster.
        quarters = (counts[0] % 4 * math.pi / 2).astype(np.float32)
        n, shots, ones = (values.astype(np.float32) for values in counts)
        bias = self._cloud[_ASYMMETRY] * (1 - self.contrast)
        angle, decay, variance, contrast, bias = np.array(
            [self.angle, self.decay, self.spread**2 / 2, self.contrast, bias], np.float32
        )[:, :, None]
        envelope = np.exp(-np.minimum((decay + variance * n) * n, 30))
        signal = np.float32(0.9995) * (bias + contrast * envelope * np.cos(quarters + angle * n))
        return (np.log(1 - signal) @ ones + np.log(1 + signal) @ (shots - ones)) - math.log(2) * shots.sum(
            dtype=float
        )
