"""The simulated crate and trap: everything that stays as it is from one run to the next."""

import heapq
import json
import math
import os
import random
from dataclasses import fields
from pathlib import Path
from time import time as unix_time
from typing import Any, TypeVar

from qsq_core.base import InputError, require_count
from qsq_core.sim.crate._gateware import (
    FTW_PER_HZ,
    FULL_SCALE,
    CounterInput,
    MainsInput,
    PhotonInput,
    Profile,
    Selector,
    SpareOutput,
    Switch,
    UpdateLine,
    Urukul,
)
from qsq_core.sim.crate._rtio import Channel, Rtio
from qsq_core.sim.ion import (
    BEAM_ROLES,
    COOL,
    NS,
    PUMP,
    QUENCH,
    RAMAN,
    REPUMP,
    SHELVE,
    Detector,
    Dynamics,
    FieldOfView,
    Gate,
    GatePart,
    Ion,
    Layout,
    OpticalIon,
    Parameters,
    Surroundings,
    Tone,
    Trap,
    gate_set_fidelities,
    random_times,
    true_gate,
)
from qsq_core.theory.words import alphabet_named

ChannelType = TypeVar("ChannelType", bound=Channel)

# The wiring. device_db.py must agree with it, as it must with a real crate's.
_PMT_TIMESTAMPS, _LINE_TRIGGER, _PMT_COUNTER, _URUKUL_SPI, _URUKUL_UPDATE = 0, 1, 8, 9, 10
_FIRST_ION_COUNTER, _FIRST_ION_SELECTOR = 32, 64
_SWITCHES = {4: COOL, 5: PUMP, 6: REPUMP, 7: QUENCH, 11: RAMAN, 12: SHELVE}
_DDS_BEAMS = {0: RAMAN, 1: SHELVE}
# Someone else has left channels 2 and 3 at 12 and 20 dB.
_ATTENUATORS = 0x5F9F0000

_STATE_FORMAT = 1


