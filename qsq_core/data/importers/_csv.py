"""Tables of counts, separated by commas, semicolons, tabs, bars or spaces, under obvious column names."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from qsq_core.base import InputError
from qsq_core.data.analysis import GateCounts
from qsq_core.data.importers._collect import Collector
from qsq_core.data.importers._columns import COUNTS, SHARES, STAND_INS, Columns, can_give_counts, roles_of
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._tally import right_outcome, tally
from qsq_core.data.importers._text import count, lines, simplified
from qsq_core.data.record import ForeignFile, located, quoted

_DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_LINES = 200
# Units, a rule and blank lines may stand between a header and its first row.
_LINES_TO_FIRST_ROW = 5
_SAMPLE_ROWS = 200
_HEADER_CHARACTERS = 10_000
_UNIT_CELL = re.compile(r"[(\[]?(?:[-–#]|counts?|shots|gates|pulses|photons)?[)\]]?", re.IGNORECASE)
_ROW_OF_NUMBERS = re.compile(r"\s*\d{1,9}(?:\.0*(?:e\+\d\d)?)?[\s,;|]+\d[-+\d\s.,;|e]*+$", re.IGNORECASE)
# The apostrophe with which an export keeps a spreadsheet from running text as a formula.
_GUARD = re.compile(r"^'(?='*\s*[-+=@])")
_MEASURES = ("length", *COUNTS, *STAND_INS)


def has_header(text: str, reading: Reading) -> bool:
    with suppress(InputError):
        return bool(_find_header(text, reading))
    return False


def read_csv(text: str, reading: Reading) -> list[GateCounts]:
    header_line, delimiter, header = _find_header(text, reading)
    rows = _rows(text, header_line, delimiter)
    sample = list(islice(rows, _SAMPLE_ROWS))
    with located(f"line {header_line}"):
        columns = Columns(header, reading, [cells for _, cells in sample])
    collector = Collector("table of counts", reading)
    collector.warnings += columns.notes
    collector.names.update(header)
    collector.title = "".join(islice(lines(text), header_line + 1))
    unfinished_line = 0 if text.rstrip(" ").endswith("\n") else text.count("\n") + 1
    last_role = next((role for role, index in columns.roles.items() if index == len(header) - 1), "")
    for line, cells in chain(sample, rows):
        if line == header_line + 1 and _is_row_of_units(cells, columns):
            continue
        with located(f"line {line}"):
            if line == unfinished_line and _is_cut_off(cells, columns, last_role, collector):
                collector.cut_off(line)
                break
            _check_shape(cells, columns)
            collector.add(f"line {line}", columns.row(cells))
        if line == unfinished_line and last_role in _MEASURES:
            collector.warnings.append(f"Line {line} has no line end. Check that its last number is whole.")
    return collector.finish()


def _find_header(text: str, reading: Reading) -> tuple[int, str, list[str]]:
    """The first line that names enough columns. Whatever stands above it is a title."""
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    found: list[tuple[int, str, list[str]]] = []
    opening = [line[:_HEADER_CHARACTERS] for line in islice(lines(text), _TITLE_LINES + _LINES_TO_FIRST_ROW)]
    for number, line in enumerate(opening[:_TITLE_LINES], 1):
        below = opening[number : number + _LINES_TO_FIRST_ROW]
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("# "), delimiter)
            roles = roles_of(cells, reading)
            named = [index for index, role in enumerate(roles) if role in _MEASURES]
            if delimiter == " " and len(named) <= len(cells) / 2 and not _has_numbers(below, " ", named):
                # A sentence can mention shots and lengths too.
                continue
            if can_give_counts(roles, reading):
                if len(set(roles).intersection(COUNTS)) >= 2:
                    return number, delimiter, cells
                if (
                    _has_numbers(below, delimiter, [roles.index("length")])
                    or not "".join(opening[number:]).strip()
                ):
                    found.append((number, delimiter, cells))
            worded = {roles[index] for index in named if not cells[index].isdigit()}
            if len(worded) > nearest[0] and not worded.isdisjoint(("length", *COUNTS)):
                nearest = (len(worded), number, cells)
    if found:
        return found[0]
    needed = (
        "a column of lengths (n), and with it two of shots, wrong, count_0 and count_1; or shots and "
        "p_bright; or photons. --lengths, --counts and --shots name other columns"
    )
    if nearest[0] >= 2:
        listed = ", ".join(map(quoted, nearest[2][:12]))
        raise InputError(f"line {nearest[1]}: the columns are {listed}, but a table needs {needed}")
    numeric = sum(_ROW_OF_NUMBERS.match(line) is not None for line in opening)
    is_data = numeric >= max(2, sum(not _is_comment(line) for line in opening if line.strip()) / 2)
    raise (InputError if is_data else ForeignFile)(
        "this is not QSQlab JSON Lines, a pyGSTi data set or a table of counts: "
        f"none of the first {_TITLE_LINES} lines is a header with {needed}"
    )


def _has_numbers(below: list[str], delimiter: str, columns: list[int]) -> bool:
    rows = (_split(line, delimiter) for line in below)
    return bool(columns) and any(all(i < len(row) and row[i][:1].isdigit() for i in columns) for row in rows)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return _cells(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []), delimiter)
    except csv.Error:
        return []


def _cells(cells: list[str], delimiter: str) -> list[str]:
    """Trimmed, and without the empty cells that spreadsheets add on the right."""
    trimmed = [cell.strip() for cell in cells if cell or delimiter != " "]
    trimmed = [_GUARD.sub("", cell) if cell[:1] == "'" else cell for cell in trimmed]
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


def _is_row_of_units(cells: list[str], columns: Columns) -> bool:
    """A count in per cent is no count, so such a row is left to be refused."""
    units = [
        cells[index] for role, index in columns.roles.items() if role in _MEASURES and index < len(cells)
    ]
    return any(units) and all(_UNIT_CELL.fullmatch(cell) for cell in units)


def _check_shape(cells: list[str], columns: Columns) -> None:
    header, at = columns.names, columns.roles["length"]
    if (
        at < len(cells)
        and not cells[at].isdigit()
        and [*map(simplified, cells)] == [*map(simplified, header)]
    ):
        raise InputError("the header is repeated. Runs are never pooled: put each table in a file of its own")
    if len(cells) > len(header):
        raise InputError(
            f"{len(cells)} fields stand under {len(header)} column names. If commas both separate the fields "
            "and mark decimals or thousands, that is ambiguous: quote the numbers or use semicolons"
        )
    for index in (at, columns.roles.get("round", at)):
        if index >= len(cells) or not cells[index]:
            raise InputError(f"the column {quoted(header[index])} is empty")


def _is_cut_off(cells: list[str], columns: Columns, last: str, earlier: Collector) -> bool:
    """Whether a last line with no line end lacks fields, or digits of the shots that all others have."""
    if len(cells) < len(columns.names):
        return any(roles_of(columns.names[len(cells) :], earlier.reading))
    if last not in COUNTS or len(earlier.totals) != 1:
        return False
    values, (total,) = columns.row(cells).values, earlier.totals
    whole = {"shots": total}
    if not any(role in values for role in SHARES):
        with suppress(InputError):
            length = count("length", values["length"])
            rest = {role: value for role, value in values.items() if role != last}
            shots, wrong = tally(length, whole | rest, earlier.reading)
            ones = shots - wrong if right_outcome(length, earlier.reading) else wrong
            whole = {
                "shots": shots,
                "wrong": wrong,
                "right": shots - wrong,
                "zeros": shots - ones,
                "ones": ones,
            }
    expected = str(whole.get(last, ""))
    return expected != cells[-1] and expected.startswith(cells[-1])
