"""The Raman light shift, from how the gate's angle depends on the drive frequency.

The shift acts only during the pulse, so a Ramsey wait misses it, and it tilts the rotation axis, which a
certificate does not see. But detuning lengthens the rotation, by a parabola whose vertex lies near the
shifted resonance. Long trains measure the angle on both sides of it, far better than a single pulse could.
Frequencies are in hertz, and detunings are the drive's from the unshifted qubit.
"""

import math
from typing import NamedTuple

from qsq_core.theory.tuning._phase_estimation import Estimate, TuningFailed


class Pulse(NamedTuple):
    """A square pulse with a gap of free precession, half before it and half after."""

    duration: float
    gap: float
    rabi_frequency: float
    light_shift: float

    def angle_and_tilt(self, detuning: float) -> tuple[float, float]:
        """The gate's rotation angle, and the angle by which its axis leaves the equator."""
        lit_detuning = detuning - self.light_shift
        rate = math.hypot(self.rabi_frequency, lit_detuning)
        driven, free = math.pi * rate * self.duration, math.pi * detuning * self.gap
        along_z = math.sin(driven) * lit_detuning / rate
        x = math.sin(driven) * self.rabi_frequency / rate
        z = along_z * math.cos(free) + math.cos(driven) * math.sin(free)
        scalar = math.cos(driven) * math.cos(free) - along_z * math.sin(free)
        return 2 * math.atan2(math.hypot(x, z), scalar), math.atan2(z, x)

    def level_detuning(self) -> float:
        """The detuning that puts the axis on the equator. It lies between zero and the light shift."""
        # Loaded only here: it takes a third of the time of a quick `qsq analyze`.
        from scipy.optimize import brentq

        if self.light_shift == 0:
            return 0.0
        reach = math.copysign(min(abs(self.light_shift), 0.5 / self.gap), self.light_shift)
        return float(brentq(lambda detuning: self.angle_and_tilt(detuning)[1], 0, 1.001 * reach))


def probe_detuning(duration: float, gap: float) -> float:
    """Tilts the axis by about a quarter of a radian, which costs the trains only 6 % of their contrast."""
    return 1 / (16 * (duration + gap))


def fit_pulse(duration: float, gap: float, below: Estimate, above: Estimate) -> tuple[Pulse, float]:
    """The pulse with these angle errors at ∓`probe_detuning`, and the standard error of its light shift."""
    from scipy.optimize import root

    probe = probe_detuning(duration, gap)
    nominal = 1 / (4 * duration)

    def solve(error_below: float, error_above: float) -> Pulse:
        def pulse(scaled: list[float]) -> Pulse:
            return Pulse(duration, gap, float(scaled[0]) * nominal, float(scaled[1]) * nominal)

        def mismatch(scaled: list[float]) -> list[float]:
            return [
                pulse(scaled).angle_and_tilt(detuning)[0] - math.pi / 2 - error
                for detuning, error in ((-probe, error_below), (probe, error_above))
            ]

        solution = root(mismatch, [1.0, 0.0], method="lm").x
        if max(map(abs, mismatch(solution))) > 1e-8:
            raise TuningFailed("No light shift explains the angles measured on the two sides of resonance.")
        return pulse(solution)

    best = solve(below.value, above.value)
    spread = math.hypot(below.error, above.error) / 2
    return best, abs(solve(below.value + spread, above.value - spread).light_shift - best.light_shift)


def tilt_infidelity(tilt: float) -> float:
    """What a small tilt of the axis costs a π/2 gate in the laboratory's own basis."""
    return tilt**2 / 3
