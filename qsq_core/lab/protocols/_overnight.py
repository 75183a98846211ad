"""Runs a cycle of recalibration as one link of a chain: publishes its verdict, and submits the next."""

import logging
from collections.abc import Callable

from qsq_core.data.record import Cycle
from qsq_core.lab.calibration import DEFAULT_EVERY, DEFAULT_WINDOW, Schedule, submit_successor
from qsq_core.lab.experiment import QsqExperiment, results_logger
from qsq_core.lab.protocols._cycle_log import CycleLog

logger = logging.getLogger(__name__)


class Overnight:
    """With `repeat`, a cycle starts `every` so many minutes while the local time is in `window`."""

    def __init__(self, *, repeat: bool, every: float = DEFAULT_EVERY, window: str = DEFAULT_WINDOW) -> None:
        self._repeat, self._window = repeat, window
        self._schedule = Schedule.parse(every, window)

    def run(self, experiment: QsqExperiment, cycle: Callable[[], None]) -> bool:
        """Call `cycle`, which runs a `Recalibration`, unless it must wait. Says whether it was called."""
        if self._repeat and not self._schedule.is_open(experiment.now()):
            results_logger.info("No shots were taken: the next cycle waits for the window %s.", self._window)
            self._carry_on(experiment, self._schedule.first_open(experiment.now()))
            return False
        try:
            cycle()
        except Exception:
            self._conclude(experiment)
            raise
        self._conclude(experiment)
        return True

    def _conclude(self, experiment: QsqExperiment) -> None:
        cycle, log = Cycle.of(experiment.recorder.run), CycleLog(experiment)
        failures = log.publish(cycle)
        if cycle.outcome != "terminated":
            self._carry_on(experiment, self._schedule.next_due(cycle.time, experiment.now(), failures))
        if hasattr(experiment, "dashboard"):
            experiment.dashboard.show_verdict(
                "certified" if cycle.kind.in_spec else cycle.outcome, str(cycle)
            )
        if cycle.kind.failure:
            logger.warning(cycle)
            log.withdraw(cycle.reason)

    def _carry_on(self, experiment: QsqExperiment, due: float) -> None:
        # A request may have come after the last block. artiq_run's scheduler cannot be asked.
        terminated = getattr(experiment.scheduler, "check_termination", lambda: False)
        if self._repeat and not terminated():
            submit_successor(experiment.scheduler, due)
