"""When the next cycle is due, and when it is overdue."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from qsq_core.base import InputError, require_positive

DEFAULT_EVERY = 15.0
DEFAULT_WINDOW = "22:00-06:00"
# A fault that has been mended should not cost much more of the night.
LONGEST_BACK_OFF = 4
# In seconds. Starting a worker takes a few, and even a daily cycle should be missed within minutes.
SHORTEST_GRACE, LONGEST_GRACE = 30.0, 900.0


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

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Schedule":
        return cls.parse(arguments.get("every", DEFAULT_EVERY), arguments.get("window", DEFAULT_WINDOW))

    @property
    def grace(self) -> float:
        """How late a cycle may be, in seconds."""
        return min(max(self.period, SHORTEST_GRACE), LONGEST_GRACE)

    def is_open(self, when: float) -> bool:
        """Equal ends mean the whole day."""
        local = time.localtime(when)
        since_opening = (60 * local.tm_hour + local.tm_min - self.opens) % 1440
        return since_opening < self._open_minutes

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

    def deadline(self, due: float) -> float:
        """When a cycle is overdue. One that is due as the window closes may rightly wait for the next."""
        due = self.first_open(due)
        still_open = due + min(self.grace, 60 * self._open_minutes / 2)
        return (due if self.is_open(still_open) else self.first_open(still_open)) + self.grace

    @property
    def _open_minutes(self) -> int:
        return (self.closes - self.opens) % 1440 or 1440


def local_time(when: float, pattern: str = "%Y-%m-%d %H:%M") -> str:
    return datetime.fromtimestamp(when).astimezone().strftime(pattern)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def overdue(due: float, now: float) -> str:
    return f"Overdue. The cycle that was due at {local_time(due)}, {duration(now - due)} ago, has not begun."
