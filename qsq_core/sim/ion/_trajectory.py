"""A ⁴⁰Ca⁺ ion that sees only timed changes of light, and answers only with photons.

In S₁/₂ the state is the qubit's Bloch vector. Jumps to and from the D levels are drawn at random, so each
shot is one quantum trajectory. Times are integer nanoseconds. This is the simulator's hot path: it keeps to
plain Python numbers.
"""

import math
import random
from collections import Counter
from statistics import fmean

from qsq_core.sim.ion._bloch import NS, Dynamics, Tone, train_propagator, true_gate
from qsq_core.sim.ion._conditions import Surroundings
from qsq_core.sim.ion._detector import Detector
from qsq_core.sim.ion._parameters import COOL, PUMP, QUENCH, RAMAN, REPUMP, SHELVE, Parameters

# SHELVED and PUMPED are the sublevels of D₅/₂ that 729 nm light reaches from |0⟩ and from |1⟩.
GROUND, SHELVED, PUMPED, D_THREE_HALVES, ABSENT = range(5)

_OPTICAL_RATE = 1e6  # per second, for every process that resonant dipole light drives
_BRANCHING_TO_D = 0.06  # of the decays of a P level
_PHOTONS_TO_PUMP = 3
_Z_AFTER_D = 1 / 3  # an ion back from D₅/₂ is in |0⟩ two times in three
_FIDELITY_SAMPLES = 200


