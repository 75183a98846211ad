"""What the controller decides at each look at the master: to resubmit a chain, and to alert."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from qsq_core.base import InputError
from qsq_core.data.record import EXPERIMENT, duration, local_time
from qsq_core.lab.calibration._datasets import DatasetAccess
from qsq_core.lab.calibration._schedule import Plan, Runs, Standing, write_plan, write_stop
from qsq_core.lab.calibration._status import Overview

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


class Master(Protocol):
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
        self._retry_at = 0.0
        self._saved: object = None

    def look(self, master: Master, now: float) -> None:
        try:
            self._look(master, now)
        except InputError as error:
            if not error.__cause__:  # a dataset's fault, not the master's
                self._raise("invalid", f"Not valid: {error}.", now)
            raise

    def _look(self, master: Master, now: float) -> None:
        standing = Standing.read(master.datasets.get)
        status = master.call("schedule", "get_status")
        runs = standing.carriers(status)
        # A command may have changed the plan while we asked the scheduler, so read it again before acting.
        if standing.active and not runs and Standing.read(master.datasets.get) == standing:
            self._mend(master, standing, status, now)
        if not 0 <= now - (master.datasets.get(WATCH_KEY) or 0.0) < FRESH_LOOK / 3:
            master.datasets.broadcast(WATCH_KEY, now)
        self.memory.seen, self.memory.ahead = now, _ahead_of(runs, status, now)
        overview = Overview.read(master.datasets.get, now)
        plan = overview.standing.active
        self.memory.patience = plan.schedule.grace if plan else None
        # Save now. The master's own save can be 30 s away, and a kill would lose a commit or a stop.
        if (overview.record, overview.standing) != self._saved:
            master.call("dataset_db", "save")
            self._saved = overview.record, overview.standing
        cycles = [run for run in status.values() if run["expid"].get("class_name") == EXPERIMENT]
        self._judge(overview, any(run["status"] in ("running", "paused") for run in cycles), now)

    def miss(self, now: float, cause: str) -> None:
        """The master did not answer, or what it holds cannot be read."""
        seen, patience = self.memory.seen, self.memory.patience
        if patience is not None and now > seen + patience:
            since = f"{local_time(seen)}, {duration(now - seen)} ago"
            self._raise("overdue", f"Overdue. The chain was last seen at {since}: {cause}", now)

    def _mend(self, master: Master, standing: Standing, status: Runs, now: float) -> None:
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
        if plan.running is None and now < plan.starts:
            revived = plan
        else:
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

    def _accept_stop(self, master: Master, plan: Plan, now: float, reason: str) -> None:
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
        for event, message in troubles.items():
            self._raise(event, label + message, now)
        if self.memory.alerted and settled and not troubles:
            # A troubled chain that was merely stopped must not be announced as "recovered".
            given_up = plan is None and "invalid" not in self.memory.alerted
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


def _ahead_of(runs: Runs, status: Runs, now: float) -> list[int]:
    """The RIDs of the runs that keep a due cycle waiting, by occupying its pipeline."""
    waiting = [
        run["pipeline"]
        for run in runs.values()
        if run["status"] in ("prepare_done", "paused")
        or (run["status"] == "pending" and (run["due_date"] or 0) < now - FIRST_BACK_OFF)
    ]
    return [rid for rid, run in status.items() if run["status"] == "running" and run["pipeline"] in waiting]