class Crate:
    """The simulated hardware behind the drivers: the clock, the RTIO channels, the Urukul and the ion.

    It is an entry of the device database. The core asks for it, and experiments never do.

    Args:
        dmgr: ARTIQ's device manager, which is not used.
        seed: Fixes the photon counts, the drift and the random faults.
        state_file: If given, the clock (and so the drift), the switches and the Urukul carry on from one
            process to the next through this file.
        trace: Whether to keep every event that is played, as (time, channel, data), in `trace`.
        **parameters: The number of `ions`, and their parameters and faults, which docs/simulator.md lists.

    Example:
        >>> from qsq_core.sim import Crate
        >>> Crate(seed=1, coherence_time=5e-3).time
        0.0
    """

    def __init__(
        self,
        dmgr: Any = None,
        seed: int = 0,
        state_file: str | None = None,
        trace: bool = False,
        **parameters: Any,
    ) -> None:
        self.seed = require_count("seed", seed)
        of_layout = [entry.name for entry in fields(Layout)]
        self.parameters = Parameters.from_arguments(parameters, of_layout)
        self.layout = Layout(**{name: parameters[name] for name in of_layout if name in parameters})
        self.epoch = unix_time()
        self.compilations = 0
        self.launches = 0
        self.errors_reported = 0.0
        self.connected_core: object = None
        self.dma_traces: dict[str, Any] = {}
        self._state_file = None if state_file is None else Path(state_file).absolute()
        self._power_on(trace)

    def _power_on(self, trace: bool) -> None:
        parameters = self.parameters
        stalls = random_times(parameters.underflow_rate, f"underflow {self.seed}")
        self.rtio = Rtio(heapq.merge(sorted(parameters.underflow_times), stalls), trace)
        self._surroundings = Surroundings(parameters, self.seed)
        pmt, for_each_ion = self._load_ions()
        self.urukul = Urukul(_URUKUL_SPI, self.trap, _DDS_BEAMS, parameters.dds_initialised, _ATTENUATORS)
        self._timestamps = PhotonInput(_PMT_TIMESTAMPS, pmt, self._detector)
        self._mains = MainsInput(_LINE_TRIGGER)
        switches = [Switch(number, self.trap, beam) for number, beam in _SWITCHES.items()]
        self.urukul.switches = [switch for switch in switches if switch.beam in _DDS_BEAMS.values()]
        wired = [
            *switches,
            self._timestamps,
            self._mains,
            CounterInput(_PMT_COUNTER, pmt, self._detector),
            *for_each_ion,
            self.urukul,
            UpdateLine(_URUKUL_UPDATE, self.urukul),
        ]
        self._channels = {channel.number: channel for channel in wired}
        self._counters = [channel for channel in wired if isinstance(channel, CounterInput)]
        self._seed_shots()

    def _load_ions(self) -> tuple[Ion | FieldOfView, list[Channel]]:
        """Fill the trap. Return what the PMT sees, which is every ion, and the channels of single ions."""
        parameters, layout = self.parameters, self.layout
        kind = OpticalIon if parameters.qubit == "optical" else Ion
        if layout.ions == 1:
            # The ion is wired straight to the crate, which is faster.
            self._detector = Detector(parameters)
            self.ions = [kind(parameters, self._surroundings, self._detector)]
            self.trap: Ion | Trap = self.ion
            return self.ion, []
        self.ions = []
        for index in range(layout.ions):
            own = layout.parameters_of(index, parameters)
            surroundings = Surroundings(own, self.seed, index, layout.rabi_factor(index))
            self.ions.append(kind(own, surroundings, Detector(own)))
        self.trap = trap = Trap(self.ions, layout)
        channels: list[Channel] = []
        for index, shares in enumerate(layout.light_shares()):
            view = FieldOfView(self.ions[index].parameters, self.ions, shares)
            channels.append(CounterInput(_FIRST_ION_COUNTER + index, view, view.detector))
            if layout.addressed:
                channels.append(Selector(_FIRST_ION_SELECTOR + index, trap, index))
        pmt = FieldOfView(parameters, self.ions, [1.0] * layout.ions)
        self._detector = pmt.detector
        return pmt, channels

    @property
    def ion(self) -> Ion:
        """The only ion, or the first."""
        return self.ions[0]

    @property
    def time(self) -> float:
        """Simulated seconds since the crate was switched on."""
        return self.rtio.wall * NS

    @property
    def trace(self) -> list[tuple[int, int, Any]] | None:
        return self.rtio.trace

    @property
    def attenuators(self) -> list[float]:
        """The attenuation of each Urukul channel, in dB."""
        return [self.urukul.attenuation(chip) for chip in range(4)]

    def is_on(self, beam: str) -> bool:
        return bool(self.trap.switches & BEAM_ROLES[beam])

    def wait_until(self, time: float) -> None:
        self.rtio.wait_until(math.ceil(time / NS))

    def true_gate(
        self,
        frequency: float,
        amplitude: float,
        pi2_time: float,
        gap: float,
        attenuation: float = 10.0,
        time: float | None = None,
    ) -> Gate:
        """The gate that these settings give at `time` (by default, now), as the DDS rounds them.

        It is the first of its train, and has none of the noise that is drawn for each shot.
        """
        dynamics = Dynamics.under(
            _tone(frequency, amplitude, attenuation), self.parameters, *self._noise(time)
        )
        return true_gate(dynamics, round(pi2_time / NS), round(gap / NS), self.parameters.leakage)

    def true_gate_set(
        self,
        frequency: float,
        amplitude: float,
        pi2_time: float,
        gap: float,
        attenuation: float = 10.0,
        time: float | None = None,
        alphabet: str = "pulses",
    ) -> float:
        """As `true_gate`, but the mean fidelity of the letters of `alphabet`, in their best common basis."""
        drive = (GatePart(_tone(frequency, amplitude, attenuation), round(pi2_time / NS), round(gap / NS)),)
        shot = [(self._noise(time), 1, 1.0)]
        return float(gate_set_fidelities(alphabet_named(alphabet), self.parameters, drive, [shot])[0])

    def _noise(self, time: float | None) -> tuple[float, float]:
        return self._surroundings.at(self.time if time is None else time)[:2]

    def output(self, number: int) -> Channel:
        channel = self._channels.setdefault(number, SpareOutput(number))
        if not isinstance(channel, Switch | Selector | SpareOutput | UpdateLine):
            raise InputError(f"RTIO channel {number} of the simulated crate is not a TTL output")
        return channel

    def channel(self, number: int, kind: type[ChannelType]) -> ChannelType:
        channel = self._channels.get(number)
        if not isinstance(channel, kind):
            right = " or ".join(str(at) for at, wired in self._channels.items() if isinstance(wired, kind))
            raise InputError(f"the simulated crate has this device on RTIO channel {right}, not {number}")
        return channel

    def reset(self) -> None:
        """Empty all FIFOs and close the counters' gates. Switches and the Urukul stay as they are."""
        self.rtio.reset()
        self.trap.advance(self.rtio.wall)
        for counter in self._counters:
            counter.detector.counter = None
            counter.fifo.clear()
        self._timestamps.fifo.clear()
        self._mains.set_gate(False)
        self._mains.fifo.clear()

    def load_state(self) -> None:
        """Catch up with what other processes did, and with the real time that has passed since."""
        if self._state_file is None or not self._state_file.exists():
            return
        try:
            state = json.loads(self._state_file.read_text())
            if state["format"] != _STATE_FORMAT:
                raise ValueError(f"it has format {state['format']}")
            self.errors_reported = max(self.errors_reported, state["clock_mu"] * NS)
            idle = max(0.0, unix_time() - state["saved"])
            self.wait_until(state["clock_mu"] * NS + idle)
            self.epoch = unix_time() - self.time
            for beam in BEAM_ROLES.values():
                self.trap.switch(self.rtio.wall, beam, bool(state["switches"] & beam))
            self.urukul.attenuators = int(state["attenuators"])
            for chip, (running, profile) in zip(self.urukul.chips, state["dds"], strict=True):
                chip.running, chip.active = running, Profile(*profile)
            self.urukul.retune_all(self.rtio.wall)
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self._state_file} is not a state of the simulated crate ({error}): delete it"
            ) from None
        self._seed_shots()

    def save_state(self) -> None:
        if self._state_file is None:
            return
        self.rtio.drain()
        state = {
            "format": _STATE_FORMAT,
            "saved": unix_time(),
            "clock_mu": self.rtio.wall,
            "switches": self.trap.switches,
            "attenuators": self.urukul.attenuators,
            "dds": [(chip.running, chip.active) for chip in self.urukul.chips],
        }
        partial = self._state_file.with_name(f"{self._state_file.name}.{os.getpid()}")
        partial.write_text(json.dumps(state))
        partial.replace(self._state_file)

    def _seed_shots(self) -> None:
        # The clock is part of the seed, so that a process that carries on does not repeat earlier shots.
        seeds = random.Random(f"shots {self.seed} {self.rtio.wall}")
        of_ions = [ion.random for ion in self.ions]
        of_detectors = [counter.detector.random for counter in self._counters]
        generators: list[Any] = [*of_ions, *of_detectors, self._timestamps.random]
        for generator in generators:
            generator.seed(seeds.getrandbits(32))


def _tone(frequency: float, amplitude: float, attenuation: float) -> Tone:
    frequency = round(frequency * FTW_PER_HZ) / FTW_PER_HZ
    return Tone.behind(attenuation, frequency, round(amplitude * FULL_SCALE) / FULL_SCALE)
