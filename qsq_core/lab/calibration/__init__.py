"""The calibration store, the rules for changing it, and the schedule of cycles."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.lab.calibration._rules import Decision, StepLimits, Trial, decide
    from qsq_core.lab.calibration._schedule import (
        DEFAULT_EVERY,
        DEFAULT_PRIORITY,
        DEFAULT_WINDOW,
        Schedule,
        chained_runs,
        submit_successor,
    )
    from qsq_core.lab.calibration._status import (
        Calibration,
        assess,
        certified_settings,
        current_calibration,
        tuned_values,
    )
    from qsq_core.lab.calibration._store import CalibrationChanged, Store
else:
    __getattr__, __all__ = door(__name__)
