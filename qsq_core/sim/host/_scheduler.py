"""ARTIQ's scheduling rules for one pipeline, on any clock. A paused run calls those that outrank it."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from artiq.language.core import TerminationRequested, host_only


@dataclass
class Submission:
    rid: int
    pipeline: str
    expid: dict[str, Any]
    priority: int
    due_date: float | None
    flush: bool = False
    status: str = "pending"
    termination_requested: bool = False

    @property
    def rank(self) -> tuple[int, float, int]:
        return self.priority, -(self.due_date or 0), -self.rid


class Scheduler:
    """The master's side. `execute` runs an entry to its end."""

    def __init__(self, now: Callable[[], float], execute: Callable[[Submission], Any]) -> None:
        self.now = now
        self.entries: dict[int, Submission] = {}
        self._execute = execute
        self._next_rid = 0
        self._script: list[tuple[float, Callable[[], Any]]] = []

    def submit(
        self,
        pipeline_name: str,
        expid: dict[str, Any],
        priority: int = 0,
        due_date: float | None = None,
        flush: bool = False,
    ) -> int:
        rid, self._next_rid = self._next_rid, self._next_rid + 1
        self.entries[rid] = Submission(rid, pipeline_name, deepcopy(expid), priority, due_date, flush)
        return rid

    def delete(self, rid: int) -> None:
        """A run that has started cannot be killed within one process, so it is asked to end instead."""
        self.request_termination(rid)

    def request_termination(self, rid: int) -> None:
        if rid in self.entries:
            self.entries[rid].termination_requested = True
            if self.entries[rid].status == "pending":
                del self.entries[rid]

    def get_status(self) -> dict[int, dict[str, Any]]:
        shown = ("pipeline", "expid", "priority", "due_date", "flush", "status")
        return {
            rid: {name: deepcopy(getattr(entry, name)) for name in shown}
            for rid, entry in self.entries.items()
        }

    def at(self, time: float, action: Callable[[], Any]) -> None:
        """Call `action` when the schedule is first looked at from this Unix time on."""
        self._script.append((time, action))
        self._script.sort(key=lambda step: step[0])

    def next_due(self, above: Submission | None = None) -> Submission | None:
        """The pending run that should start now, if it outranks `above`."""
        while self._script and self._script[0][0] <= self.now():
            self._script.pop(0)[1]()
        due = [entry for entry in self._pending() if (entry.due_date or 0) <= self.now()]
        best = max(due, key=lambda entry: entry.rank, default=None)
        return best if best is None or above is None or best.rank > above.rank else None

    def next_event(self) -> float | None:
        """When a pending run or a scripted action is next due."""
        times = [entry.due_date or 0 for entry in self._pending()] + [time for time, _ in self._script]
        return min(times, default=None)

    def start(self, entry: Submission) -> Any:
        entry.status = "running"
        try:
            return self._execute(entry)
        finally:
            del self.entries[entry.rid]

    def _pending(self) -> list[Submission]:
        return [entry for entry in self.entries.values() if entry.status == "pending"]


class RunScheduler:
    """The `scheduler` device of one run. Beyond ARTIQ's, it has `now`: the clock that due dates refer to."""

    def __init__(self, scheduler: Scheduler, entry: Submission) -> None:
        self._scheduler = scheduler
        self._entry = entry
        self.rid, self.pipeline_name = entry.rid, entry.pipeline
        self.expid, self.priority = entry.expid, entry.priority
        self.now = scheduler.now
        self.delete = scheduler.delete
        self.request_termination = scheduler.request_termination
        self.get_status = scheduler.get_status

    def submit(
        self,
        pipeline_name: str | None = None,
        expid: dict[str, Any] | None = None,
        priority: int | None = None,
        due_date: float | None = None,
        flush: bool = False,
    ) -> int:
        priority = self.priority if priority is None else priority
        return self._scheduler.submit(
            pipeline_name or self.pipeline_name, expid or self.expid, priority, due_date, flush
        )

    def check_pause(self, rid: int | None = None) -> bool:
        return self._scheduler.next_due(self._entry) is not None or self._entry.termination_requested

    def check_termination(self) -> bool:
        self._scheduler.next_due()
        return self._entry.termination_requested

    @host_only
    def pause(self) -> None:
        entry = self._entry
        entry.status = "paused"
        while (other := self._scheduler.next_due(entry)) and not entry.termination_requested:
            self._scheduler.start(other)
        entry.status = "running"
        if entry.termination_requested:
            entry.termination_requested = False
            raise TerminationRequested
