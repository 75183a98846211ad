"""Runs a cycle of recalibration as one link of a chain: publishes its verdict, and submits the next."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from qsq_core.data.record import DEFAULT_EVERY, DEFAULT_WINDOW, WAITING_KEY, Cycle, Schedule, to_json
from qsq_core.lab.calibration import DatasetAccess, Plan, Standing, chain_of, write_plan, write_stop
from qsq_core.lab.experiment import QsqExperiment, log_cycle, results_logger
from qsq_core.lab.protocols._cycle_log import CycleLog


class Overnight:
    """Publishes the verdict of a `Recalibration`, and can submit the experiment again for the next cycle.

    The experiment needs the arguments `target_fidelity` and `confidence`. See docs/scheduling.md.

    Args:
        repeat: Whether each cycle submits the next.
        every: Minutes from the start of one cycle to the start of the next.
        window: Repeated cycles start only between these local times. "00:00-00:00" is the whole day.

    `repository/recalibrate.py` shows it in use.
    """

    def __init__(self, *, repeat: bool, every: float = DEFAULT_EVERY, window: str = DEFAULT_WINDOW) -> None:
        self._repeat, self._window = repeat, window
        self._schedule = Schedule.parse(every, window)

    def run(self, experiment: QsqExperiment, cycle: Callable[[], None]) -> bool:
        """Play one cycle, unless the chain was stopped or must wait for its window. Call this in `run`.

        Args:
            experiment: The experiment that is running.
            cycle: What plays the `Recalibration`; usually `super().run`.

        Returns:
            Whether the cycle was played. If not, there is nothing to analyse.
        """
        log = CycleLog(experiment)
        earlier = log.catch_up()
        link = _Link(experiment) if self._repeat else None
        if link and not self._begin(link, earlier, experiment.now()):
            return False
        try:
            try:
                cycle()
            except Exception:
                # ARTIQ skips `analyze`, which logs the verdict otherwise.
                log_cycle(self._conclude(experiment, log, link))
                raise
            self._conclude(experiment, log, link)
        except Exception:
            log.note_if_orphaned()
            raise
        return True

    def _begin(self, link: "_Link", earlier: Sequence[Cycle], now: float) -> bool:
        if link.was_stopped(earlier):
            results_logger.info("No shots were taken: the chain has been stopped.")
            return False
        if not self._schedule.is_open(now):
            results_logger.info("No shots were taken: the next cycle waits for the window %s.", self._window)
            link.wait(self._schedule.first_open(now))
            return False
        link.begin(self._schedule.next_due(now, now, 0))
        return True

    def _conclude(self, experiment: QsqExperiment, log: CycleLog, link: "_Link | None") -> Cycle:
        cycle = Cycle.of(experiment.recorder.run)
        failures = log.publish(cycle)
        try:
            if cycle.kind.failure:
                log.withdraw(cycle.reason)
        finally:
            if link:
                due = self._schedule.next_due(cycle.time, experiment.now(), failures)
                log.amend(**link.conclude(cycle, due, failures))
        if hasattr(experiment, "dashboard"):
            experiment.dashboard.show_verdict(
                "certified" if cycle.kind.in_spec else cycle.outcome, str(cycle)
            )
        return cycle


class _Link:
    """A run's part in the stored schedule. One that bears no chain's name begins a chain."""

    def __init__(self, experiment: QsqExperiment) -> None:
        self._scheduler, self._now = experiment.scheduler, experiment.now
        self._datasets, self._archive = DatasetAccess.of(experiment), experiment.set_dataset
        # A scheduler with a clock of its own plays in simulated time, which makes nothing overdue in ours.
        self._in_real_time = not hasattr(self._scheduler, "now")
        scheduler, stored = self._scheduler, self._standing().plan
        if stored and stored.chain == chain_of(scheduler.expid):
            self._plan = stored
        else:
            self._plan = Plan.of(scheduler.pipeline_name, scheduler.expid, scheduler.priority, self._now())

    def was_stopped(self, earlier: Sequence[Cycle]) -> bool:
        """Tell whether the chain was stopped. Look in the files too, since a killed master forgets."""
        plan = self._plan
        for cycle in earlier if plan.revivals else ():
            deleted = cycle.outcome == "terminated" and cycle.rid == plan.vanished
            if cycle.time >= plan.since and (cycle.stopped or deleted):
                write_stop(self._datasets, plan, self._now(), f"RID {cycle.rid} was terminated or deleted")
        return self._is_stopped()

    def begin(self, due: float) -> None:
        if self._is_alone():
            write_plan(self._datasets, replace(self._plan.expecting(due), running=self._scheduler.rid))

    def wait(self, opening: float) -> None:
        # A cycle that the night has missed stays overdue until one is played.
        missed = self._now() > self._plan.deadline
        plan = self._plan if missed else self._plan.expecting(opening)
        if not self._heeds_termination(False) and self._hand_on(plan, opening) and self._in_real_time:
            times = {"time": self._now(), "due": plan.due, "deadline": plan.deadline}
            self._archive(WAITING_KEY, to_json(times))

    def conclude(self, cycle: Cycle, due: float, failures: int) -> dict[str, Any]:
        """Hand the chain on to the next cycle. Return when that is due, or whether the chain has stopped."""
        terminated = self._heeds_termination(cycle.outcome == "terminated")
        plan = replace(self._plan.expecting(due), failures=failures)
        if not terminated and self._hand_on(plan, due) and self._in_real_time:
            return {"due": plan.due, "deadline": plan.deadline}
        return {"due": None, "deadline": None, "stopped": self._is_stopped()}

    def _heeds_termination(self, terminated: bool) -> bool:
        # A request may have come after the last block. artiq_run's scheduler cannot be asked.
        terminated = terminated or getattr(self._scheduler, "check_termination", lambda: False)()
        if terminated and self._is_alone() and not self._is_stopped():
            write_stop(self._datasets, self._plan, self._now(), f"RID {self._scheduler.rid} was terminated")
        return terminated

    def _hand_on(self, plan: Plan, starts: float) -> bool:
        """Submit this run again, unless another run is already there to carry the chain on."""
        if self._is_stopped() or not self._is_alone():
            return False
        self._scheduler.submit(expid=dict(plan.expid), due_date=starts)
        write_plan(self._datasets, replace(plan, starts=starts, running=None, revivals=0, vanished=None))
        return True

    def _is_alone(self) -> bool:
        return set(self._standing().carriers(self._scheduler.get_status())) <= {self._scheduler.rid}

    def _is_stopped(self) -> bool:
        return self._standing().has_stopped(self._plan.expid)

    def _standing(self) -> Standing:
        return Standing.read(self._datasets.get)
