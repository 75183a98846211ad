"""What the controller decides at each look at the master: to resubmit a chain, and to alert."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from qsq_core.base import InputError
from qsq_core.data.record import CANNOT_SAVE, Verdict, duration, full_disk, local_time
from qsq_core.lab.calibration._datasets import DatasetAccess
from qsq_core.lab.calibration._schedule import Plan, Runs, Standing, write_plan, write_stop
from qsq_core.lab.calibration._status import Overview
from qsq_core.lab.calibration._store import Store

logger = logging.getLogger(__name__)

# The time of the latest look, by which the commands know that a controller is there.
WATCH_KEY = "qsq.live.watch"
# So many cycles in a row that fail or die are worth an alert of their own.
FAILURES_TO_ALERT = 3
# In seconds. A look that is older does not show what has happened to a run since.
FRESH_LOOK = 30.0
# A cycle that dies again and again is resubmitted after this many seconds, doubled up to its period.
FIRST_BACK_OFF = 5.0
ALERT_RETRY = 60.0
# Each submission that fails on a full disk leaves an empty file in the master's folder.
SUBMIT_RETRY = 30.0


class WatchedMaster(Protocol):
    datasets: DatasetAccess

    def call(self, target: str, method: str, *args: Any) -> Any: ...


@dataclass
class Memory:
    """What must outlast the controller, as plain values.

    `seen` is when the master last answered. `patience` is how long it may be silent, if a chain was active
    then. `ahead` has the RIDs that the cycle was waiting behind. `alerted` are the troubles announced.
    """

    seen: float = 0.0
    patience: float | None = None
    ahead: list[int] = field(default_factory=list)
    alerted: list[str] = field(default_factory=list)


class Watch:
    """`alert(event, message)` says whether the message was delivered."""

    def __init__(self, memory: Memory, alert: Callable[[str, str], bool]) -> None:
        self.memory = memory
        self._alert = alert
        self._retry_at = self._submit_at = 0.0
        self._saved: object = None

    def look(self, master: WatchedMaster, now: float) -> None:
        try:
            self._look(master, now)
        except InputError as error:
            if not error.__cause__:  # a dataset's fault, not the master's
                self._raise("invalid", f"Not valid: {error}.", now)
            raise

    def _look(self, master: WatchedMaster, now: float) -> None:
        standing = Standing.read(master.datasets.get)
        status = master.call("schedule", "get_status")
        runs = standing.carriers(status)
        # A command may have changed the plan while we asked the scheduler, so read it again before acting.
        if standing.active and not runs and Standing.read(master.datasets.get) == standing:
            with self._minding_the_disk(master, now):
                self._mend(master, standing, status, now)
        if not 0 <= now - (master.datasets.get(WATCH_KEY) or 0.0) < FRESH_LOOK / 3:
            master.datasets.broadcast(WATCH_KEY, now)
        self.memory.seen, self.memory.ahead = now, _ahead_of(runs, status, now)
        overview = Overview.read(master.datasets.get, now)
        plan = overview.standing.active
        self.memory.patience = plan.schedule.grace if plan else None
        # Save now. The master's own save can be 30 s away, and a kill would lose a commit or a stop.
        if (overview.record, overview.standing) != self._saved:
            with self._minding_the_disk(master, now):
                master.call("dataset_db", "save")
                self._saved = overview.record, overview.standing
            overview = Overview.read(master.datasets.get, now)
        cycles = standing.cycles(status).values()
        self._judge(overview, any(run["status"] in ("running", "paused") for run in cycles), now)

    @contextmanager
    def _minding_the_disk(self, master: WatchedMaster, now: float) -> Iterator[None]:
        """A master with a full disk still answers, but can neither take a run nor save its datasets."""
        try:
            yield
        except InputError as error:
            # The master sends its errors as text. These are the words of Linux, macOS and Windows.
            if not re.search("No space left|quota exceeded|not enough space", str(error)):
                raise
            self._submit_at = now + SUBMIT_RETRY
            _withdraw(master, f"{CANNOT_SAVE}: the master's disk is full ({error.__cause__}).", now)

    def miss(self, now: float, cause: str) -> None:
        """The master did not answer, or what it holds cannot be read."""
        seen, patience = self.memory.seen, self.memory.patience
        if patience is not None and now > seen + patience:
            since = f"{local_time(seen)}, {duration(now - seen)} ago"
            self._raise("overdue", f"Overdue. The chain was last seen at {since}: {cause}", now)

    def _mend(self, master: WatchedMaster, standing: Standing, status: Runs, now: float) -> None:
        plan = standing.active
        assert plan is not None
        if not standing.restarted:
            # A run that has not had its turn cannot have died, so a person has deleted it.
            watched = now - self.memory.seen < FRESH_LOOK
            still_ahead = any(status.get(rid, {}).get("status") == "running" for rid in self.memory.ahead)
            if (watched and still_ahead) or (plan.running is None and now < plan.starts):
                self._accept_stop(master, plan, now, "its waiting cycle was deleted")
                return
            if plan.running is None and not watched:
                # It may have been deleted on purpose, so do not resubmit it. Tell someone instead.
                reason = "its waiting cycle vanished while no aqctl_qsq was watching"
                self._accept_stop(master, plan, now, reason)
                self._alert(
                    "stopped", f"Stopped. The chain was ended: {reason}. qsq schedule starts it again."
                )
                return
        if now < self._submit_at:
            return
        if plan.running is None and now < plan.starts:
            revived = plan
        else:
            # A worker that cannot make its folder of results dies before any of our code can say why.
            if cause := full_disk(Path("results").absolute()):
                _withdraw(master, cause, now)
            wait = min(FIRST_BACK_OFF * (2 ** min(plan.revivals, 20) - 1), plan.schedule.period)
            vanished = (
                None if standing.restarted else plan.running if plan.running is not None else plan.vanished
            )
            revived = replace(
                plan, starts=now + wait, running=None, revivals=plan.revivals + 1, vanished=vanished
            )
        # Submit first: a plan stored without its run would look as if a person had deleted the run.
        rid = master.call(
            "schedule", "submit", plan.pipeline, plan.expid, plan.priority, revived.starts, False
        )
        write_plan(master.datasets, revived)
        cause = "The master restarted" if standing.restarted else "A cycle died"
        logger.warning("%s. The chain goes on with RID %s.", cause, rid)

    def _accept_stop(self, master: WatchedMaster, plan: Plan, now: float, reason: str) -> None:
        write_stop(master.datasets, plan, now, reason)
        logger.warning("The chain stays stopped: %s.", reason)

    def _judge(self, overview: Overview, busy: bool, now: float) -> None:
        plan, calibration = overview.standing.active, overview.calibration
        label = "Simulated data. " if overview.simulated else ""
        troubles = {}
        if plan and now > plan.deadline:
            troubles["overdue"] = overview.lapse(now)
        if plan and (count := plan.failures + plan.revivals) >= FAILURES_TO_ALERT:
            cause = calibration.reason if plan.failures else "The master's log says why."
            troubles["failing"] = f"{count} cycles in a row have failed or died. {cause}"
        # A cycle withdraws the verdict while it tunes, so only its conclusion counts.
        settled = not busy and (plan is None or (plan.running is None and not plan.revivals))
        if settled and overview.record.verdict and not calibration.valid:
            troubles["invalid"] = overview.verdict
        # The other troubles follow from this one, and last until a cycle has concluded.
        if overview.cannot_save or ("unsaved" in self.memory.alerted and not settled):
            troubles = {"unsaved": overview.verdict}
        for event, message in troubles.items():
            self._raise(event, label + message, now)
        if self.memory.alerted and settled and not troubles:
            # A troubled chain that was merely stopped must not be announced as "recovered".
            given_up = plan is None and not {"invalid", "unsaved"} & set(self.memory.alerted)
            if given_up or self._deliver("recovered", f"{label}Recovered. {overview.verdict}", now):
                self.memory.alerted = []

    def _raise(self, event: str, message: str, now: float) -> None:
        if event not in self.memory.alerted and self._deliver(event, message, now):
            self.memory.alerted.append(event)

    def _deliver(self, event: str, message: str, now: float) -> bool:
        if now < self._retry_at:
            return False
        if not (delivered := self._alert(event, message)):
            self._retry_at = now + ALERT_RETRY
        return delivered


def _withdraw(master: WatchedMaster, reason: str, now: float) -> None:
    """As a cycle does that cannot save, so that every display leads with the cause."""
    if not Overview.read(master.datasets.get, now).cannot_save:
        verdict = Verdict(time=now, rid=None, valid=False, reason=reason)
        Store.on(master.datasets, from_outside=True).mark(verdict)


def _ahead_of(runs: Runs, status: Runs, now: float) -> list[int]:
    """The RIDs of the runs that keep a due cycle waiting, by occupying its pipeline."""
    waiting = [
        run["pipeline"]
        for run in runs.values()
        if run["status"] in ("prepare_done", "paused")
        or (run["status"] == "pending" and (run["due_date"] or 0) < now - FIRST_BACK_OFF)
    ]
    return [rid for rid, run in status.items() if run["status"] == "running" and run["pipeline"] in waiting]
