"""What other experiments ask of the calibration: its values, whether they are valid, and how old they are."""

import json
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qsq_core.base import InputError
from qsq_core.data.record import CANNOT_SAVE, HISTORY_KEY, TUNED, Record, Scope, published_cycles
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration._datasets import DatasetAccess
from qsq_core.lab.calibration._schedule import Runs, Standing
from qsq_core.lab.calibration._store import Store

# A verdict lapses when one of these changes.
_CERTIFIED_SETTINGS = (*TUNED, "raman_attenuation", "gate_gap")


@dataclass(frozen=True)
class Calibration:
    """The tuned settings in force, and whether they are certified. `current_calibration` gives one.

    Attributes:
        values: The settings that `Recalibrate` tunes, in SI units, by their names without "qsq.".
        valid: Whether the latest cycle of `Recalibrate` certified exactly these values to its target.
        age: Seconds since that cycle, if they are valid. Otherwise, seconds since they were committed, which
            is infinite for values that never were.
        reason: A sentence that says why they are valid, or why not.
        certified: If they are valid, what the certificate was of. "four pulses" covers the phases 0, 90°,
            180° and 270° in one basis. "one gate" holds about the gate's own axis, and leaves detuning
            unchecked. Otherwise None.
        trimmed_share: The worst share of the shots, of which that certificate says nothing. None if they are
            not valid, or if the method assumed a steady gate.
        ion: If they are valid and the trap holds several ions, the one that was certified. The others were
            not checked. Otherwise None.
    """

    values: Mapping[str, float]
    valid: bool
    age: float
    reason: str
    certified: str | None = None
    trimmed_share: float | None = None
    ion: int | None = None


@dataclass(frozen=True)
class Overview:
    """All that the datasets say of the calibration and its chain. `cycles` are the published ones."""

    record: Record
    calibration: Calibration
    standing: Standing
    cycles: list[dict[str, Any]]
    simulated: bool
    ion_thresholds: tuple[int, ...] = ()

    @classmethod
    def read(cls, get: Callable[[str], Any], now: float) -> "Overview":
        record, tuned = Store(get, _read_only).read()
        thresholds: tuple[int, ...] = ()
        try:
            settings = settings_in_force(get, record, tuned)
            calibration, thresholds = assess(record, settings, now), settings.ion_thresholds
        except InputError as error:
            if error.__cause__:  # the master's failure, not a setting's
                raise
            calibration = Calibration({}, False, math.inf, f"{error}.")
        history = get(HISTORY_KEY)
        cycles = published_cycles(history)
        # The verdict of a failed cycle has no certificate to say so, but the applet's history does.
        certificate = (record.verdict and record.verdict.certificate) or {}
        simulated = certificate.get("simulation") or (cycles and json.loads(history).get("simulated"))
        return cls(record, calibration, Standing.read(get), cycles, bool(simulated), thresholds)

    @property
    def verdict(self) -> str:
        if (ion := self.calibration.ion) is not None:
            return f"Valid for ion {ion} only: the others were not checked. {self.calibration.reason}"
        return f"{'Valid' if self.calibration.valid else 'Not valid'}. {self.calibration.reason}"

    @property
    def cannot_save(self) -> bool:
        return self.record.verdict is not None and self.record.verdict.reason.startswith(CANNOT_SAVE)

    def lapse(self, now: float, runs: Runs | None = None) -> str:
        # A full disk also holds the chain up. The verdict names that cause, and so it must come first.
        if self.cannot_save and self.standing.active:
            return ""
        return self.standing.lapse(now, self.cycles[-1]["time"] if self.cycles else 0.0, runs)


def current_calibration(experiment: Any) -> Calibration:
    """The `Calibration` that is in force now. Call this in `run`, and again after each pause.

    Args:
        experiment: Any ARTIQ experiment. Its datasets are read, and none is changed.

    Example:
        >>> from artiq.experiment import EnvExperiment
        >>> from qsq_core.lab import current_calibration
        >>> class MyCircuit(EnvExperiment):
        ...     def run(self):
        ...         calibration = current_calibration(self)
        ...         self.is_fresh = calibration.valid and calibration.age < 3600
        ...         self.pi2_time = calibration.values["pi2_time"]
    """
    try:
        clock = getattr(experiment.get_device("scheduler"), "now", time.time)
    except Exception:  # artiq_browser has no scheduler, and each ARTIQ says so with another error
        clock = time.time
    record, tuned = Store.of(experiment).read()
    return assess(record, settings_in_force(DatasetAccess.of(experiment).get, record, tuned), clock())


def settings_in_force(
    get: Callable[[str], Any], record: Record, tuned: Mapping[str, Any], defaults: Mapping[str, float] = {}
) -> Settings:
    """Read each setting from the `tuned` values, or else from its dataset, or else from the `defaults`."""

    def stored(key: str) -> Any:
        name = key.removeprefix("qsq.")
        return defaults.get(name) if (value := get(record.key(name))) is None else value

    try:
        return Settings.read(stored, tuned)
    except InputError as error:
        for name, key in record.datasets.items():
            if str(error).startswith(f"qsq.{name} "):
                raise InputError(str(error).replace(f"qsq.{name}", key, 1)) from None
        raise


def assess(record: Record, settings: Settings, now: float) -> Calibration:
    values, verdict = tuned_values(settings), record.verdict
    committed = record.entries and record.entries[-1].values == values
    age = now - record.entries[-1].time if committed else math.inf
    if verdict is None:
        return Calibration(values, False, age, "Recalibrate has not checked the gate yet.")
    certified = {**verdict.settings, "ion_thresholds": verdict.ion_thresholds} if verdict.settings else {}
    if changed := [name for name, value in certified.items() if getattr(settings, name) != value]:
        keys = ", ".join(map(record.key, changed))
        return Calibration(values, False, age, f"{keys} changed after the gate was last checked.")
    if not verdict.valid:
        return Calibration(values, False, age, verdict.reason)
    # The lab's other experiments read its datasets directly, and so would play half of a commit.
    if torn := [record.datasets[name] for name in record.replacing if name in record.datasets]:
        reason = f"A commit was cut off, so {', '.join(torn)} may be out of date. The next cycle mends that."
        return Calibration(values, False, age, reason)
    scope = Scope.of(verdict.certificate)
    return Calibration(
        values, True, now - verdict.time, verdict.reason, scope.subject, scope.trimmed_share, scope.ion
    )


def tuned_values(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings, name) for name in TUNED}


def certified_settings(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings, name) for name in _CERTIFIED_SETTINGS}


def _read_only(key: str, value: Any, unit: str | None) -> None:
    raise TypeError(f"an overview cannot write {key}")
