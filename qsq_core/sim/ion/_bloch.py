"""The qubit's Bloch equations under the gate's light, in the frame of the DDS output. |0⟩ is at z = +1."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from qsq_core.sim.ion._parameters import NOMINAL_DRIVE, Parameters

NS = 1e-9


class Tone(NamedTuple):
    """A DDS output after its attenuator. `drive` is the amplitude relative to NOMINAL_DRIVE."""

    frequency: float
    drive: float

    @classmethod
    def behind(cls, attenuation: float, frequency: float, amplitude: float) -> "Tone":
        return cls(frequency, amplitude * 10 ** (-attenuation / 20) / NOMINAL_DRIVE)


class Dynamics(NamedTuple):
    """Rates per second. The last three act only while the gate's light is on."""

    detuning: float
    dephasing: float
    decay: float
    rabi: float
    light_shift: float
    scattering: float

    @classmethod
    def under(cls, tone: Tone, parameters: Parameters, rabi_factor: Any, frequency_offset: Any) -> "Dynamics":
        """The last two are numbers, or arrays of one shape for many gates at once."""
        optical = parameters.qubit == "optical"
        resonance = parameters.shelving_resonance if optical else parameters.raman_resonance
        decay = 1 / parameters.lifetime if optical else 0.0
        field = tone.drive * rabi_factor
        return cls(
            detuning=math.tau * (resonance + frequency_offset - tone.frequency),
            dephasing=1 / parameters.coherence_time + decay / 2,
            decay=decay,
            rabi=field * math.pi / 2 / parameters.pi2_time,
            light_shift=field**2 * math.tau * parameters.light_shift,
            scattering=field**2 * parameters.scattering_rate,
        )


class Pulses:
    """The propagators of equal pulses at equal gaps. They act on (x, y, z, 1)."""

    def __init__(self, dynamics: Dynamics, pulse_ns: int, gap_ns: int) -> None:
        self._gap = _gap(dynamics, gap_ns)
        self._trains = {1: _cached_pulse(dynamics, pulse_ns)}
        self._rows: dict[int, list[float]] = {}
        self._turned: dict[tuple[float, bool], list[float]] = {}

    def rows(self, count: int) -> list[float]:
        """From the start of the first pulse to the end of the last, as twelve plain floats."""
        if count not in self._rows:
            self._rows[count] = self._train(count)[:3].ravel().tolist()
        return self._rows[count]

    def about(self, axis: float, gap: bool = True) -> list[float]:
        """The rows of one pulse whose axis is turned by `axis` rad, with or without the gap before it."""
        if (axis, gap) not in self._turned:
            pulse = self._trains[1].dot(self._gap) if gap else self._trains[1]
            self._turned[axis, gap] = turned(pulse, axis)[:3].ravel().tolist()
        return self._turned[axis, gap]

    def _train(self, count: int) -> NDArray[np.float64]:
        if count not in self._trains:
            half = count // 2
            self._trains[count] = self._train(count - half).dot(self._gap).dot(self._train(half))
        return self._trains[count]


pulses_under = lru_cache(maxsize=512)(Pulses)


def turned(matrices: NDArray[np.float64], axis: float) -> NDArray[np.float64]:
    """The same propagators, with the pulse's axis turned about z by `axis` rad."""
    turn = np.eye(matrices.shape[-1])
    turn[:2, :2] = (math.cos(axis), -math.sin(axis)), (math.sin(axis), math.cos(axis))
    return turn @ matrices @ turn.T


def gate_matrix(dynamics: Dynamics, pulse_ns: int, gap_ns: int) -> NDArray[np.float64]:
    """The linear part of one pulse and its gap, which alone decides the fidelity."""
    return (_gap(dynamics, gap_ns) @ _pulse(dynamics, pulse_ns))[..., :3, :3]


def _pulse(dynamics: Dynamics, duration_ns: int) -> NDArray[np.float64]:
    detuning, dephasing, decay, rabi, light_shift, scattering = dynamics
    generator = np.zeros((*np.shape(rabi), 4, 4))
    generator[..., 0, 0] = generator[..., 1, 1] = -dephasing - scattering
    generator[..., 1, 0], generator[..., 0, 1] = detuning + light_shift, -detuning - light_shift
    generator[..., 2, 1], generator[..., 1, 2] = rabi, -rabi
    generator[..., 2, 2], generator[..., 2, 3] = -scattering - decay, decay
    return expm(generator * (duration_ns * NS))


_cached_pulse = lru_cache(maxsize=256)(_pulse)


def _gap(dynamics: Dynamics, duration_ns: int) -> NDArray[np.float64]:
    duration = duration_ns * NS
    turn = np.exp((1j * dynamics.detuning - dynamics.dephasing) * duration)
    left = math.exp(-dynamics.decay * duration)
    matrix = np.zeros((*turn.shape, 4, 4))
    matrix[..., 0, 0] = matrix[..., 1, 1] = turn.real
    matrix[..., 1, 0], matrix[..., 0, 1] = turn.imag, -turn.imag
    matrix[..., 2, 2], matrix[..., 2, 3], matrix[..., 3, 3] = left, 1 - left, 1
    return matrix
