"""A ⁴⁰Ca⁺ ion that sees only timed changes of light, and answers only with photons.

In S₁/₂ the state is the qubit's Bloch vector. Jumps to and from the D levels are drawn at random, so each
shot is one quantum trajectory. Times are integer nanoseconds. This is the simulator's hot path: it keeps to
plain Python numbers.
"""

import math
import random
from collections import deque
from collections.abc import Sequence

from qsq_core.sim.ion._bloch import NS, Dynamics, Pulses, Tone, pulses_under
from qsq_core.sim.ion._conditions import Surroundings
from qsq_core.sim.ion._detector import Detector
from qsq_core.sim.ion._parameters import COOL, PUMP, QUENCH, REPUMP, SHELVE, Parameters
from qsq_core.sim.ion._seen import PULSES_KEPT, NoiseSpan, PulseRow, SeenShot
from qsq_core.sim.ion._truth import ShotLog

# SHELVED and PUMPED are the sublevels of D₅/₂ that 729 nm light reaches from |0⟩ and from |1⟩.
# SUPERPOSED is any state of the optical qubit, between |0⟩ and SHELVED.
GROUND, SUPERPOSED, SHELVED, PUMPED, D_THREE_HALVES, ABSENT = range(6)

_OPTICAL_RATE = 1e6  # per second, for every process that resonant dipole light drives
_BRANCHING_TO_D = 0.06  # of the decays of a P level
_PHOTONS_TO_PUMP = 3
_Z_AFTER_D = 1 / 3  # an ion back from D₅/₂ is in |0⟩ two times in three
_SHOTS_KEPT = 1000  # more than a block


