"""The qubit's Bloch equations under the Raman drive, in the frame of the DDS output. |0⟩ is at z = +1."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from qsq_core.sim.ion._conditions import Conditions
from qsq_core.sim.ion._parameters import NOMINAL_DRIVE, RAMAN, Parameters
from qsq_core.theory.studies import best_gauge_fidelity

NS = 1e-9


class Tone(NamedTuple):
    """A DDS output after its attenuator. `drive` is the amplitude relative to NOMINAL_DRIVE."""

    frequency: float
    drive: float

    @classmethod
    def behind(cls, attenuation: float, frequency: float, amplitude: float) -> "Tone":
        return cls(frequency, amplitude * 10 ** (-attenuation / 20) / NOMINAL_DRIVE)


class Dynamics(NamedTuple):
    """Rates per second. The last three act only while the Raman light is on."""

    detuning: float
    dephasing: float
    rabi: float
    light_shift: float
    scattering: float

    @classmethod
    def under(cls, tone: Tone, parameters: Parameters, conditions: Conditions) -> "Dynamics":
        field = tone.drive * conditions.rabi_factor if conditions.working_beams & RAMAN else 0.0
        return cls(
            detuning=math.tau * (parameters.raman_resonance + conditions.frequency_offset - tone.frequency),
            dephasing=1 / parameters.coherence_time,
            rabi=field * math.pi / 2 / parameters.pi2_time,
            light_shift=field**2 * math.tau * parameters.light_shift,
            scattering=field**2 * parameters.scattering_rate,
        )


class Gate(NamedTuple):
    """The truth about one pulse and the gap after it."""

    fidelity: float
    angle_error: float
    incoherent_infidelity: float


@lru_cache(maxsize=256)
def train_propagator(dynamics: Dynamics, pulses: int, pulse_ns: int, gap_ns: int) -> tuple[float, ...]:
    """The matrix from the start of the first pulse to the end of the last, as nine plain floats."""
    pulse = _propagator(dynamics, pulse_ns, True)
    if pulses > 1:
        pulse = pulse @ np.linalg.matrix_power(_propagator(dynamics, gap_ns, False) @ pulse, pulses - 1)
    return tuple(pulse.ravel().tolist())


def true_gate(dynamics: Dynamics, pulse_ns: int, gap_ns: int) -> Gate:
    """The average gate fidelity is to the nearest π/2 rotation, which is what a certificate bounds."""
    matrix = _propagator(dynamics, gap_ns, False) @ _propagator(dynamics, pulse_ns, True)
    rotating = max(np.linalg.eigvals(matrix), key=lambda value: value.imag)
    return Gate(
        fidelity=best_gauge_fidelity(matrix),
        angle_error=float(np.angle(rotating)) - math.pi / 2,
        incoherent_infidelity=0.5 - float(np.linalg.svd(matrix, compute_uv=False).sum()) / 6,
    )


@lru_cache(maxsize=64)
def _propagator(dynamics: Dynamics, duration_ns: int, lit: bool) -> NDArray[np.float64]:
    rabi, light_shift, scattering = dynamics[2:] if lit else (0.0, 0.0, 0.0)
    precession = dynamics.detuning + light_shift
    transverse = dynamics.dephasing + scattering
    generator = np.array(
        [[-transverse, -precession, 0], [precession, -transverse, -rabi], [0, rabi, -scattering]]
    )
    return expm(generator * (duration_ns * NS))
