"""The stored schedule: what resubmits a chain of cycles, where the chain stands, and whether it was stopped.

Runs, commands and the controller all write the plan, and ARTIQ has no atomic update. So a stop is a dataset
of its own, which names the chain, and no late write of the plan can undo it.
"""

import json
import re
import secrets
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import PureWindowsPath
from typing import Any

from qsq_core.base import EXPERIMENTS, InputError, require_count
from qsq_core.data.record import (
    EXPERIMENT,
    Schedule,
    duration,
    local_time,
    member,
    overdue,
    require_time,
    to_json,
)
from qsq_core.lab.calibration._datasets import DatasetAccess

# Below ARTIQ's default of 0, so that anything a person submits goes first.
DEFAULT_PRIORITY = -10

PLAN_KEY, STOP_KEY = "qsq.schedule", "qsq.schedule_stop"
# Not persistent, so it is missing exactly when the master has restarted since the plan was written.
SESSION_KEY = "qsq.live.schedule"
# Each run of a chain carries the chain's name in its expid.
_CHAIN = "qsq_chain"

Runs = Mapping[int, Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The next cycle is `due`, and overdue from `deadline`. The waiting run `starts` no sooner than that.

    `running` is the RID of a cycle that has begun and not concluded. `failures` counts the failed cycles in a
    row, and `revivals` the resubmissions since one concluded. `vanished` is the RID of a running cycle that
    was resubmitted under the same master: only its result file tells whether it was killed or deleted.
    """

    pipeline: str
    expid: Mapping[str, Any]
    priority: int
    since: float
    due: float
    deadline: float
    starts: float
    running: int | None = None
    failures: int = 0
    revivals: int = 0
    vanished: int | None = None

    @classmethod
    def of(cls, pipeline: str, expid: Mapping[str, Any], priority: int, now: float) -> "Plan":
        """An `expid` that bears no chain's name is given a new one."""
        expid = {_CHAIN: secrets.token_hex(6), **expid}
        times = dict.fromkeys(("since", "due", "deadline", "starts"), now)
        plan = cls(pipeline=pipeline, expid=expid, priority=priority, **times)  # type: ignore[arg-type]
        return plan.expecting(plan.schedule.first_open(now))

    @property
    def chain(self) -> str | None:
        return chain_of(self.expid)

    @property
    def schedule(self) -> Schedule:
        return Schedule.of(self.expid["arguments"])

    def expecting(self, due: float) -> "Plan":
        return replace(self, due=due, deadline=self.schedule.deadline(due))


@dataclass(frozen=True)
class Stop:
    chain: str | None
    time: float
    reason: str


@dataclass(frozen=True)
class Standing:
    """What the datasets say of the chain of cycles.

    Attributes:
        plan: The stored schedule, if there is one.
        stop: The latest request to stop a chain, which may be an earlier chain than the plan's.
        restarted: Whether the master has restarted since the plan was written.
    """

    plan: Plan | None = None
    stop: Stop | None = None
    restarted: bool = False

    @classmethod
    def read(cls, get: Callable[[str], Any]) -> "Standing":
        return cls(_decode(PLAN_KEY, get, _plan), _decode(STOP_KEY, get, _stop), not get(SESSION_KEY))

    @property
    def active(self) -> Plan | None:
        return self.plan if self.plan and not self.has_stopped(self.plan.expid) else None

    def has_stopped(self, expid: Mapping[str, Any]) -> bool:
        return self.stop is not None and self.stop.chain == chain_of(expid)

    def cycles(self, status: Runs) -> Runs:
        """The runs in the scheduler's status that are cycles, however they were submitted."""
        begun = self.plan and self.plan.running
        return {rid: run for rid, run in status.items() if rid == begun or self._is_cycle(run["expid"])}

    def _is_cycle(self, expid: Mapping[str, Any]) -> bool:
        """Tell a cycle by its arguments or by the planned class, since a lab may rename Recalibrate."""
        planned = self.plan.expid.get("class_name") if self.plan else None
        is_planned = planned is not None and expid.get("class_name") == planned
        return is_planned or takes_cycle_arguments(expid.get("arguments") or {}) or _is_recalibrate(expid)

    def links(self, status: Runs) -> Runs:
        """The repeating cycles that have yet to submit a successor, those of a stopped chain included."""
        return {
            rid: run
            for rid, run in self.cycles(status).items()
            if run["expid"].get("arguments", {}).get("repeat")
            and run["status"] not in ("run_done", "analyzing", "deleting")
        }

    def carriers(self, status: Runs) -> Runs:
        """The runs in the scheduler's status that will carry a chain on."""
        return {rid: run for rid, run in self.links(status).items() if not self.has_stopped(run["expid"])}

    def lapse(self, now: float, last_cycle: float, runs: Runs | None = None) -> str:
        """A sentence that says that the chain has stopped or is overdue, or "" if all is well.

        `runs` is the result of `carriers`, if the scheduler could be asked.
        """
        if self.plan is None:
            return ""
        if self.stop and not self.active:
            # A lab that has gone on with single cycles need not hear of the stop for ever.
            if runs or last_cycle > self.stop.time:
                return ""
            when = f"{local_time(self.stop.time)}, {duration(now - self.stop.time)} ago"
            return f"Stopped. The chain was ended at {when}: {self.stop.reason}."
        if self.restarted if runs is None else not runs:
            cause = "the master restarted" if self.restarted else "its cycle was killed or deleted"
            return f"Stopped. No cycle is scheduled: {cause}, and no aqctl_qsq has resubmitted it."
        if now <= self.plan.deadline:
            return ""
        blocked = "" if self.plan.running is None else f" RID {self.plan.running} has not concluded."
        return overdue(self.plan.due, now) + blocked


def write_plan(datasets: DatasetAccess, plan: Plan) -> None:
    datasets.persist(PLAN_KEY, to_json({"format": 1, **asdict(plan)}), None)
    datasets.broadcast(SESSION_KEY, True)


def write_stop(datasets: DatasetAccess, plan: Plan, time: float, reason: str) -> None:
    datasets.persist(STOP_KEY, to_json({"format": 1, **asdict(Stop(plan.chain, time, reason))}), None)


def chain_of(expid: Mapping[str, Any]) -> str | None:
    return expid.get(_CHAIN)


def takes_cycle_arguments(names: Collection[str]) -> bool:
    """Tell whether an experiment with these arguments is Recalibrate, or a lab's subclass of it."""
    return {"target_fidelity", "max_frequency_step", "repeat"} <= set(names)


def _is_recalibrate(expid: Mapping[str, Any]) -> bool:
    """ARTIQ needs no class name for a file with one experiment, and no file if it is sent the content."""
    if name := expid.get("class_name"):
        return name == EXPERIMENT or _CHAIN in expid
    # A Windows path splits at either kind of slash.
    is_our_file = PureWindowsPath(expid.get("file", "")).name == EXPERIMENTS[EXPERIMENT]
    defines_it = re.search(rf"^(class {EXPERIMENT}\b|{EXPERIMENT} *=)", expid.get("content", ""), re.M)
    return _CHAIN in expid or is_our_file or bool(defines_it)


def _decode(key: str, get: Callable[[str], Any], make: Callable[[dict[str, Any]], Any]) -> Any:
    if (text := get(key)) is None:
        return None
    try:
        stored = json.loads(text)
        if member(stored, "format", int) != 1:
            raise InputError("it has another format")
        return make(stored)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the dataset {key} cannot be read ({error}). Delete it, and run qsq schedule again"
        ) from None


def _plan(stored: dict[str, Any]) -> Plan:
    expid = member(stored, "expid", dict)
    Schedule.of(member(expid, "arguments", dict))
    figures: dict[str, Any] = {
        **{name: require_time(name, stored.get(name)) for name in ("since", "due", "deadline", "starts")},
        **{name: require_count(name, stored.get(name)) for name in ("failures", "revivals")},
        **{name: member(stored, name, int, optional=True) for name in ("running", "vanished")},
    }
    return Plan(
        pipeline=member(stored, "pipeline", str),
        expid=expid,
        priority=member(stored, "priority", int),
        **figures,
    )


def _stop(stored: dict[str, Any]) -> Stop:
    time = require_time("time", stored.get("time"))
    return Stop(member(stored, "chain", str), time, member(stored, "reason", str))
