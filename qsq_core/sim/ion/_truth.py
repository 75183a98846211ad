"""The truth about the gate, which no experiment can see: at one time, and over the shots played.

A fidelity is the average gate fidelity to the nearest π/2 rotation, which is what a certificate bounds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qsq_core.sim.ion._bloch import Dynamics, Tone, gate_matrix
from qsq_core.sim.ion._parameters import Parameters
from qsq_core.sim.ion._seen import (
    PULSES_KEPT,
    Drive,
    GatePart,
    Noise,
    NoiseSpan,
    SeenShot,
    composite_gate,
    gate_matrices,
    survivals,
)
from qsq_core.theory.studies import best_gauge_fidelities, best_gauge_fidelity

_BATCH = 4096
_SQRT_X = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])


class Gate(NamedTuple):
    """The truth about one pulse and the gap after it."""

    fidelity: float
    angle_error: float
    incoherent_infidelity: float


def true_gate(dynamics: Dynamics, pulse_ns: int, gap_ns: int, leakage: float) -> Gate:
    matrix = gate_matrix(dynamics, pulse_ns, gap_ns)
    rotating = max(np.linalg.eigvals(matrix), key=lambda value: value.imag)
    kept = 1 - leakage if dynamics.rabi else 1.0
    return Gate(
        fidelity=kept * best_gauge_fidelity(matrix),
        angle_error=float(np.angle(rotating)) - math.pi / 2,
        incoherent_infidelity=1 - kept * (0.5 + float(np.linalg.svd(matrix, compute_uv=False).sum()) / 6),
    )


class ShotLog:
    """The mean fidelity over shots. Each counts once, whatever its length, with the mean over its own gates.

    Only two pulses in a row show which gate is meant, so shorter shots count for the gate around them. A
    gate's contrast is the factor by which extra depolarisation shrinks the Bloch vector, and so F − 1/2.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.forget()

    def forget(self) -> None:
        self.gate: Drive | None = None
        self._is_composite, self._phase = False, 0.0
        self._shots = 0
        # In the best gauge, and in the lab's frame.
        self._fidelity_sums = np.zeros(2)
        # For each noise whose fidelity is yet to be worked out: its shots, and their sum of contrast.
        self._pending: dict[Noise, list[float]] = {}

    def note_gate(self, tone: Tone, pulse_ns: int, gap_ns: int) -> None:
        """Another gate starts the mean afresh."""
        if self.gate != ((tone, pulse_ns, gap_ns, 0.0),) and not self._is_composite:
            if self.gate is not None:
                self.forget()
            self.gate = (GatePart(tone, pulse_ns, gap_ns),)

    def note_composite(self, pulses: int, seen: Sequence[SeenShot]) -> None:
        """Hear that each gate in the shots `seen` had several `pulses`. Another gate starts afresh."""
        longest = max(seen, key=lambda shot: shot.pulses, default=None)
        gate, phase = None, 0.0
        if longest and longest.pulses > pulses and 2 * pulses < PULSES_KEPT:
            gate, phase = composite_gate(longest, pulses)
        if not self._is_composite or gate not in (None, self.gate):
            self.forget()
            self.gate, self._is_composite, self._phase = gate, True, phase
            for shot in seen:
                self.note_shot(shot.stretches)

    def note_shot(self, stretches: Sequence[NoiseSpan]) -> None:
        self._shots += 1
        pulses = len(self.gate) if self.gate else 1
        length = sum([gates for _, gates, _ in stretches])
        for noise, gates, contrast in stretches:
            sums = self._pending.setdefault(noise, [0.0, 0.0])
            sums[0] += gates / length
            sums[1] += gates / length * contrast**pulses
        if len(self._pending) >= _BATCH:
            self._work_out()

    def mean_fidelity(self, lab_frame: bool) -> float | None:
        if self.gate is None or not self._shots:
            return None
        self._work_out()
        return float(self._fidelity_sums[int(lab_frame)] / self._shots)

    def _work_out(self) -> None:
        if self.gate is None or not self._pending:
            return
        rabi_factors, offsets = np.array(list(self._pending)).T
        (gates,) = gate_matrices(self.gate, self._parameters, rabi_factors, offsets, [self._phase])
        fidelities = np.array([best_gauge_fidelities(gates), 0.5 + np.sum(gates * _SQRT_X, axis=(1, 2)) / 6])
        shots, contrasts = np.array(list(self._pending.values())).T
        kept = survivals(self.gate, self._parameters, rabi_factors)
        self._fidelity_sums += np.sum(kept * (shots / 2 + contrasts * (fidelities - 0.5)), axis=1)
        self._pending.clear()
