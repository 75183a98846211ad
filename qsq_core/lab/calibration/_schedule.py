"""When the next cycle is due, and keeping the chain of cycles single."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qsq_core.base import InputError, require_positive
from qsq_core.data.record import EXPERIMENT

DEFAULT_EVERY = 15.0
DEFAULT_WINDOW = "22:00-06:00"
# Below ARTIQ's default of 0, so that anything a person submits goes first.
DEFAULT_PRIORITY = -10
# A fault that has been mended should not cost much more of the night.
LONGEST_BACK_OFF = 4


@dataclass(frozen=True)
class Schedule:
    """A cycle every `period` seconds while the local clock shows a minute of the day in [opens, closes)."""

    period: float
    opens: int
    closes: int

    @classmethod
    def parse(cls, every_minutes: object, window: object) -> "Schedule":
        clock = r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*"
        match = re.fullmatch(f"{clock}[-–]{clock}", str(window).replace("24:00", "00:00"))
        if not match:
            raise InputError(f"window must be two local times such as 22:00-06:00, not {window!r}")
        every = require_positive("every", every_minutes)
        if every > 24 * 60:
            raise InputError(f"every must be at most a day, 1440 minutes, not {every_minutes}")
        hour, minute, last_hour, last_minute = map(int, match.groups())
        return cls(60 * every, 60 * hour + minute, 60 * last_hour + last_minute)

    def is_open(self, when: float) -> bool:
        """Equal ends mean the whole day."""
        local = time.localtime(when)
        since_opening = (60 * local.tm_hour + local.tm_min - self.opens) % 1440
        return since_opening < ((self.closes - self.opens) % 1440 or 1440)

    def first_open(self, when: float) -> float:
        # Walking through real minutes is right on the nights when the clock skips or repeats an hour.
        while not self.is_open(when):
            when = (when // 60 + 1) * 60
        return when

    def next_due(self, started: float, now: float, failures: int) -> float:
        """Each failure in a row doubles the wait, and counts it from the end of the cycle."""
        if failures:
            return self.first_open(now + self.period * min(2**failures, LONGEST_BACK_OFF))
        return self.first_open(max(now, started + self.period))


def chained_runs(status: Mapping[int, Mapping[str, Any]]) -> dict[int, Mapping[str, Any]]:
    """The runs in the scheduler's status that have yet to submit a successor."""
    return {
        rid: run
        for rid, run in status.items()
        if run["expid"].get("class_name") == EXPERIMENT
        and run["expid"].get("arguments", {}).get("repeat")
        and run["status"] not in ("run_done", "analyzing", "deleting")
    }


def submit_successor(scheduler: Any, due: float) -> int | None:
    """Submit this run again, unless another run is already there to carry the chain on."""
    if set(chained_runs(scheduler.get_status())) - {scheduler.rid}:
        return None
    return scheduler.submit(due_date=due)
