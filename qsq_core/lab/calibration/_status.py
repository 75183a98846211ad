"""What other experiments ask of the calibration: its values, whether they are valid, and how old they are."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qsq_core.data.record import TUNED, Record
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration._store import Store

# A verdict lapses when one of these changes.
_CERTIFIED_SETTINGS = (*TUNED, "raman_attenuation", "gate_gap")


@dataclass(frozen=True)
class Calibration:
    """The tuned settings in force, in SI units.

    `valid` means that the latest cycle certified exactly these values to its target, and `reason` says so, or
    why not. `age` is in seconds: since that cycle if they are valid, or else since they were committed, and
    infinite for values that never were.
    """

    values: Mapping[str, float]
    valid: bool
    age: float
    reason: str


def current_calibration(experiment: Any) -> Calibration:
    """The calibration as an ARTIQ experiment sees it now. Call this in `run`, and again after a pause."""
    try:
        clock = getattr(experiment.get_device("scheduler"), "now", time.time)
    except Exception:  # artiq_browser has no scheduler, and each ARTIQ says so with another error
        clock = time.time
    record, tuned = Store.of(experiment).read()
    settings = Settings.read(lambda key: experiment.get_dataset(key, None, archive=False), tuned)
    return assess(record, settings, clock())


def assess(record: Record, settings: Settings, now: float) -> Calibration:
    values, verdict = tuned_values(settings), record.verdict
    committed = record.entries and record.entries[-1].values == values
    age = now - record.entries[-1].time if committed else math.inf
    if verdict is None:
        return Calibration(values, False, age, "Recalibrate has not checked the gate yet.")
    if changed := [name for name, value in verdict.settings.items() if getattr(settings, name) != value]:
        keys = ", ".join(f"qsq.{name}" for name in changed)
        return Calibration(values, False, age, f"{keys} changed after the gate was last checked.")
    return Calibration(values, verdict.valid, now - verdict.time if verdict.valid else age, verdict.reason)


def tuned_values(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings, name) for name in TUNED}


def certified_settings(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings, name) for name in _CERTIFIED_SETTINGS}
