"""What shots cost, and the limit on the length of one."""

from qsq_core.base import InputError
from qsq_core.lab.acquisition._requests import Request
from qsq_core.lab.apparatus import LIMITS, Apparatus, Settings

# A shot cannot be paused, and the ion is not cooled during it.
MAX_SHOT_TIME = 60.0


class Costs:
    """In seconds. An apparatus that cannot work them out is timed on a few shots when the run starts."""

    def __init__(self, apparatus: Apparatus) -> None:
        self._apparatus = apparatus
        self._timed: tuple[Settings, float, float] | None = None

    def note(self, settings: Settings, shot_time: float, gate_time: float) -> None:
        self._timed = settings, shot_time, gate_time
        self.of(settings)

    def of(self, settings: Settings) -> tuple[float, float]:
        """The time that a shot without gates takes, and that each gate adds."""
        apparatus = self._apparatus
        if known := apparatus._costs(settings):
            return known
        assert self._timed is not None
        timed, shot_time, gate_time = self._timed
        if apparatus._offers("set_detection_window"):
            shot_time += settings.detection_window - timed.detection_window
        if apparatus._offers("set_pi2_time"):
            gate_time += settings.pi2_time - timed.pi2_time
        if apparatus.replay and round(gate_time, 12) < settings.min_gate_period:
            show = LIMITS["min_gate_period"].show
            raise InputError(
                f"{apparatus._name}.gate lasts {show(gate_time)}, which is below qsq.min_gate_period = "
                f"{show(settings.min_gate_period)}, the shortest period that DMA is trusted to sustain: "
                "lengthen its gap"
            )
        # A hook that ignores its value must not make a cost vanish.
        return max(shot_time, 1e-6), max(gate_time, 1e-9)

    def longest_train(self, settings: Settings) -> int:
        """The largest even number of gates that a shot can hold."""
        shot_time, gate_time = self.of(settings)
        return int((MAX_SHOT_TIME - shot_time) / gate_time) // 2 * 2

    def shot_duration(self, request: Request) -> float:
        """Refuses a shot that is too long."""
        shot_time, gate_time = self.of(request.settings)
        duration = shot_time + request.length * gate_time + (request.ramsey_wait or 0.0)
        if duration > MAX_SHOT_TIME:
            raise InputError(
                f"a shot of {request.length:,} gates would take {duration:.4g} s; "
                f"the limit is {MAX_SHOT_TIME:g} s, because the ion is not cooled during a shot"
            )
        return duration
