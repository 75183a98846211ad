"""pyGSTi text data sets, in each form that pyGSTi has written. Circuits that repeat one gate are taken."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from qsq_core.base import InputError
from qsq_core.data.analysis import GateCounts
from qsq_core.data.importers._benchmarking import benchmarking_refusal
from qsq_core.data.importers._circuits import MIXED, is_random, read_circuit
from qsq_core.data.importers._collect import GATHERED_SHOTS, NEVER_MEASURED, Collector
from qsq_core.data.importers._columns import COUNTS, SHARES, Row, role_of
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._tally import tally
from qsq_core.data.importers._text import count, lines, moment, number
from qsq_core.data.record import located, quoted

_FLAGS = re.IGNORECASE | re.MULTILINE
_INDENT = r"^[ \t\xa0]*+"
_CIRCUIT = r"(?:rho|[{(\[g]|s[\[<])\S*+[ \t\xa0]++"
_DIRECTIVE = re.compile(rf"{_INDENT}##[ \t\xa0]*+(columns|outcomes|lookup|\w)[ \t\xa0]*+=(.*)", _FLAGS)
_LABELLED_ROW = re.compile(rf"{_INDENT}{_CIRCUIT}(?:[01]+|plus|minus):\d", _FLAGS)
_SERIES_LINE = re.compile(rf"{_INDENT}(times|outcomes|repetitions|aux):(.*)", _FLAGS)
_PLAIN_ROW = re.compile(
    rf"{_INDENT}(?=\{{\}}|\S*?\^\d|(?:g[xyi](?:pi2?)?(?::q?\d+)?)++[\s@]){_CIRCUIT}[\d.]++[ \t\xa0]+\d",
    _FLAGS,
)
_DRIVEN = re.compile(r"g[a-z0-9_]{1,30}+:([a-z]?\d+)", _FLAGS)
_NO_COUNT = re.compile(r"bad|(\w+:)?(--|0[.0]*)")
_OLD_DEFAULT = "1 count, count total"
# pyGSTi once called the outcome of the prepared state "minus".
_OUTCOMES = {"0": "0", "1": "1", "minus": "0", "plus": "1"}
_RANDOM_SHARE, _BY_CHANCE = 0.1, 16
_ROLES = {"0": "zeros", "1": "ones"}


def is_pygsti(opening: str) -> bool:
    """Whether a file is marked as pyGSTi's. One with no header may be a table too."""
    directives = {match[1].casefold() for match in _DIRECTIVE.finditer(opening)}
    series = {match[1].casefold() for match in _SERIES_LINE.finditer(opening)}
    is_marked = "columns" in directives or {"times", "outcomes"} <= series
    return is_marked or _LABELLED_ROW.search(opening) is not None


def has_circuit_rows(opening: str) -> bool:
    has_circuits = re.search(rf"{_INDENT}(?:\{{\}}|\(?g[xy])", opening, _FLAGS)
    return bool(_PLAIN_ROW.search(opening) or (has_circuits and _DIRECTIVE.search(opening)))


def read_pygsti(text: str, reading: Reading) -> list[GateCounts]:
    reading.refuse("a pyGSTi data set names its own columns", but=("gate", "qubit", "prepared", "sequences"))
    reader = _Reader(Collector("pyGSTi data set", reading), text)
    for line, content, series in _entries(text):
        with located(f"line {line}"):
            reader.read(line, content, series)
    # Among random circuits, a few short ones repeat one gate by chance.
    is_benchmarking = reader.random > _RANDOM_SHARE * reader.circuits and reader.longest_train <= _BY_CHANCE
    if reading.sequences == "benchmarking" or (is_benchmarking and not reading.sequences):
        raise benchmarking_refusal(f"{reader.random:,} of {reader.circuits:,} circuits look random")
    return reader.collector.finish()


def _entries(text: str) -> Iterator[tuple[int, str, dict[str, str]]]:
    """Each line with its number, and with the lines of times, outcomes and repetitions that follow it."""
    entry: tuple[int, str, dict[str, str]] = (0, "", {})
    for line, content in enumerate(lines(text), 1):
        if series := _SERIES_LINE.match(content):
            if series[1].casefold() in entry[2] or not entry[0]:
                raise InputError(f"line {line}: no circuit stands above this line of {series[1]}")
            entry[2][series[1].casefold()] = series[2].partition("#")[0]
        elif content.partition("#")[0].strip() or _DIRECTIVE.match(content):
            yield entry
            entry = line, content, {}
    yield entry


