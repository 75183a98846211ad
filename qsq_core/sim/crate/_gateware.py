"""What sits behind the RTIO channels: switches, inputs and an Urukul. It outlives the drivers of a run."""

import math
import random
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qsq_core.sim.crate._rtio import LONG_AGO, Channel, CoreFault
from qsq_core.sim.ion import MAINS_PERIOD, NS, Detector, FieldOfView, Ion, Tone, Trap

FTW_PER_HZ = 2**32 / 1e9
FULL_SCALE = 0x3FFF
TURN = 1 << 16
_MAINS_PERIOD_MU = round(MAINS_PERIOD / NS)


class Switch(Channel):
    """A TTL output that lets a beam through while it is high."""

    def __init__(self, number: int, ion: Ion | Trap, beam: int) -> None:
        super().__init__(number)
        self.ion = ion
        self.beam = beam
        self._level = self._held = False

    def play(self, time: int, data: bool) -> None:
        self._level = data
        self.ion.switch(time, self.beam, data or self._held)

    def hold(self, time: int, held: bool) -> None:
        """An Urukul's RF switch is also on while its bit in the CPLD is."""
        if held != self._held:
            self._held = held
            self.play(time, self._level)

    def replaces(self, data: Any) -> bool:
        return True

    def takes_train(self) -> bool:
        return not self._held and self.ion.takes_train(self.beam)


class Selector(Channel):
    """A TTL output that lets the gate's light through one addressing beam while it is high."""

    def __init__(self, number: int, trap: Trap, beam: int) -> None:
        super().__init__(number)
        self._trap = trap
        self._beam = beam

    def play(self, time: int, data: bool) -> None:
        self._trap.select(time, self._beam, data)

    def replaces(self, data: Any) -> bool:
        return True


