"""Drift, wander, mains ripple, outages and ion losses, as functions of the seed and the time alone.

They do not depend on what was played, so they carry on from run to run with the clock, and two different
experiments can be compared over the very same night.
"""

import math
import random
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.sim.ion._parameters import BEAM_ROLES, Parameters

MAINS_PERIOD = 20e-3
_WANDER_MEMORY = 6.0  # seconds: 1,500 shots of 4 ms
_DRIFT_MODES = 16

# Whatever changes is held constant within a step, so that propagators can be reused.
_DRIFT_STEPS = 400  # per drift_time
_WANDER_STEPS = 100  # per memory
_MAINS_STEPS = 100  # per period

_STRETCH = (
    20 * _WANDER_STEPS
)  # the steps of wander that are drawn at once: their start is forgotten by their end


class Conditions(NamedTuple):
    """`rabi_factor` is 0 while the gate's beam is out."""

    rabi_factor: float
    frequency_offset: float
    working_beams: int
    ion_present: bool
    valid_until: float


class Surroundings:
    """The ions of a trap share drift and wander. Each has its own `beam_share` and its own losses."""

    def __init__(self, parameters: Parameters, seed: int, ion: int = 0, beam_share: float = 1.0) -> None:
        self._parameters = parameters
        self._beam_share = beam_share
        self._spells = parameters.spells()
        self._rabi = _Drift(parameters.rabi_drift, parameters.drift_time, f"rabi {seed}")
        self._frequency = _Drift(parameters.frequency_drift, parameters.drift_time, f"frequency {seed}")
        self._seed = seed
        loss_seed = f"loss {seed} of ion {ion}" if ion else f"loss {seed}"
        self._losses = random_times(parameters.loss_rate, loss_seed, parameters.reload_time)
        self._last_loss = -math.inf

    def at(self, time: float) -> Conditions:
        parameters = self._parameters
        while self._last_loss <= time:
            self._last_loss = next(self._losses)
            self._spells.append(("ion", self._last_loss, self._last_loss + parameters.reload_time))
        missing = {name for name, start, stop in self._spells if start <= time < stop}
        changes = [edge for _, start, stop in self._spells for edge in (start, stop) if edge > time]

        def step_of(duration: float) -> int:
            index = math.floor(time / duration)
            changes.append((index + 1) * duration)
            return index

        rabi_factor, offset = 1.0, 0.0
        if parameters.rabi_drift or parameters.frequency_drift:
            step = parameters.drift_time / _DRIFT_STEPS
            held = step_of(step) * step
            rabi_factor += self._rabi.at(held)
            offset += self._frequency.at(held)
        if parameters.wander:
            stretch, index = divmod(step_of(_WANDER_MEMORY / _WANDER_STEPS), _STRETCH)
            rabi_factor += parameters.wander / (math.pi / 2) * _wander(self._seed, stretch).item(index)
        if parameters.mains_ripple:
            turns = (step_of(MAINS_PERIOD / _MAINS_STEPS) % _MAINS_STEPS + 0.5) / _MAINS_STEPS
            offset += parameters.mains_ripple * math.sin(math.tau * turns)
        working_beams = sum([bit for name, bit in BEAM_ROLES.items() if name not in missing])
        return Conditions(
            rabi_factor=rabi_factor * self._beam_share if working_beams & parameters.gate_beam else 0.0,
            frequency_offset=offset,
            working_beams=working_beams,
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


@lru_cache(maxsize=4)
def _wander(seed: int, stretch: int) -> NDArray[np.float64]:
    """One stretch of an Ornstein–Uhlenbeck process of variance 1.

    Only the kicks of this stretch and the last still count, so any time can be reached at once.
    """
    seeds = [random.Random(f"wander {seed} {index}").getrandbits(32) for index in (stretch - 1, stretch)]
    kicks = np.concatenate([np.random.RandomState(each).standard_normal(_STRETCH) for each in seeds])
    growth = np.exp(np.arange(2 * _STRETCH) / _WANDER_STEPS)
    return (math.sqrt(-math.expm1(-2 / _WANDER_STEPS)) * np.cumsum(kicks * growth) / growth)[_STRETCH:]


def random_times(rate: float, seed: str, dead_time: float = 0.0) -> Iterator[float]:
    """The times of a Poisson process that rests for `dead_time` after each. All are infinite at rate 0."""
    generator = random.Random(seed)
    time = 0.0
    while True:
        time += generator.expovariate(rate) if rate else math.inf
        yield time
        time += dead_time