class Ion:
    def __init__(self, parameters: Parameters, surroundings: Surroundings, detector: Detector) -> None:
        self._parameters = parameters
        self._surroundings = surroundings
        self._detector = detector
        self.random = random.Random()
        self.time = 0
        self.switches = 0
        self.level = GROUND
        self.x = self.y = self.z = 0.0
        self._raman = self._tone_729 = Tone(0.0, 0.0)
        self._exposure_729 = 0
        self._rabi_jitter = 1.0
        # The last Raman pulse as (duration, end), while no other light has come since.
        self._last_pulse: tuple[int, int] | None = None
        self._pulse_start = 0
        self._gate: tuple[Tone, int, int] | None = None
        self._gate_history: Counter[Dynamics] = Counter()
        self._refresh()

    def switch(self, time: int, beam: int, on: bool) -> None:
        if on == bool(self.switches & beam):
            return
        self.advance(time)
        self.switches ^= beam
        if beam == RAMAN:
            if on:
                self._start_pulse(time)
            else:
                self._last_pulse = (time - self._pulse_start, time)
            return
        self._last_pulse = None
        if beam == SHELVE:
            self._finish_729_pulse()
        elif beam == COOL and not on and self._parameters.rabi_noise:
            self._rabi_jitter = self.random.gauss(1, self._parameters.rabi_noise)
            self._refresh()

    def tune(self, time: int, beam: int, tone: Tone, phase_jump: float) -> None:
        """Change the DDS output behind `beam`. `phase_jump` is in turns."""
        self.advance(time)
        if beam == SHELVE:
            self._finish_729_pulse()
            self._tone_729 = tone
            return
        self._precess(-math.tau * phase_jump, 1.0)
        if tone != self._raman:
            self._raman = tone
            self._refresh()

    def is_dark(self) -> bool:
        """Whether `train` applies: all light is off and nothing is counting."""
        return not self.switches and self._detector.counter is None

    def train(self, time: int, pulses: int, pulse_ns: int, gap_ns: int) -> None:
        """Apply equal Raman pulses at once, with the effect that their switch events would have."""
        self.advance(time)
        self._start_pulse(time)
        if pulses > 1:
            self._note_gate(pulse_ns, gap_ns)
        end = time + pulses * (pulse_ns + gap_ns) - gap_ns
        if self.level == GROUND:
            self._apply(train_propagator(self._dynamics, pulses, pulse_ns, gap_ns))
            self.time = end
        self._last_pulse = (pulse_ns, end)

    def advance(self, time: int) -> None:
        """Evolve under the present light."""
        start = self.time
        if time <= start:
            return
        self.time = time
        light = self.switches & self._working_beams
        # With 854 nm on, D₅/₂ empties faster than 729 nm light fills it.
        if light & SHELVE and not light & QUENCH:
            self._exposure_729 += time - start
        in_ground = time - start if self.level == GROUND else self._wait_for_ground(light, time - start)
        fluorescing = self._evolve_ground(light, in_ground) if in_ground else 0
        if self._detector.counter is not None:
            self._detector.expose(start, time - fluorescing, time)
        if time >= self._valid_until:
            self._refresh()

    def true_fidelity(self) -> float | None:
        """Of the gate in the latest train, averaged over the drift since that gate was first played."""
        if self._gate is None:
            return None
        _, pulse_ns, gap_ns = self._gate
        history = list(self._gate_history.items())
        sample = history[:: math.ceil(len(history) / _FIDELITY_SAMPLES)]
        fidelities = [true_gate(dynamics, pulse_ns, gap_ns).fidelity for dynamics, _ in sample]
        return fmean(fidelities, [weight for _, weight in sample])

    def forget_gate(self) -> None:
        self._gate = None

    def _refresh(self) -> None:
        conditions = self._surroundings.at(self.time * NS)
        conditions = conditions._replace(rabi_factor=conditions.rabi_factor * self._rabi_jitter)
        self._dynamics = Dynamics.under(self._raman, self._parameters, conditions)
        self._working_beams = conditions.working_beams
        self._valid_until = conditions.valid_until / NS
        if not conditions.ion_present:
            self.level = ABSENT
        elif self.level == ABSENT:
            self._enter_ground(0.0)

    def _start_pulse(self, time: int) -> None:
        self._pulse_start = time
        if self._last_pulse is not None:
            duration, end = self._last_pulse
            self._note_gate(duration, time - end)

    def _note_gate(self, pulse_ns: int, gap_ns: int) -> None:
        gate = (self._raman, pulse_ns, gap_ns)
        if gate != self._gate:
            self._gate = gate
            self._gate_history.clear()
        self._gate_history[self._dynamics] += 1

    def _wait_for_ground(self, light: int, duration: int) -> int:
        """Let the D levels empty. Returns the part of `duration` that is left once the ion is in S₁/₂."""
        while self.level != ABSENT:
            upper = self.level != D_THREE_HALVES
            driven = light & (QUENCH if upper else REPUMP)
            rate = _OPTICAL_RATE if driven else 1 / self._parameters.lifetime
            duration -= int(self.random.expovariate(rate * NS))
            if duration <= 0:
                break
            if upper and driven and self.random.random() < _BRANCHING_TO_D:
                self.level = D_THREE_HALVES
            else:
                self._enter_ground(_Z_AFTER_D if upper else 0.0)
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
            settled = 0.0 if light & COOL else 1 - 2 * self._parameters.pumping_error
            self.x = self.y = 0.0
            self.z = settled + (self.z - settled) * left
            return duration if light & COOL and light & REPUMP else 0
        if light & RAMAN:
            self._apply(train_propagator(self._dynamics, 1, duration, 0))
        elif self.x or self.y:
            dynamics = self._dynamics
            self._precess(dynamics.detuning * duration * NS, math.exp(-dynamics.dephasing * duration * NS))
        return 0

    def _finish_729_pulse(self) -> None:
        if not self._exposure_729:
            return
        parameters = self._parameters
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
        rabi = drive * math.pi / self._parameters.pi_time_729
        generalised = math.hypot(rabi, math.tau * (frequency - resonance))
        return (rabi / generalised * math.sin(generalised * self._exposure_729 * NS / 2)) ** 2

    def _enter_ground(self, z: float) -> None:
        self.level = GROUND
        self.x, self.y, self.z = 0.0, 0.0, z

    def _precess(self, angle: float, shrink: float) -> None:
        cos, sin = shrink * math.cos(angle), shrink * math.sin(angle)
        self.x, self.y = cos * self.x - sin * self.y, sin * self.x + cos * self.y

    def _apply(self, matrix: tuple[float, ...]) -> None:
        xx, xy, xz, yx, yy, yz, zx, zy, zz = matrix
        x, y, z = self.x, self.y, self.z
        self.x = xx * x + xy * y + xz * z
        self.y = yx * x + yy * y + yz * z
        self.z = zx * x + zy * y + zz * z
