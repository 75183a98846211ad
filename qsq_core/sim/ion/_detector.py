"""The photomultiplier: Poisson counts, while a counter's gate is open."""

from typing import Protocol

import numpy as np

from qsq_core.sim.ion._bloch import NS
from qsq_core.sim.ion._parameters import Parameters


class Counter(Protocol):
    def receive(self, photons: int, start: int, end: int) -> None:
        """Take photons that arrived evenly at random between two times."""


class Detector:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        # RandomState, because NumPy keeps its stream the same in every version.
        self.random = np.random.RandomState()
        self.counter: Counter | None = None
        self._in_gate = 0

    def open(self, counter: Counter) -> None:
        self.counter = counter
        self._in_gate = 0

    def expose(self, start: int, bright_from: int, end: int) -> None:
        """Count background light from `start`, and the ion's light too from `bright_from`."""
        if bright_from > start:
            self.count(self._parameters.background_rate, start, bright_from)
        if end > bright_from:
            self.count(self._parameters.bright_rate, bright_from, end)

    def count(self, rate: float, start: int, end: int) -> None:
        stuck, ceiling = self._parameters.stuck_count, self._parameters.max_count
        photons = self.random.poisson(rate * (end - start) * NS) if stuck is None else stuck - self._in_gate
        if ceiling is not None:
            photons = min(photons, ceiling - self._in_gate)
        if photons and self.counter is not None:
            self._in_gate += photons
            self.counter.receive(photons, start, end)
