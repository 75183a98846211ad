"""Gathers the rows of a file, whichever format they came in, into the counts of each gate."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.analysis import GateCounts, doubts
from qsq_core.data.importers._benchmarking import (
    benchmarking_refusal,
    fitted_error,
    is_sequence_index,
    sign_of_benchmarking,
    speaks_of_benchmarking,
)
from qsq_core.data.importers._columns import Row
from qsq_core.data.importers._labels import Labeller, Labels, NotAQuiz, describe_labels, gate_family
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._running_totals import undo_running_totals
from qsq_core.data.importers._tally import (
    ONE_SHOT,
    Share,
    is_missing,
    names_outcomes,
    nominal_counts,
    one_shot,
    rounding_caveats,
    share_in,
    tally,
    was_measured,
)
from qsq_core.data.importers._text import count, moment
from qsq_core.data.record import MAX_IMPORTED_BLOCKS, MAX_RECORDS, quoted
from qsq_core.theory.certify import Caveat, odd_caveats
from qsq_core.theory.counts import CountRecord, ideal_outcome, pool

# Single shots are gathered into blocks, small enough for the drift check to compare them.
GATHERED_SHOTS = 25
NEVER_MEASURED = "with no counts"
_FLAGS = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


@dataclass(slots=True)
class _Block:
    place: str
    labels: Labels
    length: int
    shots: int
    wrong: int
    lost: int
    time: float | None
    round: int
    suspect: bool
    names_outcomes: bool
    shot_bytes: bytes
    is_gathered: bool

    @property
    def is_clear(self) -> bool:
        """Whether the counts have a meaning. "Right" and "wrong" have none at an odd length."""
        return self.length % 2 == 0 or self.names_outcomes


class Collector:
    """A row's values have the roles of `_columns`, and perhaps `seconds`: a time from any origin.

    `place` is where the row stands, such as "line 3". `origin` goes into the report. The `names` of the
    columns, and the `title` or other text that opens the file, help to tell benchmarking from trains.
    """

    def __init__(self, format_name: str, reading: Reading, *, is_array: bool = False) -> None:
        self.reading, self._is_array = reading, is_array
        self.origin = {"format": format_name}
        self.warnings: list[str] = []
        self.caveats: list[Caveat] = []
        self.totals: set[int] = set()
        self.names: set[str] = set()
        self.title = ""
        self._rows = 0
        self._share_fault: InputError | None = None
        self._blocks: list[_Block] = []
        self._filling: dict[tuple[Labels, int, int, bool], _Block] = {}
        self._labeller = Labeller(reading)
        self._shares: list[Share] = []
        self._aside: Counter[str] = Counter()
        self._first_aside: dict[str, str] = {}
        self._first_ignored: dict[str, str] = {}
        self._varying: dict[str, None] = {}
        self._times_are_clear = True
        self._lengths_were_drawn = False

    def add(self, place: str, row: Row, shot_bytes: bytes = b"") -> None:
        values = row.values
        if not was_measured(values):
            return self.set_aside(place, NEVER_MEASURED)
        if values.get("length") in (None, ""):
            raise InputError("the number of gates is missing")
        length = count("the number of gates", values["length"], MAX_LENGTH)
        try:
            labels = self._labeller.labels(length, row)
        except NotAQuiz as error:
            return self.set_aside(place, "of another gate or basis", str(error))
        is_one_shot = any(role in values for role in ONE_SHOT)
        counts = self._counts(place, row, is_one_shot)
        shots, wrong = tally(length, counts, self.reading)
        lost, index = (count(role, values.get(role) or 0) for role in ("lost", "round"))
        if not shots and not lost:
            return self.set_aside(place, NEVER_MEASURED)
        self._count_row()
        self.totals.add(shots)
        for name, value in row.ignored.items():
            if not is_missing(value) and self._first_ignored.setdefault(name, str(value)) != str(value):
                self._varying[name] = None
        suspect = _flag("suspect", values.get("suspect") or False)
        time, is_named = self._time(place, row), names_outcomes(counts)
        self._lengths_were_drawn |= _flag("drawn_lengths", values.get("drawnlengths") or False)
        if is_one_shot:
            shot_bytes = bytes([counts["byte"]])
        block = _Block(
            place, labels, length, shots, wrong, lost, time, index, suspect, is_named, shot_bytes, is_one_shot
        )
        if len(self._blocks) >= MAX_IMPORTED_BLOCKS:
            raise InputError(f"a file may hold {MAX_IMPORTED_BLOCKS:,} blocks of shots at most")
        return self._gather(block) if is_one_shot and not lost else self._blocks.append(block)

    def set_aside(self, place: str, kind: str, cause: str = "") -> None:
        self._count_row()
        self._aside[kind] += 1
        self._first_aside.setdefault(kind, f"{place}: {cause}" if cause else place)

    def check_room(self, rows: int) -> None:
        if self._rows + rows > MAX_RECORDS:
            raise InputError(f"a file may hold {MAX_RECORDS:,} records at most")

    def cut_off(self, line: int) -> None:
        self.caveats.append(Caveat("cut_off", f"Line {line}, the last, is cut off and was left out."))

    def finish(self) -> list[GateCounts]:
        """The counts of each gate, qubit and setting, in the order of the file."""
        indices = self._labeller.groups((block.labels, block.length, block.place) for block in self._blocks)
        groups = {key: [self._blocks[index] for index in found] for key, found in indices.items()}
        groups = self._without_benchmarking(groups)
        if self._share_fault:
            raise self._share_fault
        self.caveats += rounding_caveats(self._shares)
        usable = [key for key, blocks in groups.items() if any(b.shots and b.length % 2 == 0 for b in blocks)]
        if not usable or (self._has_only_other_gates() and self.reading.gate is None):
            raise InputError(self._why_nothing_is_left())
        for key in groups.keys() - set(usable):
            self._aside["of a gate or setting with no shots at an even length"] += len(groups[key])
        chosen = self._labeller.chosen(usable)
        is_named = len(usable) > 1 or self.reading.gate is not None or self.reading.qubit is not None
        swaps = {key: self._swapped(groups[key]) for key in chosen}
        if all(swaps.values()):
            raise InputError(swaps[chosen[0]])
        notes = (*dict.fromkeys(self.warnings), *self._notes())
        return [
            self._group(key, groups[key], (*notes, f"On {swaps[key]}.") if swaps[key] else notes, is_named)
            for key in chosen
        ]

    def _without_benchmarking(self, groups: dict[Labels, list[_Block]]) -> dict[Labels, list[_Block]]:
        """Set aside the groups that are randomised benchmarking, and refuse a file that has no others."""
        # An axis that numbers the sequences has made a group of each.
        together: dict[Labels, list[Labels]] = defaultdict(list)
        for key in groups if self.reading.sequences != "trains" else ():
            together[tuple(label for label in key if not is_sequence_index(label[0]))].append(key)
        names, varying = sorted(self.names), [*self._varying, *self._labeller.varying()]
        left, estimates, first_sign = dict(groups), [], ""
        for shared, keys in together.items():
            blocks = [block for key in keys for block in groups[key]]
            sign = "--sequences says so" if self.reading.sequences else ""
            # Rows that name their π/2 gate are trains, unless a column counts Cliffords.
            if "gate" not in self._labeller.spelled(shared) or speaks_of_benchmarking(" ".join(names)):
                sign = sign or sign_of_benchmarking(blocks, names, varying, self.title)
            if not sign:
                continue
            first_sign = first_sign or sign
            self._aside["that look like randomised benchmarking"] += len(blocks)
            for key in keys:
                del left[key]
            if error := fitted_error(blocks):
                estimates.append(f"{error} for {describe_labels(dict(shared))}" if shared else error)
        if first_sign and not left:
            raise benchmarking_refusal(first_sign, estimates)
        return left

    def _count_row(self) -> None:
        self.check_room(1)
        self._rows += 1

    def _counts(self, place: str, row: Row, is_one_shot: bool) -> dict[str, Any]:
        if is_one_shot:
            if "photons" in row.values:
                self.origin["threshold"] = f"{self.reading.threshold} photons"
            return one_shot(row.values, self.reading)
        try:
            counts, share = share_in(row.values, place) or ({}, None)
        except InputError as error:
            # Benchmarking is often kept as mean probabilities. They serve to recognise it, and for no bound.
            if (nominal := nominal_counts(row.values)) is None:
                raise
            self._share_fault = self._share_fault or InputError(f"{place}: {error}")
            return {**row.values, **nominal}
        if share is not None:
            self._shares.append(share)
        return {**row.values, **counts}

    def _gather(self, shot: _Block) -> None:
        key = shot.labels, shot.length, shot.round, shot.suspect
        block = self._filling.get(key)
        if block is None or block.shots >= GATHERED_SHOTS or abs((shot.time or 0) - (block.time or 0)) > 3600:
            self._blocks.append(shot)
            self._filling[key] = shot
        else:
            block.shots += 1
            block.wrong += shot.wrong
            block.shot_bytes += shot.shot_bytes

    def _time(self, place: str, row: Row) -> float | None:
        value = row.values.get("time")
        if value in (None, "") or not self._times_are_clear:
            return row.values.get("seconds")
        time = moment(value)
        if time is None:
            # Half of the times would put the blocks in a wrong order, so none is kept.
            self._times_are_clear = False
            for block in self._blocks:
                block.time = None
            self.warnings.append(
                f"The time {quoted(value)} on {place} is ambiguous or is not a date, so all times were "
                "ignored: blocks are taken in the order of the file, and a pause between two runs would go "
                "unnoticed. Write Unix seconds or ISO 8601."
            )
        return time

    def _has_only_other_gates(self) -> bool:
        is_other = any(kind != NEVER_MEASURED for kind in self._first_aside)
        return is_other and not any(block.length for block in self._blocks)

    def _why_nothing_is_left(self) -> str:
        causes = [first for _, first in sorted(self._first_aside.items()) if ": " in first]
        if causes and self._has_only_other_gates():
            return causes[0]
        cut = ", and its last line is cut off" if any(c.code == "cut_off" for c in self.caveats) else ""
        if not self._blocks:
            return f"the file has no counts: it holds no shots at all{cut}"
        return f"the file has no shots at an even number of gates: odd lengths have no certain outcome{cut}"

    def _notes(self) -> Iterable[str]:
        if self._aside:
            firsts = {kind: f" (first on {first.split(':')[0]})" for kind, first in self._first_aside.items()}
            kinds = (f"{rows:,} {kind}{firsts.get(kind, '')}" for kind, rows in self._aside.items())
            total = f", {self._aside.total():,} in all" if len(self._aside) > 1 else ""
            yield f"Rows set aside{total}: {'; '.join(kinds)}."
        if names := [*self._varying, *self._labeller.varying(readings=True)]:
            yield (
                f"Ignored, although it varies: {', '.join(map(quoted, names[:20]))}{'…' * (len(names) > 20)}"
                ". If such a column tells ions or settings apart, call it 'ion' or 'setting' to get a result "
                "for each value."
            )

    def _group(self, key: Labels, blocks: list[_Block], notes: tuple[str, ...], is_named: bool) -> GateCounts:
        reason = "Odd lengths have no right outcome, so their rows must count outcome 0 or 1."
        odd = odd_caveats(reason, (block.length for block in blocks if not block.is_clear))
        blocks = [block for block in blocks if block.is_clear]
        # Rows with no gates may count for several gates, so each group changes its own copies.
        blocks = list(map(copy, blocks))
        totals = [] if any(block.shot_bytes for block in blocks) else undo_running_totals(blocks)
        records = [CountRecord(b.length, b.shots, b.wrong, b.lost, b.time, b.round) for b in blocks]
        labels = self._labeller.spelled(key)
        is_bright, has_photons = self.reading.prepared == "bright", "threshold" in self.origin
        caveats = [*self.caveats, *odd, *totals]
        caveats += doubts(blocks, starts_bright=is_bright, has_photons=has_photons, is_array=self._is_array)
        # With several rounds, the analysis says so itself.
        if self._lengths_were_drawn and len({block.round for block in blocks}) == 1:
            message = "Each shot drew its length, and this file does not hold the plan. Analyse the original."
            caveats.append(Caveat("adaptive_data", message))
        if "true_fidelity" not in labels and "simulat" in labels.get("backend", "").casefold():
            caveats.append(Caveat("simulated", f"The backend is a simulator: {quoted(labels['backend'])}."))
        names = [name for name in dict.fromkeys(["gate", "qubit", *dict(key)]) if name in labels]
        origin = self.origin | {name: labels[name] for name in (*names, "backend", "run") if name in labels}
        if "gate" in labels and not is_named:
            origin["gate"] = gate_family(labels["gate"])
        if self.reading.prepared is not None:
            origin["prepared state"] = self.reading.prepared
        return GateCounts(
            records=records,
            suspect=frozenset(index for index, block in enumerate(blocks) if block.suspect),
            caveats=tuple(caveats),
            warnings=notes,
            true_fidelity=float(labels["true_fidelity"]) if "true_fidelity" in labels else None,
            origin=origin,
            labels={name: labels[name] for name in names if is_named},
        )

    def _swapped(self, blocks: Sequence[_Block]) -> str:
        """A stuck detector spoils one outcome. Only swapped labels make both wrong after so few gates."""
        short = pool(CountRecord(b.length, b.shots, b.wrong) for b in blocks if b.length in (0, 2, 4, 6))
        mostly_wrong = all(wrong - shots / 2 > 1.5 * math.sqrt(shots) for shots, wrong in short.values())
        if not mostly_wrong or {ideal_outcome(n) for n in short} != {0, 1}:
            return ""
        n = min(short)
        cure = (
            "If the prepared state is dark, or is outcome 0, leave out --prepared bright"
            if self.reading.prepared == "bright"
            else "If the prepared state is bright, or is outcome 1, give --prepared bright"
        )
        return (
            f"{next(block.place for block in blocks if block.length == n)}: the outcome labels look swapped: "
            f"{short[n].rate:.0%} of the outcomes at n = {n} are wrong, and most at the next lengths too. "
            f"{cure}"
        )


def _flag(name: str, value: object) -> bool:
    flag = _FLAGS.get(str(value).strip().casefold())
    return bool(count(name, value, 1)) if flag is None else flag
