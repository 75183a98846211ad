"""Tables of counts, separated by commas, semicolons, tabs, bars or spaces, under obvious column names."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import islice
from operator import eq

from qsq_core.base import InputError
from qsq_core.data.analysis import Counts
from qsq_core.data.importers._collect import Collector, tally
from qsq_core.data.importers._text import count, lines, simplified
from qsq_core.data.record import ForeignFile, located, quoted
from qsq_core.theory.counts import ideal_outcome

_NAMES = {
    "length": "n length len depth gates pulses sequencelength seqlength seqlen circuitdepth circuitlength",
    "shots": "shots shot total totalshots trials repetitions reps samples",
    "wrong": "wrong wrongoutcomes wrongshots errors error failures fails failed incorrect",
    "right": "right correct successes success",
    "zeros": "0 zero zeros outcome0 dark",
    "ones": "1 one ones outcome1 bright",
    "lost": "lost lostshots",
    "time": "unixtime timestamp time datetime",
    "theta": "theta θ angle",
    "basis": "measurementbasis basis",
    "run": "run runid rid",
    "true_fidelity": "truefidelity",
    **{role: role for role in ("round", "suspect", "gate", "phi", "backend", "qubit")},
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_COUNTS = ("shots", "wrong", "right", "zeros", "ones")
# "number of gates", "n_shots", "counts_0" and "1 count" all name what is left in the middle.
_COUNT_OF = re.compile(r"(?:(?:number|amount|num|no|counts?)(?:of)?|n)?(.+?)(counts?)?")
_UNIT = re.compile(r"(?<=\S)\s*[(\[].*[)\]]\s*$")
_QUARTER_TURNS = {"90", "90°", "pi/2", "π/2"}
_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 200
# Units, a rule and blank lines may stand between a header and its first row.
_LINES_TO_FIRST_ROW = 5
_HEADER_CHARACTERS = 10_000
_UNIT_CELL = re.compile(r"[(\[]?(?:[-–#]|counts?|shots|gates|pulses)?[)\]]?", re.IGNORECASE)


def read_csv(text: str) -> Counts:
    header_line, delimiter, header = _find_header(text)
    with located(f"line {header_line}"):
        columns = _columns(header)
    collector = Collector("table of counts")
    unfinished_line = 0 if text.rstrip(" ").endswith("\n") else text.count("\n") + 1
    for line, cells in _rows(text, header_line, delimiter):
        row = {role: cells[index] for role, index in columns.items() if index < len(cells)}
        if line == header_line + 1 and _is_row_of_units(row):
            continue
        with located(f"line {line}"):
            if line == unfinished_line and _is_cut_off(cells, row, header, collector):
                collector.cut_off(line)
                break
            _check_shape(cells, header, columns)
            if row.get("theta", "").casefold().replace(" ", "") in _QUARTER_TURNS:
                row["theta"] = str(math.pi / 2)
            collector.add(line, row)
        if line == unfinished_line and _role(header[-1]) in (*_COUNTS, "length"):
            collector.warnings.append(f"Line {line} has no line end. Check that its last number is whole.")
    return collector.finish()


def _role(name: str) -> str | None:
    # A share or a rate is not a count, whatever it is called.
    if "%" in name or len(name) > 100:
        return None
    for spelling in (name, _UNIT.sub("", name)):
        simple = simplified(spelling)
        match = _COUNT_OF.fullmatch(simple)
        if simple in _ROLES:
            return _ROLES[simple]
        if match and match[1] == "gate":
            return "length"
        if match and _ROLES.get(match[1]) in (*_COUNTS, "length", "lost"):
            return _ROLES[match[1]]
    return None


def _find_header(text: str) -> tuple[int, str, list[str]]:
    """The first line that names enough columns. Whatever stands above it is a title."""
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    opening = [line[:_HEADER_CHARACTERS] for line in islice(lines(text), _TITLE_LINES + _LINES_TO_FIRST_ROW)]
    for number, line in enumerate(opening[:_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("# "), delimiter)
            if delimiter == " " and _is_prose(cells, opening[number : number + _LINES_TO_FIRST_ROW]):
                continue
            roles = {_role(cell) for cell in cells}
            counts = roles.intersection(_COUNTS)
            if "length" in roles and len(counts) >= 2:
                return number, delimiter, cells
            named = {_role(cell) for cell in cells if not cell.isdigit()} & {*_COUNTS, "length"}
            if len(named) > nearest[0]:
                nearest = (len(named), number, cells)
    needed = "a column of lengths (n) and two of shots, wrong, count_0 and count_1"
    if nearest[0] >= 2:
        found = ", ".join(map(quoted, nearest[2][:12]))
        raise InputError(f"line {nearest[1]}: the columns are {found}, but a table needs {needed}")
    raise ForeignFile(
        "this is not QSQlab JSON Lines, a pyGSTi data set or a table of counts: "
        f"none of the first {_TITLE_LINES} lines is a header with {needed}"
    )


def _is_prose(words: list[str], below: list[str]) -> bool:
    """A sentence can mention shots and lengths too, but has mostly other words, and no numbers below."""
    named = [index for index, word in enumerate(words) if _role(word) in (*_COUNTS, "length")]
    rows = (_split(line, " ") for line in below)
    return len(named) <= len(words) / 2 and not any(
        all(index < len(row) and row[index][:1].isdigit() for index in named) for row in rows
    )


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return _cells(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []), delimiter)
    except csv.Error:
        return []


def _columns(header: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, name in enumerate(header):
        role = _role(name)
        if role == "time" and role in columns:
            # QSQlab has a time stamp for people beside its Unix time.
            columns[role] = index if simplified(name) == "unixtime" else columns[role]
        elif role in columns:
            raise InputError(
                f"the columns {quoted(header[columns[role]])} and {quoted(name)} are ambiguous: both could "
                f"be the {role} column. Rename or remove one"
            )
        elif role:
            columns[role] = index
    return columns


def _cells(cells: list[str], delimiter: str) -> list[str]:
    """Trimmed, and without the empty cells that spreadsheets add on the right."""
    trimmed = [cell.strip() for cell in cells if cell or delimiter != " "]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def _rows(text: str, header_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Comments are blanked before the parser sees them, so that a stray quote in one swallows nothing.
    body = ("\n" if _is_comment(line) else line for line in islice(lines(text), header_line, None))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    line = header_line + 1
    try:
        for raw in reader:
            if any(delimiter in cell and cell.count("\n") and cell.endswith("\n") for cell in raw[-1:]):
                raise InputError(f"line {line}: a quote is opened and never closed")
            if cells := _cells(raw, delimiter):
                yield line, cells
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; is a quote left open?") from None


def _is_comment(line: str) -> bool:
    """A comment or a rule. A spreadsheet's #N/A or #REF! is a damaged row, and has to be reported."""
    return re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|[-=|+: ]+$)", line) is not None