class Ion:
    """The Raman qubit. A shot lasts from when the cooling light goes off until it is back."""

    # The level in which (x, y, z) is the qubit, and the beams that may stay on during `train`.
    _qubit_level = GROUND
    _harmless_light = 0
    _z_after_shelved = _Z_AFTER_D

    def __init__(self, parameters: Parameters, surroundings: Surroundings, detector: Detector) -> None:
        self.parameters = parameters
        self._surroundings = surroundings
        self._detector = detector
        self.random = random.Random()
        self.time = 0
        self.switches = 0
        self.level = GROUND
        self.x = self.y = self.z = 0.0
        self.gate_beam = parameters.gate_beam
        self._gate_tone = self._tone_729 = Tone(0.0, 0.0)
        self._phase = 0.0
        self._exposure_729 = 0
        self._stray = 0.0
        self.fluoresced_ns = 0
        self._blinks = bool(parameters.dark_pumping_rate or parameters.bright_pumping_rate)
        # What was drawn for this shot.
        self._rabi_jitter, self._frequency_jitter, self._shot_contrast = 1.0, 0.0, 1.0
        self._in_shot = False
        # The last gate pulse as (duration, end), while no other light has come since.
        self._last_pulse: tuple[int, int] | None = None
        self._pulse_start = 0
        self._gates_played = 0
        self._stretches: list[NoiseSpan] = []
        self._rows: list[PulseRow] = []
        self.log = ShotLog(parameters)
        # For the truth about words. Whoever reads them takes them out.
        self.latest_shots: deque[SeenShot] = deque(maxlen=_SHOTS_KEPT)
        self._refresh()

    def switch(self, time: int, beam: int, on: bool) -> None:
        if on == bool(self.switches & beam):
            return
        self.advance(time)
        self.switches ^= beam
        if beam == self.gate_beam:
            if self._stray:
                return
            if on:
                self._start_pulse(time)
            else:
                self._finish_gates(1, time - self._pulse_start, time)
            return
        self._last_pulse = None
        if beam == SHELVE:
            self._finish_729_pulse()
        elif beam == COOL:
            if on:
                self._finish_shot()
            else:
                self._start_shot()

    def tune(self, time: int, beam: int, tone: Tone, phase_jump: float) -> None:
        """Change the DDS output behind `beam`. `phase_jump` is in turns."""
        self.advance(time)
        if beam == SHELVE:
            self._finish_729_pulse()
            self._tone_729 = tone
        if beam == self.parameters.gate_beam:
            is_driven = self.switches & self.gate_beam and time > self._pulse_start and not self._stray
            if is_driven and (phase_jump or tone != self._gate_tone):
                # A step within a pulse starts the next pulse of a composite gate.
                self._finish_gates(1, time - self._pulse_start, time)
                self._start_pulse(time)
            self._precess(-self._axis_after(phase_jump), 1.0)
            self._phase = (self._phase + phase_jump) % 1
            if tone != self._gate_tone:
                self._gate_tone = tone
                self._update_dynamics()

    def aim(self, stray: float) -> None:
        """Say what the next pulses are: the ion's own (0), or this share of the field of another's."""
        if stray != self._stray:
            self._stray = stray
            self._dynamics = self._dynamics_by_stray.get(stray) or self._work_out_dynamics()

    def takes_train(self, beam: int) -> bool:
        """Whether `train` applies: `beam` drives the gate, no other light matters and nothing is counting."""
        is_dark = not self.switches & ~self._harmless_light
        return beam == self.gate_beam and is_dark and self._detector.counter is None

    def train(self, time: int, pulses: int, pulse_ns: int, gap_ns: int, turns: Sequence[float] = ()) -> None:
        """Apply equal gate pulses at once, with the effect that their switch events would have.

        `turns`, if given, has the phase of each pulse, counted from the phase that the DDS has now.
        """
        period, played = pulse_ns + gap_ns, 0
        while played < pulses:
            self.advance(time)
            if not self._stray:
                self._start_pulse(time)
            count = pulses - played
            if time + count * period > self._valid_until:
                count = max(1, int(self._valid_until - time) // period)
            if count > 1 and not self._stray:
                self.log.note_gate(self._gate_tone, pulse_ns, gap_ns)
            phases = turns[played : played + count]
            time += count * period
            played += count
            self._meet(self.gate_beam & self._working_beams)
            if self.level == self._qubit_level:
                propagators = pulses_under(self._dynamics, pulse_ns, gap_ns)
                if phases:
                    self._apply_turned(propagators, phases)
                else:
                    self._apply(propagators.rows(count))
                self.time = time - gap_ns
            if not self._stray:
                self._finish_gates(count, pulse_ns, time - gap_ns, gap_ns, phases)

    def advance(self, time: int) -> None:
        """Evolve under the present light."""
        if time <= self.time:
            return
        # Only a coherent qubit needs to follow the conditions step by step.
        while time > self._valid_until and self._is_coherent():
            self._evolve(max(self.time + 1, math.ceil(self._valid_until)))
            self._refresh()
        if time > self.time:
            self._evolve(time)
        if time >= self._valid_until:
            self._refresh()

    def true_fidelity(self, lab_frame: bool = False) -> float | None:
        """Of the gate in the latest train: the mean over the shots since that gate was first played.

        It is the fidelity to the nearest π/2 rotation, or with `lab_frame` to √X about the DDS's own axis.
        """
        return self.log.mean_fidelity(lab_frame)

    def forget_gate(self) -> None:
        self.log.forget()
        self._in_shot = False
        self._stretches = []

    def _refresh(self) -> None:
        self._conditions = conditions = self._surroundings.at(self.time * NS)
        self._update_dynamics()
        self._working_beams = conditions.working_beams
        self._valid_until = conditions.valid_until / NS
        if not conditions.ion_present:
            self.level = ABSENT
        elif self.level == ABSENT:
            self._enter_ground(0.0)

    def _update_dynamics(self) -> None:
        rabi_factor, offset = self._conditions[:2]
        self._noise = (rabi_factor * self._rabi_jitter, offset + self._frequency_jitter)
        self._dynamics_by_stray: dict[float, Dynamics] = {}
        self._dynamics = self._work_out_dynamics()

    def _work_out_dynamics(self) -> Dynamics:
        rabi_factor, offset = self._noise
        dynamics = Dynamics.under(self._gate_tone, self.parameters, rabi_factor * (self._stray or 1), offset)
        self._dynamics_by_stray[self._stray] = dynamics
        return dynamics

    def _start_shot(self) -> None:
        # Nothing is drawn for a trouble that is off, so that it leaves the photons of a seed alone.
        parameters = self.parameters
        self._in_shot = True
        self._stretches, self._rows = [], []
        if parameters.rabi_noise:
            self._rabi_jitter = self.random.gauss(1, parameters.rabi_noise)
        if parameters.frequency_noise:
            self._frequency_jitter = self.random.gauss(0, parameters.frequency_noise)
        if parameters.rabi_noise or parameters.frequency_noise:
            self._update_dynamics()
        if parameters.bad_shot_share:
            is_bad = self.random.random() < parameters.bad_shot_share
            self._shot_contrast = 1 - 2 * parameters.bad_shot_infidelity if is_bad else 1.0

    def _finish_shot(self) -> None:
        if self._in_shot or self._stretches:
            # A shot with no gate counts with the one that it would have played.
            stretches = self._stretches or [(self._noise, 1, self._shot_contrast)]
            self.log.note_shot(stretches)
            pulses = self._gates_played if self._stretches else 0
            self.latest_shots.append(SeenShot(tuple(stretches), pulses, self._rows))
        self._in_shot = False
        self._stretches = []

    def _start_pulse(self, time: int) -> None:
        self._pulse_start = time
        if self._last_pulse is None:
            self._gates_played = 0
            self._stretches, self._rows = [], []
        else:
            duration, end = self._last_pulse
            self.log.note_gate(self._gate_tone, duration, time - end)

    def _finish_gates(
        self, count: int, pulse_ns: int, end: int, gap_ns: int = 0, turns: Sequence[float] = ()
    ) -> None:
        """Note gates that have just been played, and add the errors that commute with their rotation."""
        parameters = self.parameters
        contrast = 1.0
        if self._dynamics.rabi:
            contrast, shrink = self._shot_contrast, self._shot_contrast**count
            if parameters.worsening:
                # The train's gate k, counted from 0, shrinks the Bloch vector by exp(k × rate) as well.
                rate, first = math.log1p(-2 * parameters.worsening), self._gates_played
                contrast *= math.exp(first * rate) * math.expm1(count * rate) / math.expm1(rate) / count
                shrink *= math.exp((first + (count - 1) / 2) * count * rate)
            if self.level == self._qubit_level:
                if shrink != 1:
                    self.x, self.y, self.z = self.x * shrink, self.y * shrink, self.z * shrink
                if parameters.leakage and self.random.random() >= (1 - parameters.leakage) ** count:
                    self._leak()
        if self._gates_played < PULSES_KEPT:
            kept = turns[:PULSES_KEPT]
            self._rows.append((self._gate_tone, self._phase, end, count, pulse_ns, gap_ns, kept))
        self._gates_played += count
        if self._stretches and self._stretches[-1][::2] == (self._noise, contrast):
            count += self._stretches.pop()[1]
        self._stretches.append((self._noise, count, contrast))
        self._last_pulse = (pulse_ns, end)

    def _leak(self) -> None:
        self.level = D_THREE_HALVES

    def _meet(self, light: int) -> None:
        """Called before `light` acts. The Raman qubit needs nothing here."""

    def _is_coherent(self) -> bool:
        if self.switches & (COOL | PUMP):
            return False
        return bool(
            self.switches & self.gate_beam or (self.level == self._qubit_level and (self.x or self.y))
        )

    def _evolve(self, time: int) -> None:
        start, self.time = self.time, time
        light = self.switches & self._working_beams
        self._meet(light)
        if self._blinks and light & (COOL | REPUMP | QUENCH) == COOL | REPUMP and self.level <= PUMPED:
            self._blink(start, time)
            return
        # With 854 nm on, D₅/₂ empties faster than 729 nm light fills it.
        if light & SHELVE and not light & QUENCH and self.gate_beam != SHELVE:
            self._exposure_729 += time - start
        in_ground = time - start if self.level <= SUPERPOSED else self._wait_for_ground(light, time - start)
        fluorescing = self._evolve_ground(light, in_ground) if in_ground else 0
        self.fluoresced_ns += fluorescing
        if self._detector.counter is not None:
            self._detector.expose(start, time - fluorescing, time)

    def _blink(self, start: int, end: int) -> None:
        """Let the detection light pump the ion to and fro, as it does a hyperfine qubit."""
        parameters = self.parameters
        to_bright = parameters.bright_pumping_rate + 1 / parameters.lifetime
        while start < end:
            is_bright = self.level == GROUND
            rate = parameters.dark_pumping_rate if is_bright else to_bright
            jump = start + math.ceil(self.random.expovariate(rate * NS)) if rate else end
            stop = min(jump, end)
            self.fluoresced_ns += (stop - start) * is_bright
            if self._detector.counter is not None:
                self._detector.expose(start, start if is_bright else stop, stop)
            if is_bright != (jump < end):
                self._enter_ground(0.0)
            elif is_bright:
                self.level = SHELVED
            start = stop

    def _wait_for_ground(self, light: int, duration: int) -> int:
        """Let the D levels empty. Returns the part of `duration` that is left once the ion is in S₁/₂."""
        while self.level != ABSENT:
            upper = self.level != D_THREE_HALVES
            driven = light & (QUENCH if upper else REPUMP)
            rate = _OPTICAL_RATE if driven else 1 / self.parameters.lifetime
            duration -= int(self.random.expovariate(rate * NS))
            if duration <= 0:
                break
            if upper and driven and self.random.random() < _BRANCHING_TO_D:
                self.level = D_THREE_HALVES
            else:
                z = self._z_after_shelved if self.level == SHELVED else _Z_AFTER_D
                self._enter_ground(z if upper else 0.0)
                return duration
        return 0

    def _evolve_ground(self, light: int, duration: int) -> int:
        """Returns for how long the ion fluoresced."""
        if light & (COOL | PUMP):
            left = math.exp(-_OPTICAL_RATE * NS * duration)
            if not light & REPUMP:
                trapped = 1.0 if light & COOL else (1 - self.z) / 2 * _PHOTONS_TO_PUMP * _BRANCHING_TO_D
                if self.random.random() < trapped * (1 - left):
                    self.level = D_THREE_HALVES
                    return 0
            settled = 0.0 if light & COOL else 1 - 2 * self.parameters.pumping_error
            self.x = self.y = 0.0
            self.z = settled + (self.z - settled) * left
            return duration if light & COOL and light & REPUMP else 0
        if self.level != self._qubit_level:
            return 0
        dynamics = self._dynamics
        if light & self.gate_beam:
            self._apply(pulses_under(dynamics, duration, 0).rows(1))
            return 0
        if self.x or self.y:
            self._precess(dynamics.detuning * duration * NS, math.exp(-dynamics.dephasing * duration * NS))
        if dynamics.decay:
            self.z = 1 - (1 - self.z) * math.exp(-dynamics.decay * duration * NS)
        return 0

    def _finish_729_pulse(self) -> None:
        if not self._exposure_729:
            return
        parameters = self.parameters
        from_0 = self._transfer(parameters.shelving_resonance) * (1 - parameters.shelving_error)
        from_1 = self._transfer(parameters.pumping_resonance)
        self._exposure_729 = 0
        draw = self.random.random()
        if self.level == GROUND:
            in_0, in_1 = (1 + self.z) / 2, (1 - self.z) / 2
            moved = in_0 * from_0 + in_1 * from_1
            if draw < moved:
                self.level = SHELVED if draw < in_0 * from_0 else PUMPED
            else:
                self.z = (in_0 * (1 - from_0) - in_1 * (1 - from_1)) / (1 - moved)
                self._precess(0.0, math.sqrt((1 - from_0) * (1 - from_1)) / (1 - moved))
        elif self.level == SHELVED and draw < from_0:
            self._enter_ground(1.0)
        elif self.level == PUMPED and draw < from_1:
            self._enter_ground(-1.0)

    def _transfer(self, resonance: float) -> float:
        """Rabi's formula for the 729 nm pulse that has just ended."""
        frequency, drive = self._tone_729
        if not drive:
            return 0.0
        rabi = drive * math.pi / self.parameters.pi_time_729
        generalised = math.hypot(rabi, math.tau * (frequency - resonance))
        return (rabi / generalised * math.sin(generalised * self._exposure_729 * NS / 2)) ** 2

    def _enter_ground(self, z: float) -> None:
        self.level = GROUND
        self.x, self.y, self.z = 0.0, 0.0, z

    def _precess(self, angle: float, shrink: float) -> None:
        cos, sin = shrink * math.cos(angle), shrink * math.sin(angle)
        self.x, self.y = cos * self.x - sin * self.y, sin * self.x + cos * self.y

    def _axis_after(self, turns: float) -> float:
        """By how many rad the gate's axis moves if the DDS phase moves by `turns`."""
        return self.parameters.axis(self._phase + turns) - self.parameters.axis(self._phase)

    def _apply_turned(self, propagators: Pulses, turns: Sequence[float]) -> None:
        rows = {turn: propagators.about(self._axis_after(turn)) for turn in set(turns)}
        self._apply(propagators.about(self._axis_after(turns[0]), gap=False))
        for turn in turns[1:]:
            self._apply(rows[turn])

    def _apply(self, rows: list[float]) -> None:
        xx, xy, xz, x1, yx, yy, yz, y1, zx, zy, zz, z1 = rows
        x, y, z = self.x, self.y, self.z
        self.x = xx * x + xy * y + xz * z + x1
        self.y = yx * x + yy * y + yz * z + y1
        self.z = zx * x + zy * y + zz * z + z1