class _Reader:
    def __init__(self, collector: Collector, text: str) -> None:
        self.collector = collector
        self._driven = {match[1] for match in _DRIVEN.finditer(text)}
        self.circuits = self.random = self.longest_train = 0
        self._section = 1
        self._start_section()

    def _start_section(self) -> None:
        self._names: list[str] = []
        self._sets: dict[str, dict[str, int]] = {}
        self._letters: dict[str, str] = {}
        self._has_header = self._has_rows = self._is_headerless = False

    def read(self, line: int, content: str, series: dict[str, str]) -> None:
        if directive := _DIRECTIVE.match(content):
            return self._obey(directive[1].casefold(), directive[2])
        # "#2" directly after a circuit numbers its occurrence, and is no comment.
        fields = re.sub(r"^(\s*[^\s#]+)#\d+(?=\s)", r"\1", content).partition("#")[0].split()
        is_row = series or _LABELLED_ROW.match(content) or _PLAIN_ROW.match(content)
        if not fields or not (self._has_header or self._has_rows or is_row):
            return None
        self._has_rows = True
        words = next((i for i, field in enumerate(fields) if i and field[0] not in "G(*"), len(fields))
        text, fields = "".join(fields[:words]), [field.casefold() for field in fields[words:]]
        if not content.endswith("\n") and self._is_cut_off(fields):
            return self.collector.cut_off(line)
        circuit, place = read_circuit(text), f"line {line}"
        if "bad" in fields or (
            not series and all(map(_NO_COUNT.fullmatch, fields)) and not (fields and self._letters)
        ):
            return self.collector.set_aside(place, NEVER_MEASURED)
        self.circuits += 1
        if circuit.gate == MIXED:
            self.random += is_random(text)
            cause = f"the circuit {quoted(text)} mixes gates, and no circuit repeats one π/2 gate"
            return self.collector.set_aside(place, "with mixed gates", cause)
        self.longest_train = max(self.longest_train, circuit.length)
        # An empty circuit on several lines belongs to the one qubit that has gates. The others look on.
        qubits = self._driven.intersection(re.split("[,;]", circuit.qubit)) or {circuit.qubit}
        if len(qubits) > 1:
            return self.collector.set_aside(place, "that do not say which qubit was measured")
        shared = {"length": circuit.length, "gate": circuit.gate, "qubit": qubits.pop()}
        for name, values, ignored in self._series(series) if series else self._counts(fields):
            settings = {
                "part": self._section,
                "data set": name,
                "preparation and measurement": circuit.preparation_and_measurement,
            }
            with located(f"read as {_OLD_DEFAULT!r}" if self._is_headerless else None):
                self.collector.add(place, Row(shared | values, settings, ignored=ignored))
        return None

    def _obey(self, key: str, value: str) -> None:
        if len(key) == 1 and (self._has_rows or value.strip().casefold() not in _OUTCOMES):
            # A remark such as "## T = 300", and not the letter for an outcome.
            return
        if self._has_rows and not self._has_header:
            raise InputError("counts stand above the '## Columns =' header")
        if self._has_rows:
            self._section += 1
            self._start_section()
        self._has_header = True
        if key == "columns":
            self._set_columns(value)
        elif len(key) == 1:
            self._letters[key] = value.strip().casefold()

    def _set_columns(self, listed: str) -> None:
        self._names = [" ".join(name.split()) for name in re.split("[,;]", listed) if name.strip()]
        self._sets = {}
        for index, name in enumerate(self._names):
            *data_set, first, second = ["", *name.split()]
            words = first.casefold(), second.casefold()
            if words[1] in ("count", "frequency") and words[0] not in _OUTCOMES:
                raise InputError(
                    f"the column {quoted(name)} is not one of a single qubit's outcomes, 0 and 1"
                )
            role = role_of(f"{_OUTCOMES.get(words[0], words[0])} {words[1]}") if first else None
            if role is None or role not in (*COUNTS, *SHARES):
                continue
            if self._sets.setdefault(" ".join(data_set).strip(), {}).setdefault(role, index) != index:
                raise InputError(f"the header has the column {quoted(name)} twice")
        for roles in self._sets.values():
            shares = [role for role in SHARES if role in roles]
            for role in shares[1:] if len(roles) - len(shares) < 2 else shares:
                del roles[role]
        if min(map(len, self._sets.values()), default=0) < 2:
            raise InputError("the header must name two different columns, such as '0 count, 1 count'")

    def _counts(self, fields: Sequence[str]) -> Iterator[tuple[str, dict[str, Any], dict[str, str]]]:
        """The name of each data set on a line, its counts, and the values that nothing uses."""
        if all(":" in field for field in fields):
            labelled = {_role(label): value for label, _, value in (f.rpartition(":") for f in fields)}
            if len(labelled) < len(fields):
                raise InputError(f"the outcomes must be 0 and 1, once each, not {quoted(' '.join(fields))}")
            yield "", {"zeros": 0, "ones": 0} | labelled, {}
        elif self._letters and not self._sets and len(fields) == 1:
            for start in range(0, len(fields[0]), GATHERED_SHOTS):
                shots = fields[0][start : start + GATHERED_SHOTS]
                yield "", {"zeros": 0, "ones": 0} | Counter(_role(self._letters.get(s, s)) for s in shots), {}
        else:
            yield from self._columns(fields)

    def _columns(self, fields: Sequence[str]) -> Iterator[tuple[str, dict[str, Any], dict[str, str]]]:
        if not self._sets:
            self._set_columns(_OLD_DEFAULT)
            self._is_headerless = True
            self.collector.warnings.append(
                "There is no '## Columns' line, so the numbers were taken in pyGSTi's old default order: the "
                "count of outcome 1, and then the total."
            )
        used = {index for roles in self._sets.values() for index in roles.values()}
        if len(fields) <= max(used):
            raise InputError(f"{len(fields)} values stand under {len(self._names)} column names")
        names = [*self._names, *(f"column {i + 2}" for i in range(len(self._names), len(fields)))]
        ignored = {names[index]: field for index, field in enumerate(fields) if index not in used}
        for name, roles in self._sets.items():
            # "--" is how pyGSTi writes an outcome that never occurred.
            values = {role: "0" if fields[index] == "--" else fields[index] for role, index in roles.items()}
            yield name, values, ignored

    def _series(self, series: dict[str, str]) -> Iterator[tuple[str, dict[str, Any], dict[str, str]]]:
        times, outcomes = (series.get(key, "").casefold().split() for key in ("times", "outcomes"))
        repetitions = series["repetitions"].split() if "repetitions" in series else ["1"] * len(times)
        if not len(times) == len(outcomes) == len(repetitions):
            raise InputError(
                f"this circuit has {len(times):,} times, {len(outcomes):,} outcomes and {len(repetitions):,} "
                "repetitions; they must be as many. Is the file cut off?"
            )
        if not times:
            yield "", {}, {}
        for time, entries in groupby(zip(times, outcomes, repetitions, strict=True), lambda entry: entry[0]):
            values: dict[str, Any] = {"zeros": 0, "ones": 0}
            for _, outcome, shots in entries:
                values[_role(outcome)] += count("the repetitions", shots)
            if values["zeros"] + values["ones"] == 1:
                values = {"outcome": values["ones"]}
            yield "", values | {"seconds": moment(time) or _seconds(time)}, {}

    def _is_cut_off(self, fields: Sequence[str]) -> bool:
        """Whether a last line without a line end lacks fields, or shots that every other row has."""
        if "bad" in fields or (fields and self._letters):
            return False
        if len(fields) < (1 if fields and ":" in fields[0] else max(len(self._names), 2)):
            return True
        if ":" in fields[0] and not fields[-1].partition(":")[2]:
            return True
        try:
            shots, _ = tally(0, [*self._counts(fields)][-1][1], self.collector.reading)
        except InputError:
            return False
        return len(self.collector.totals) == 1 and 0 < shots < min(self.collector.totals)


def _role(outcome: str) -> str:
    if outcome not in _OUTCOMES:
        raise InputError(f"the outcomes must be 0 and 1, of a single qubit, not {quoted(outcome)}")
    return _ROLES[_OUTCOMES[outcome]]


def _seconds(text: str) -> float:
    seconds = number("the time", text)
    if not 0 <= seconds < 1e8:
        raise InputError(f"the time {quoted(text)} is neither a Unix time nor seconds from the start")
    return seconds
