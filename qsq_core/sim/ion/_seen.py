"""What an ion remembers of a shot, and how the gate that was played is read from that.

The ion sees only pulses. A composite or stepped gate has several, and only the number of gates that the
experiment asked for shows where one gate ends.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.sim.ion._bloch import Dynamics, Tone, gate_matrix, turned
from qsq_core.sim.ion._parameters import Parameters

# The Rabi factor and the frequency offset that a pulse meets.
Noise = tuple[float, float]
# Pulses in a row under one noise: how many, and their mean contrast.
NoiseSpan = tuple[Noise, int, float]
# Equal pulses in a row: their tone, the DDS phase, the last one's end, their number, the pulse and the gap,
# and the turns by which each differs from that phase, if any does.
PulseRow = tuple[Tone, float, int, int, int, int, Sequence[float]]

# Of each shot. A gate with half as many pulses, or more, gets no true fidelity.
PULSES_KEPT = 128


class GatePart(NamedTuple):
    """One pulse of a gate, and the gap after it. `turns` is its phase, counted from the gate's."""

    tone: Tone
    pulse_ns: int
    gap_ns: int
    turns: float = 0.0


# The pulses of one gate. A plain gate has one.
Drive = tuple[GatePart, ...]


class SeenShot(NamedTuple):
    """A shot as the ion saw it. `rows` hold the first of its `pulses`."""

    stretches: tuple[NoiseSpan, ...]
    pulses: int
    rows: list[PulseRow]

    def first_pulses(self) -> list[GatePart]:
        """Return the pulses that were kept, each with the DDS's phase. The last is given no gap."""
        timed = [
            (end - (count - 1 - index) * (pulse + gap), tone, pulse, phase + (turns[index] if turns else 0))
            for tone, phase, end, count, pulse, gap, turns in self.rows
            for index in range(min(count, PULSES_KEPT))
        ][:PULSES_KEPT]
        starts = [end - pulse for end, _, pulse, _ in timed[1:]] + [timed[-1][0]]
        return [
            GatePart(tone, pulse, start - end, phase)
            for (end, tone, pulse, phase), start in zip(timed, starts, strict=True)
        ]


def pulses_per_gate(gates: Sequence[int], seen: Sequence[SeenShot]) -> int | None:
    """Return how many pulses make a gate, if `seen` ends with shots of these numbers of `gates`."""
    gates = [count for count in gates if count]
    pulses = [shot.pulses for shot in seen if shot.pulses][-len(gates) :]
    if not gates or len(pulses) != len(gates):
        return None
    each = pulses[0] // gates[0]
    return each if pulses == [each * count for count in gates] else None


def composite_gate(shot: SeenShot, pulses: int) -> tuple[Drive, float]:
    """Return the first gate of a shot of several, and the phase of its first pulse."""
    parts = shot.first_pulses()[:pulses]
    return tuple(part._replace(turns=(part.turns - parts[0].turns) % 1) for part in parts), parts[0].turns


def gate_matrices(
    drive: Drive, parameters: Parameters, rabi_factors: Any, offsets: Any, phases: Sequence[float]
) -> list[NDArray[np.float64]]:
    """Return the linear part of a whole gate under each noise, for each of the DDS's `phases`."""
    gates: list[Any] = [np.eye(3)] * len(phases)
    for tone, pulse_ns, gap_ns, turns in drive:
        pulse = gate_matrix(Dynamics.under(tone, parameters, rabi_factors, offsets), pulse_ns, gap_ns)
        gates = [
            turned(pulse, parameters.axis(phase + turns)) @ gate
            for phase, gate in zip(phases, gates, strict=True)
        ]
    return gates


def survivals(drive: Drive, parameters: Parameters, rabi_factors: Any) -> NDArray[np.float64]:
    """Return the chance that the ion does not leak in one gate. Having leaked, it has no fidelity left."""
    lit = sum(bool(part.tone.drive) for part in drive)
    return np.where(rabi_factors, (1 - parameters.leakage) ** lit, 1.0)
