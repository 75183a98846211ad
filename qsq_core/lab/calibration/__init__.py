"""The calibration store, the rules for changing it, the schedule of cycles, and the watch over them."""

from qsq_core.lab.calibration._contradiction import contradiction
from qsq_core.lab.calibration._datasets import DatasetAccess
from qsq_core.lab.calibration._rules import Decision, StepLimits, Trial, decide
from qsq_core.lab.calibration._schedule import (
    DEFAULT_PRIORITY,
    PLAN_KEY,
    SESSION_KEY,
    STOP_KEY,
    Plan,
    Runs,
    Standing,
    chain_of,
    takes_cycle_arguments,
    write_plan,
    write_stop,
)
from qsq_core.lab.calibration._status import (
    Calibration,
    Overview,
    certified_settings,
    current_calibration,
    settings_in_force,
    tuned_values,
)
from qsq_core.lab.calibration._store import CalibrationChanged, Store
from qsq_core.lab.calibration._watch import FRESH_LOOK, WATCH_KEY, Memory, Watch