class TimestampInput(Channel, ABC):
    """A TTL input: one timestamp per rising edge. An event is "open", "close" or "input" (the direction)."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.fifo: deque[int] = deque()
        self._sets_gate = False

    def play(self, time: int, data: str) -> None:
        self.collect(time)
        self._sets_gate = data != "input"
        if self._sets_gate:
            self.set_gate(data == "open")

    def replaces(self, data: str) -> bool:
        return self._sets_gate == (data != "input")

    def next_edge(self, time: int) -> float:
        """The first edge after `time`, where that is known beforehand."""
        return math.inf

    @abstractmethod
    def set_gate(self, is_open: bool) -> None: ...

    @abstractmethod
    def collect(self, time: int) -> None:
        """Put the edges up to `time` into the FIFO."""


class PhotonInput(TimestampInput):
    def __init__(self, number: int, ion: Ion | FieldOfView, detector: Detector) -> None:
        super().__init__(number)
        self.random = random.Random()
        self._ion = ion
        self._detector = detector

    def play(self, time: int, data: str) -> None:
        self._ion.advance(time)
        super().play(time, data)

    def set_gate(self, is_open: bool) -> None:
        if is_open:
            self._detector.open(self)
        else:
            self._detector.counter = None

    def collect(self, time: int) -> None:
        if self._detector.counter is not None:
            self._ion.advance(time)

    def receive(self, photons: int, start: int, end: int) -> None:
        uniform, span = self.random.random, end - start
        self.fifo.extend(sorted([start + int(uniform() * span) for _ in range(photons)]))


class MainsInput(TimestampInput):
    """A line trigger: it rises at every multiple of the mains period."""

    _is_open = False
    _collected = 0

    def set_gate(self, is_open: bool) -> None:
        self._is_open = is_open

    def next_edge(self, time: int) -> int:
        return (time // _MAINS_PERIOD_MU + 1) * _MAINS_PERIOD_MU

    def collect(self, time: int) -> None:
        if self._is_open:
            self.fifo.extend(range(self.next_edge(self._collected), time + 1, _MAINS_PERIOD_MU))
        self._collected = max(self._collected, time)


class CounterInput(Channel):
    """An edge counter: one (timestamp, total) per request. An event is (count, send, reset)."""

    def __init__(self, number: int, ion: Ion | FieldOfView, detector: Detector) -> None:
        super().__init__(number)
        self.ion = ion
        self.detector = detector
        self.fifo: deque[tuple[int, int]] = deque()
        self._total = 0

    def play(self, time: int, data: tuple[bool, bool, bool]) -> None:
        count, send, reset = data
        self.ion.advance(time)
        if send:
            self.fifo.append((time, self._total))
        if reset:
            self._total = 0
        if count:
            self.detector.open(self)
        else:
            self.detector.counter = None

    def receive(self, photons: int, start: int, end: int) -> None:
        self._total += photons


class Profile(NamedTuple):
    ftw: int = 0
    pow_: int = 0
    asf: int = 0
    clears_phase: bool = False


@dataclass
class _Chip:
    running: bool
    active: Profile = field(default_factory=Profile)
    buffered: Profile | None = None
    accumulator: int = 0
    updated_mu: int = 0


class Urukul(Channel):
    """Four AD9910s at 1 GHz with one attenuator register, behind one SPI bus.

    An event is (how long the bus is busy, command, chip or None, value).
    """

    def __init__(
        self, number: int, ion: Ion | Trap, beams: dict[int, int], running: bool, attenuators: int
    ) -> None:
        super().__init__(number)
        self._ion = ion
        self._beams = beams
        self._busy_until = LONG_AGO
        self.chips = [_Chip(running) for _ in range(4)]
        self.attenuators = attenuators
        self.switches: list[Switch] = []
        self.switch_bits = 0

    def attenuation(self, chip: int) -> float:
        """In dB. The attenuator ignores the two lowest bits, which leaves steps of 0.5 dB."""
        return (63 - (self.attenuators >> 8 * chip + 2 & 63)) / 2

    def play(self, time: int, data: tuple[int, str, int, Any]) -> None:
        duration, command, chip, value = data
        if time < self._busy_until:
            raise CoreFault(f"RTIO busy error on channel {self.number} at {time} mu: SPI is in mid-transfer")
        self._busy_until = time + duration
        if command == "profile":
            self.chips[chip].buffered = value
        elif command == "init":
            self.chips[chip].running = True
            self._retune(time, chip, 0.0)
        elif command == "config":
            self.switch_bits = value
            for index, switch in enumerate(self.switches):
                switch.hold(time, bool(value >> index & 1))
        elif command == "attenuators":
            self.attenuators = value
            self.retune_all(time)

    def would_only_turn(self, time: int, index: int, profile: Profile, beam: int) -> bool:
        """Whether writing `profile` at `time`, and an IO_UPDATE, would change just the phase of `beam`."""
        active = self.chips[index].active
        return (
            time >= self._busy_until
            and self._beams.get(index) == beam
            and (active.ftw, active.asf, False) == (profile.ftw, profile.asf, profile.clears_phase)
            and all(chip.buffered is None for chip in self.chips)
        )

    def update(self, time: int) -> None:
        """The IO_UPDATE line, which all four chips share."""
        for index, chip in enumerate(self.chips):
            if (profile := chip.buffered) is None:
                continue
            chip.accumulator = (chip.accumulator + chip.active.ftw * (time - chip.updated_mu)) % 2**32
            jump = (profile.pow_ - chip.active.pow_) / TURN
            if profile.clears_phase:
                jump -= chip.accumulator / 2**32
                chip.accumulator = 0
            chip.active, chip.buffered, chip.updated_mu = profile, None, time
            self._retune(time, index, jump)

    def retune_all(self, time: int) -> None:
        for index in self._beams:
            self._retune(time, index, 0.0)

    def _retune(self, time: int, index: int, phase_jump: float) -> None:
        if index in self._beams:
            chip = self.chips[index]
            amplitude = chip.active.asf / FULL_SCALE if chip.running else 0.0
            tone = Tone.behind(self.attenuation(index), chip.active.ftw / FTW_PER_HZ, amplitude)
            self._ion.tune(time, self._beams[index], tone, phase_jump)


class UpdateLine(Channel):
    def __init__(self, number: int, urukul: Urukul) -> None:
        super().__init__(number)
        self._urukul = urukul

    def play(self, time: int, data: bool) -> None:
        if data:
            self._urukul.update(time)


class SpareOutput(Channel):
    """A TTL output with nothing wired to it."""

    def replaces(self, data: Any) -> bool:
        return True