def _is_row_of_units(row: dict[str, str]) -> bool:
    """A count in per cent is no count, so such a row is left to be refused."""
    cells = [row.get(role, "") for role in ("length", *_COUNTS)]
    return any(cells) and all(_UNIT_CELL.fullmatch(cell) for cell in cells)


def _check_shape(cells: list[str], header: list[str], columns: dict[str, int]) -> None:
    if len(cells) == len(header) and all(map(eq, map(simplified, cells), map(simplified, header))):
        raise InputError("the header is repeated. Runs are never pooled: put each table in a file of its own")
    if len(cells) > len(header):
        raise InputError(
            f"{len(cells)} fields stand under {len(header)} column names. If commas both separate the fields "
            "and mark decimals or thousands, that is ambiguous: quote the numbers or use semicolons"
        )
    for role in ("length", "round"):
        if role in columns and not "".join(cells[columns[role] : columns[role] + 1]):
            raise InputError(f"the column {quoted(header[columns[role]])} is empty")


def _is_cut_off(cells: list[str], row: dict[str, str], header: list[str], earlier: Collector) -> bool:
    """Whether a last line with no line end lacks fields, or digits of the shots that all others have."""
    if len(cells) < len(header):
        return any(_role(name) for name in header[len(cells) :])
    last = _role(header[-1])
    if last not in _COUNTS or len(earlier.totals) != 1:
        return False
    try:
        length = count("length", row["length"])
        whole = {"shots": str(*earlier.totals)} | {role: row[role] for role in row if role != last}
        shots, wrong = tally(length, whole)
    except InputError:
        return False
    right = shots - wrong
    zeros, ones = (wrong, right) if ideal_outcome(length) else (right, wrong)
    expected = str({"shots": shots, "wrong": wrong, "right": right, "zeros": zeros, "ones": ones}[last])
    return expected != cells[-1] and expected.startswith(cells[-1])
