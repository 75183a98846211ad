"""The checks that every imported row passes, whichever format it came in."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.analysis import Counts
from qsq_core.data.importers._text import count, moment, number, simplified
from qsq_core.data.record import MAX_RECORDS, quoted, require_fidelity
from qsq_core.theory.certify import Caveat
from qsq_core.theory.counts import CountRecord, ideal_outcome, pool

# Spellings of a π/2 rotation about an equatorial axis, and of the rotations that are one at the right angle.
_GATES = {
    **dict.fromkeys(("rx", "sx", "sqrtx", "x90", "x2", "xpi2", "xπ2", "rxpi2", "rxπ2", "gx", "gxpi2"), "rx"),
    **dict.fromkeys(("ry", "sy", "sqrty", "y90", "y2", "ypi2", "yπ2", "rypi2", "ryπ2", "gy", "gypi2"), "ry"),
    **dict.fromkeys(("r", "pi2", "π2"), "r"),
    **{name: name for name in ("sxdg", "gxmpi2", "gympi2")},
}
# Wide enough for π/2 written as 1.57.
_ANGLE_TOLERANCE = 1e-3
# Rows that differ in one of these belong to different runs.
_LABELS = ("backend", "qubit", "run")
_PAUSE_HOURS = 6
_FLAGS = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


class Collector:
    """Gathers the rows of one file.

    A row maps roles to raw values: length; enough of shots, wrong, right, zeros and ones; and optionally
    lost, time, round, suspect, true_fidelity, gate, theta, phi, basis, backend, qubit and run.
    """

    def __init__(self, format_name: str) -> None:
        self.warnings: list[str] = []
        self.totals: set[int] = set()
        self._format = format_name
        self._rows = 0
        self._records: list[CountRecord] = []
        self._suspect: set[int] = set()
        self._odd: set[int] = set()
        self._caveats: list[Caveat] = []
        self._shared: dict[str, tuple[Any, int]] = {}
        self._spellings: dict[str, str] = {}
        self._first_lines: dict[int, int] = {}
        self._times_are_clear = True

    def add(self, line: int, row: Mapping[str, Any]) -> None:
        self._rows += 1
        if self._rows > MAX_RECORDS:
            raise InputError(f"a file may hold {MAX_RECORDS:,} records at most")
        row = {role: value for role, value in row.items() if value not in (None, "")}
        self._check_circuit(line, row)
        if "length" not in row:
            raise InputError("the number of gates is missing")
        length = count("the number of gates", row["length"], MAX_LENGTH)
        shots, wrong = tally(length, row)
        self.totals.add(shots)
        if length % 2:
            self._odd.add(length)
            return
        if _flag("suspect", row.get("suspect", False)):
            self._suspect.add(len(self._records))
        lost, index = (count(role, row[role]) if role in row else 0 for role in ("lost", "round"))
        time = self._time(line, row["time"]) if "time" in row else None
        self._records.append(CountRecord(length, shots, wrong, lost, time, index))
        self._first_lines.setdefault(length, line)

    def cut_off(self, line: int) -> None:
        self._caveats.append(Caveat("cut_off", f"Line {line}, the last, is cut off and was left out."))

    def finish(self) -> Counts:
        if not any(record.shots for record in self._records):
            odd = ": odd lengths have no certain outcome" if self._odd else ""
            cut = ", and its last line is cut off" if self._caveats else ""
            raise InputError(f"the file has no shots at an even number of gates{odd}{cut}")
        self._check_labels()
        shared = {name: value for name, (value, _) in self._shared.items()}
        labels = ({"gate": shared["gate"]} if "gate" in shared else {}) | self._spellings
        caveats = [*self._caveats, *self._odd_lengths(), *self._repeats(), *self._pauses()]
        if "true_fidelity" not in shared and "simulat" in shared.get("backend", ""):
            caveats.append(Caveat("simulated", f"The backend is a simulator: {quoted(labels['backend'])}."))
        return Counts(
            records=self._records,
            suspect=frozenset(self._suspect),
            caveats=tuple(caveats),
            warnings=tuple(self.warnings),
            true_fidelity=shared.get("true_fidelity"),
            origin={"format": self._format, **labels},
        )

    def _check_circuit(self, line: int, row: Mapping[str, Any]) -> None:
        if "gate" in row:
            gate = _GATES.get(simplified(str(row["gate"]).replace("√", "sqrt")))
            if gate is None:
                raise InputError(
                    f"the gate is {quoted(row['gate'])}, but only a π/2 rotation about an equatorial axis "
                    "(rx, ry, sx) can be certified"
                )
            self._same("gate", gate, line)
        if "theta" in row:
            theta = number("the angle", row["theta"])
            if abs(abs(theta) - math.pi / 2) > _ANGLE_TOLERANCE:
                raise InputError(f"the angle is {theta:.6g} rad, but only π/2 = 1.5708 rad can be certified")
            self._same("angle", math.copysign(1.5708, theta), line)
        if "phi" in row:
            self._same("phase", round(number("phi", row["phi"]), 3), line)
        if simplified(str(row.get("basis", "z"))) not in ("z", "none", "null"):
            raise InputError(f"the measurement basis is {quoted(row['basis'])}, but it must be Z")
        if "true_fidelity" in row:
            self._same("true_fidelity", require_fidelity(number("true_fidelity", row["true_fidelity"])), line)
        for name in _LABELS:
            if name in row:
                label = " ".join(unicodedata.normalize("NFKC", str(row[name])).split())
                self._same(name, label.casefold(), line)
                self._spellings.setdefault(name, label)

    def _time(self, line: int, value: object) -> float | None:
        time = moment(value) if self._times_are_clear else None
        if time is None and self._times_are_clear:
            # Half of the times would put the blocks in a wrong order, so none is kept.
            self._times_are_clear = False
            self._records = [replace(record, time=None) for record in self._records]
            self.warnings.append(
                f"The time {quoted(value)} on line {line} is ambiguous or is not a date, so all times were "
                "ignored: blocks are taken in the order of the file, and a pause between two runs would go "
                "unnoticed. Write Unix seconds or ISO 8601."
            )
        return time

    def _same(self, name: str, value: object, line: int) -> None:
        first, first_line = self._shared.setdefault(name, (value, line))
        if value != first:
            raise InputError(
                f"the {name} is {quoted(value)} here but {quoted(first)} on line {first_line}. Mixed data "
                f"are never pooled: put each {name} in a file of its own"
            )

    def _check_labels(self) -> None:
        """A stuck detector spoils one outcome. Only swapped labels make both wrong after so few gates."""
        short = {n: tally for n, tally in pool(self._records).items() if n <= 6}
        mostly_wrong = all(wrong - shots / 2 > 1.5 * math.sqrt(shots) for shots, wrong in short.values())
        if mostly_wrong and {ideal_outcome(n) for n in short} == {0, 1}:
            n = min(short)
            raise InputError(
                f"line {self._first_lines[n]}: the outcome labels look swapped: {short[n].rate:.0%} of the "
                f"outcomes at n = {n} are wrong, and most at the next lengths too. Outcome 0 is the prepared "
                "state (dark), and is right after 0, 4, 8… gates; exchange the two outcomes"
            )

    def _odd_lengths(self) -> list[Caveat]:
        if not self._odd:
            return []
        listed = ", ".join(map(str, sorted(self._odd)[:8])) + ("…" if len(self._odd) > 8 else "")
        message = f"Odd lengths have no certain outcome, and were set aside: n = {listed}."
        return [Caveat("odd_lengths", message)]

    def _repeats(self) -> list[Caveat]:
        # Two blocks can share a whole second by chance, but not a fraction of one.
        timed = [record for record in self._records if record.time is not None and record.time % 1]
        repeats = len(timed) - len(set(timed))
        message = (
            f"Records that repeat an earlier one exactly, time included: {repeats:,}. Shots that are counted "
            "twice make the bound too good; remove the copies."
        )
        return [Caveat("suspect", message)] if repeats else []

    def _pauses(self) -> list[Caveat]:
        times = sorted(record.time for record in self._records if record.time is not None)
        hours = max((later - earlier for earlier, later in pairwise(times)), default=0) / 3600
        message = (
            f"The records pause for {hours:,.0f} hours, so this file may hold several runs, which were "
            "pooled. If the gate was touched in between, put each run in a file of its own."
        )
        return [Caveat("pooled", message)] if hours > _PAUSE_HOURS else []


def tally(length: int, row: Mapping[str, Any]) -> tuple[int, int]:
    """Shots and wrong outcomes from any two counts that fix them. Further counts must agree."""
    names = {"zeros": "the count of outcome 0", "ones": "the count of outcome 1"}
    given = {
        role: count(names.get(role, role), row[role])
        for role in ("shots", "wrong", "right", "zeros", "ones")
        if row.get(role) not in (None, "")
    }
    found = {role: given.get(role) for role in ("right", "wrong")}
    outcomes = ("ones", "zeros") if ideal_outcome(length) else ("zeros", "ones")
    for role, outcome in zip(found, outcomes, strict=True):
        if outcome in given:
            if found[role] not in (None, given[outcome]) and length % 2 == 0:
                raise InputError(
                    f"{role} is {found[role]}, but {names[outcome]}, which is {role} after {length} gates, "
                    f"is {given[outcome]}"
                )
            found[role] = given[outcome]
    right, wrong, shots = found["right"], found["wrong"], given.get("shots")
    known = [value for value in (right, wrong) if value is not None]
    if len(known) + (shots is not None) < 2:
        raise InputError("a count is missing: a row needs both outcomes, or one outcome and the shots")
    if shots is None:
        shots = sum(known)
    if sum(known) > shots:
        raise InputError(f"the counts ({sum(known):,}) exceed the {shots:,} shots")
    if len(known) == 2 and sum(known) < shots:
        raise InputError(f"the counts add up to {sum(known):,}, not to the {shots:,} shots")
    return shots, shots - known[0] if wrong is None else wrong


def _flag(name: str, value: object) -> bool:
    flag = _FLAGS.get(str(value).strip().casefold())
    return bool(count(name, value, 1)) if flag is None else flag
