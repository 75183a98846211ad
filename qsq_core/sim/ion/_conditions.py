"""Drift, outages and ion losses, as functions of the seed and the time alone.

They do not depend on what was played, so they carry on from run to run with the clock, and two different
experiments can be compared over the very same night.
"""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from qsq_core.sim.ion._parameters import BEAMS, Parameters

_DRIFT_MODES = 16
_DRIFT_STEPS = 400  # per drift_time: drift is held constant within a step, so that propagators can be reused


class Conditions(NamedTuple):
    rabi_factor: float
    frequency_offset: float
    working_beams: int
    ion_present: bool
    valid_until: float


class Surroundings:
    def __init__(self, parameters: Parameters, seed: int) -> None:
        self._parameters = parameters
        self._spells = parameters.spells()
        self._rabi = _Drift(parameters.rabi_drift, parameters.drift_time, f"rabi {seed}")
        self._frequency = _Drift(parameters.frequency_drift, parameters.drift_time, f"frequency {seed}")
        self._losses = random_times(parameters.loss_rate, f"loss {seed}", parameters.reload_time)
        self._last_loss = -math.inf

    def at(self, time: float) -> Conditions:
        parameters = self._parameters
        while self._last_loss <= time:
            self._last_loss = next(self._losses)
            self._spells.append(("ion", self._last_loss, self._last_loss + parameters.reload_time))
        missing = {name for name, start, stop in self._spells if start <= time < stop}
        changes = [edge for _, start, stop in self._spells for edge in (start, stop) if edge > time]

        step = parameters.drift_time / _DRIFT_STEPS
        held = time // step * step
        if parameters.rabi_drift or parameters.frequency_drift:
            changes.append(held + step)
        return Conditions(
            rabi_factor=1 + self._rabi.at(held),
            frequency_offset=self._frequency.at(held),
            working_beams=sum(bit for name, bit in BEAMS.items() if name not in missing),
            ion_present="ion" not in missing,
            valid_until=min(changes),
        )


class _Drift:
    """A smooth random curve that starts at zero, and wanders by `rms` on the scale of `timescale`."""

    def __init__(self, rms: float, timescale: float, seed: str) -> None:
        generator = random.Random(seed)
        weight = rms * math.sqrt(2 / _DRIFT_MODES)
        self._modes = [(weight, generator.gauss(0, 1 / timescale)) for _ in range(_DRIFT_MODES)]

    def at(self, time: float) -> float:
        return sum(weight * math.sin(rate * time) for weight, rate in self._modes)


def random_times(rate: float, seed: str, dead_time: float = 0.0) -> Iterator[float]:
    """The times of a Poisson process that rests for `dead_time` after each. All are infinite at rate 0."""
    generator = random.Random(seed)
    time = 0.0
    while True:
        time += generator.expovariate(rate) if rate else math.inf
        yield time
        time += dead_time
