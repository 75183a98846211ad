"""The calibration store on ARTIQ's persistent datasets.

ARTIQ writes one dataset at a time, and people edit the single datasets by hand. So the write of the
record is the commit point, and the single datasets are brought into line afterwards. The master saves all
changed datasets in one transaction, so its disk too only ever holds a state between two of these writes.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial, wraps
from numbers import Integral, Real
from typing import Any, Concatenate, ParamSpec, TypeVar

from qsq_core.base import InputError, require_positive
from qsq_core.data.record import READOUT, RECORD_KEY, TUNED, Entry, Record, Verdict
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration._datasets import DatasetAccess

# Every reader fetches the whole record. Older entries remain in the result files of their runs.
KEPT_ENTRIES = 200
_ION_THRESHOLDS = "qsq.ion_thresholds"


class CalibrationChanged(InputError):
    """Someone changed a setting after a run had read it. Nothing was written."""


_P = ParamSpec("_P")
_T = TypeVar("_T")


def _in_turn(change: Callable[Concatenate["Store", _P], _T]) -> Callable[Concatenate["Store", _P], _T]:
    @wraps(change)
    def alone(store: "Store", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        with store._turn():
            return change(store, *args, **kwargs)

    return alone


class Store:
    """`get(key)` gives a dataset or None; `put(key, value, unit)` writes a persistent one.

    Each change reads and writes within one `turn()`.
    """

    def __init__(
        self,
        get: Callable[[str], Any],
        put: Callable[[str, Any, str | None], None],
        turn: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self._get = get
        self._put = put
        self._turn = turn

    @classmethod
    def of(cls, experiment: Any) -> "Store":
        return cls.on(DatasetAccess.of(experiment))

    @classmethod
    def on(cls, datasets: DatasetAccess, *, from_outside: bool = False) -> "Store":
        """`from_outside` is for a command, which the scheduler does not keep apart from the runs."""
        return cls(datasets.get, datasets.persist, partial(datasets.turn, from_outside))

    def read(self) -> tuple[Record, dict[str, Any]]:
        """The record, and the tuned values in force: hand edits included, half a commit never.

        A setting that was never written is left out. Hand edits are passed on unchecked.
        """
        while True:
            text = self._get(RECORD_KEY)
            record = Record() if text is None else Record.from_json(text)
            singles = self._singles(record)
            if self._get(RECORD_KEY) == text:  # or else another pipeline has committed meanwhile
                break
        edited = {name: value for name, value in singles.items() if value != record.replacing.get(name)}
        return record, {**(record.entries[-1].values if record.entries else {}), **edited}

    def tuned_values(self) -> dict[str, Any]:
        return self.read()[1]

    @_in_turn
    def keep_in(self, datasets: Mapping[str, str]) -> None:
        """Let these settings live in the lab's own `datasets`, by name, and all others in `qsq.<name>`.

        A lab's dataset keeps its value. A setting that returns to `qsq.<name>` brings its value along.
        """
        record, values = self.read()
        if record.replacing:
            self._write(record, values)
        returning = [name for name in record.datasets.keys() - datasets.keys() if name in values]
        self._write(replace(record, datasets=dict(datasets)), {name: values[name] for name in returning})

    @_in_turn
    def commit(
        self,
        changes: Mapping[str, Any],
        *,
        based_on: Mapping[str, Any],
        source: str,
        time: float,
        rid: int | None,
        verdict: Verdict | None = None,
    ) -> Entry:
        """Make `changes` current as one unit, or raise CalibrationChanged.

        `based_on` has every tuned value as the run read it. With no `verdict` the standing one is kept; it
        survives a change of the readout, on which a certificate of a lone ion does not depend, and no other.
        Both mappings may also have the "ion_thresholds".
        """
        record, values = self.read()
        before = {name: based_on[name] for name in TUNED}
        changed = [record.key(name) for name in values if values[name] != before[name]]
        thresholds = self._ion_thresholds()
        changed += [_ION_THRESHOLDS] * (based_on.get("ion_thresholds", thresholds) != thresholds)
        if changed:
            raise CalibrationChanged(
                f"{', '.join(changed)} changed during the run; the change was kept and nothing was committed"
            )
        after = {name: _plain(changes.get(name, before[name])) for name in TUNED}
        for name, value in after.items():
            require_positive(name, value)
        entry = Entry(
            number=_next(record.entries),
            time=time,
            rid=rid,
            source=source,
            values=after,
            certificate=verdict.certificate if verdict else None,
            ion_thresholds=changes.get("ion_thresholds", thresholds),
        )
        if verdict is None and record.verdict:
            readout = {name: after[name] for name in READOUT if name in changes and record.verdict.ions == 1}
            verdict = replace(record.verdict, settings={**record.verdict.settings, **readout})
        return self._append(record, before, entry, verdict)

    @_in_turn
    def mark(self, verdict: Verdict, instead_of: Verdict | None = None) -> None:
        """Replace the verdict, or only a given one, and keep the values. This also finishes a torn commit."""
        record, values = self.read()
        if instead_of in (None, record.verdict):
            may_be_stale = record.replacing or record.datasets
            self._write(replace(record, verdict=verdict), values if may_be_stale else {})

    @_in_turn
    def rollback(self, number: int | None, *, time: float) -> Entry:
        """Make an earlier entry's values current again: by default, the last that differ from today's."""
        record, values = self.read()
        if number is None:
            today = values, self._ion_thresholds()
            wanted = [entry for entry in record.entries if (entry.values, entry.ion_thresholds) != today]
            if not wanted:
                raise InputError("there is no earlier calibration to go back to")
        else:
            wanted = [entry for entry in record.entries if entry.number == number]
            if not wanted:
                raise InputError(f"there is no calibration entry {number}; `qsq status` lists the entries")
        earlier = wanted[-1]
        verdict = Verdict(
            time=time,
            rid=None,
            valid=False,
            reason=f"Entry {earlier.number} was restored, and has not been certified since.",
        )
        entry = Entry(
            number=_next(record.entries),
            time=time,
            rid=None,
            source=f"rollback to {earlier.number}",
            values=earlier.values,
            certificate=earlier.certificate,
            ion_thresholds=earlier.ion_thresholds,
        )
        return self._append(record, values, entry, verdict)

    def _append(
        self, record: Record, before: Mapping[str, Any], entry: Entry, verdict: Verdict | None
    ) -> Entry:
        entries = record.entries
        thresholds = self._ion_thresholds()
        held = [(each.values, each.ion_thresholds) for each in (entry, *entries[-1:])]
        if (before, thresholds) not in held and all(map(_is_number, before.values())):
            # Values that no entry holds yet get one, so that a rollback can return to them.
            values = {name: _plain(value) for name, value in before.items()}
            found = replace(entry, rid=None, source="hand" if entries else "initial", certificate=None)
            entries += (replace(found, values=values, ion_thresholds=thresholds),)
            entry = replace(entry, number=entry.number + 1)
        self._write(replace(record, entries=(*entries, entry)[-KEPT_ENTRIES:], verdict=verdict), entry.values)
        if entry.ion_thresholds != thresholds:
            self._put(_ION_THRESHOLDS, list(entry.ion_thresholds), None)
        return entry

    def _ion_thresholds(self) -> tuple[int, ...]:
        stored = self._get(_ION_THRESHOLDS)
        return () if stored is None else Settings(ion_thresholds=stored).ion_thresholds

    def _singles(self, record: Record) -> dict[str, Any]:
        singles = {name: self._get(record.key(name)) for name in TUNED}
        return {name: _plain(value) for name, value in singles.items() if value is not None}

    def _write(self, record: Record, values: Mapping[str, float]) -> None:
        singles = self._singles(record)
        stale = [name for name in values if singles.get(name) != values[name]]
        replacing = {name: singles[name] for name in stale if name in singles}
        self._put(RECORD_KEY, replace(record, replacing=replacing).to_json(), None)
        for name in stale:
            self._put(record.key(name), values[name], TUNED[name].unit or None)
        if replacing:
            self._put(RECORD_KEY, replace(record, replacing={}).to_json(), None)


def _next(entries: tuple[Entry, ...]) -> int:
    return entries[-1].number + 1 if entries else 1


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _plain(value: Any) -> Any:
    """A built-in number, or else text, so that whatever someone typed can be compared and stored."""
    if not _is_number(value):
        return str(value)
    return int(value) if isinstance(value, Integral) else float(value)
