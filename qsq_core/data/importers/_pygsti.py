"""pyGSTi text data sets whose circuits repeat one gate."""

import re
from typing import Any

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.analysis import Counts
from qsq_core.data.importers._collect import Collector, tally
from qsq_core.data.importers._text import count, lines, number
from qsq_core.data.record import located, quoted

_HEADER = re.compile(r"^[ \t\xa0]*##[ \t\xa0]*columns[ \t\xa0]*=(.*)", re.IGNORECASE | re.MULTILINE)
_LABELLED_ROW = re.compile(r"^[ \t\xa0]*(?:rho|[{(\[g])\S*[ \t\xa0]+[01]:\d", re.IGNORECASE | re.MULTILINE)
_FRAME = re.compile(r"^rho\d+|(?:mdefault)?(?:@\([^()]*\))?$")
_TOKEN = re.compile(
    r"(?P<gate>g[a-fh-z0-9_]+)(?P<qubit>(?::[a-fh-z]*\d+)*)|(?P<open>[(\[])|(?P<close>[)\]])"
    r"|\^(?P<power>\d{1,12})|(?P<empty>\{\})|\*",
    re.ASCII,
)
_COLUMNS = {
    "0 count": "zeros",
    "1 count": "ones",
    "count total": "shots",
    "0 frequency": "zeros_share",
    "1 frequency": "ones_share",
}


def is_pygsti(opening: str) -> bool:
    return bool(_HEADER.search(opening) or _LABELLED_ROW.search(opening))


def read_pygsti(text: str) -> Counts:
    collector = Collector("pyGSTi data set")
    columns: list[str] = []
    started = False
    for line, content in enumerate(lines(text), 1):
        with located(f"line {line}"):
            fields = content.partition("#")[0].casefold().split()
            if header := _HEADER.match(content):
                if columns:
                    raise InputError("a second header. Runs are never pooled: give each a file of its own")
                columns, started = _columns(header[1]), True
            elif fields and (started or _LABELLED_ROW.match(content)):
                started = True
                if not content.endswith("\n") and _is_cut_off(fields, columns, collector):
                    collector.cut_off(line)
                else:
                    collector.add(line, _circuit(fields[0]) | _counts(fields[1:], columns))
            elif len(fields) > 1 and _TOKEN.match(fields[0]) and fields[1].isdigit():
                raise InputError("counts stand above the '## Columns =' header")
    return collector.finish()


def _columns(listed: str) -> list[str]:
    names = [" ".join(name.casefold().split()) for name in re.split("[,;]", listed) if name.strip()]
    for name in names:
        if name not in _COLUMNS:
            raise InputError(f"the column {quoted(name)} is not one of a single qubit: {', '.join(_COLUMNS)}")
    if len(set(names)) < max(len(names), 2):
        raise InputError("the header must name two different columns, such as '0 count, 1 count'")
    return [_COLUMNS[name] for name in names]


def _circuit(text: str) -> dict[str, Any]:
    """The gate, its qubit and the length of a circuit such as (Gxpi2:0)^250@(0), without expanding it."""
    body, position = _FRAME.sub("", text), 0
    gates: set[tuple[str, str]] = set()
    totals, last = [0], 0
    if "[]" in body:
        raise InputError(f"the circuit {quoted(text)} has an idle layer; only one repeated gate is allowed")
    while position < len(body):
        token = _TOKEN.match(body, position)
        if token is None or (token["close"] and len(totals) == 1):
            raise InputError(f"cannot read the circuit {quoted(text)} from {quoted(body[position:])} on")
        position = token.end()
        if token["power"]:
            totals[-1] += last * (int(token["power"]) - 1)
            last *= int(token["power"])
        elif token["open"]:
            totals.append(0)
            last = 0
        else:
            last = totals.pop() if token["close"] else int(bool(token["gate"]))
            totals[-1] += last
        if token["gate"]:
            gates.add((token["gate"], token["qubit"].lstrip(":")))
        if totals[-1] > MAX_LENGTH:
            raise InputError(f"the circuit has more than the limit of {MAX_LENGTH:,} gates")
    if len(totals) > 1:
        raise InputError(f"the circuit {quoted(text)} has a bracket that is never closed")
    if len(gates) > 1:
        raise InputError(f"the circuit {quoted(text)} mixes gates; keep only repetitions of one π/2 gate")
    gate, qubit = gates.pop() if gates else ("", "")
    return {"length": totals[0], "gate": gate, "qubit": qubit}


def _counts(fields: list[str], columns: list[str]) -> dict[str, Any]:
    if fields and all(":" in field for field in fields):
        labelled = dict(field.split(":", 1) for field in fields)
        if len(labelled) < len(fields) or set(labelled) - {"0", "1"}:
            raise InputError(f"the outcomes must be 0 and 1, once each, not {quoted(' '.join(fields))}")
        return {"zeros": labelled.get("0", 0), "ones": labelled.get("1", 0)}
    if not columns:
        raise InputError("counts without labels need a header such as '## Columns = 0 count, 1 count'")
    if len(fields) != len(columns):
        raise InputError(f"{len(fields)} values stand under {len(columns)} column names")
    # "--" is how pyGSTi writes an outcome that it did not record.
    row: dict[str, Any] = {
        role: 0 if text == "--" else text for role, text in zip(columns, fields, strict=True)
    }
    for role in ("zeros", "ones"):
        if (share := row.pop(f"{role}_share", None)) is not None:
            row.setdefault(role, _from_frequency(number("the frequency", share), row.get("shots")))
    return row


def _from_frequency(frequency: float, total: object) -> int:
    if total is None or not 0 <= frequency <= 1:
        raise InputError("a frequency must lie between 0 and 1, and needs the column 'count total'")
    shots = count("count total", total)
    # pyGSTi prints six digits.
    if abs(frequency * shots - round(frequency * shots)) > 1e-6 * shots:
        raise InputError(f"a frequency of {frequency} in {shots:,} shots is not a whole number of counts")
    return round(frequency * shots)


def _is_cut_off(fields: list[str], columns: list[str], earlier: Collector) -> bool:
    """Whether a last line without a line end lacks fields, or shots that every other row has."""
    labelled = len(fields) > 1 and ":" in fields[1]
    complete = fields[-1].partition(":")[2] != "" if labelled else len(fields) > max(len(columns), 1)
    if not complete:
        return True
    try:
        shots, _ = tally(0, _counts(fields[1:], columns))
    except InputError:
        return False
    return len(earlier.totals) == 1 and shots < min(earlier.totals)
