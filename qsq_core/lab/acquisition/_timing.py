"""What shots cost, and the limit on the length of one."""

from qsq_core.base import InputError
from qsq_core.lab.apparatus import LIMITS, Harness, Settings
from qsq_core.theory.circuits import Circuit

# A shot cannot be paused, and the ion is not cooled during it.
MAX_SHOT_TIME = 60.0


class Costs:
    """In seconds. An apparatus that cannot work them out is timed on a few shots when the run starts."""

    def __init__(self, harness: Harness) -> None:
        self._harness = harness
        self._timed: tuple[Settings, float, float] | None = None
        # How much longer a word's slot is than a train's period. A `WordTrial` measures it.
        self.slot_excess = 0.0
        # What `select` adds to a turn in a layer. A `WordTrial` of all ions measures it.
        self.select_time = 0.0

    def note(self, settings: Settings, shot_time: float, gate_time: float) -> None:
        self._timed = settings, shot_time, gate_time
        self.of(settings)

    def of(self, settings: Settings, words: bool = False, turns: int = 1) -> tuple[float, float]:
        """The time that a shot without gates takes, and that each gate adds: in a train, or in `words`.

        Where addressed ions take `turns`, it is what a gate on each of them adds at most.
        """
        if words or turns > 1:
            shot_time, gate_time = self.of(settings)
            return shot_time, turns * (gate_time + self.slot_excess + self.select_time * (turns > 1))
        harness, apparatus = self._harness, self._harness.apparatus
        if known := apparatus.expected_times(settings):
            return known
        assert self._timed is not None
        timed, shot_time, gate_time = self._timed
        if harness.offers("set_detection_window"):
            shot_time += settings.detection_window - timed.detection_window
        if harness.offers("set_pi2_time"):
            gate_time += settings.pi2_time - timed.pi2_time
        if apparatus.replay and round(gate_time, 12) < settings.min_gate_period:
            show = LIMITS["min_gate_period"].show
            raise InputError(
                f"{harness.name}.gate lasts {show(gate_time)}, which is below qsq.min_gate_period = "
                f"{show(settings.min_gate_period)}, the shortest period that DMA is trusted to sustain: "
                "lengthen its gap"
            )
        # A hook that ignores its value must not make a cost vanish.
        return max(shot_time, 1e-6), max(gate_time, 1e-9)

    def most_gates(self, settings: Settings, words: bool = False, turns: int = 1) -> int:
        """The largest even number of gates that a shot can hold."""
        shot_time, gate_time = self.of(settings, words, turns)
        return int((MAX_SHOT_TIME - shot_time) / gate_time) // 2 * 2

    def shot_duration(self, circuit: Circuit, settings: Settings, turns: int = 1) -> float:
        """The time of the circuit's longest shot. Refuses one that is too long."""
        shot_time, gate_time = self.of(settings, circuit.is_word, turns)
        duration = shot_time + circuit.most_gates * gate_time + (circuit.row.ramsey_wait or 0.0)
        if duration > MAX_SHOT_TIME:
            raise InputError(
                f"a shot of {circuit.most_gates:,} gates would take {duration:.4g} s; "
                f"the limit is {MAX_SHOT_TIME:g} s, because the ion is not cooled during a shot"
            )
        return duration

    def typical_duration(self, circuit: Circuit, settings: Settings, turns: int = 1) -> float:
        """Time a usual shot by the plan alone: what a shot draws must not decide when it is taken."""
        unused = (circuit.most_gates - circuit.typical_gates) * self.of(settings, circuit.is_word, turns)[1]
        return self.shot_duration(circuit, settings, turns) - unused
