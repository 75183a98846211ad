"""JSON and JSON Lines: an object for each block, counts keyed by length, or a list for each column."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.analysis import GateCounts
from qsq_core.data.importers._benchmarking import benchmarking_refusal
from qsq_core.data.importers._collect import Collector
from qsq_core.data.importers._columns import COUNT_ROLES, STAND_INS, Columns, Row, roles_of
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._tally import right_outcome
from qsq_core.data.importers._text import count, number, simplified
from qsq_core.data.record import ForeignFile, located, quoted

_FIRST_RECORD = re.compile(r"""^[ \t\[]*+\{\s*+["']""", re.MULTILINE)
_BETWEEN_RECORDS = re.compile(r"(?:[\s,\[\]]++|(?:#|//)[^\n]*+)*+")
_CAPITAL_CONSTANTS = re.compile(r": ?(?:NULL|Null|TRUE|True|FALSE|False)(?=[,}])")
_OUTCOMES = {"0": "zeros", "0x0": "zeros", "dark": "zeros", "1": "ones", "0x1": "ones", "bright": "ones"}
_IDEAL = ("idealcounts", "idealprobs")
# QSQlab works these out from the rest of a record.
_DERIVED = (*_IDEAL, "gatefid", "channelfid")
# In a QSQlab record only these keys have their roles, so that its other keys can be anything.
_QSQLAB = ("shots", "theta", "lost")
# The members of these count as the record's own.
_INNER = ("angles", "metadata")
_MEASURES = (*COUNT_ROLES, *STAND_INS)
_DEPTH = 4
_TITLE_CHARACTERS = 2000

JsonObject = dict[str, Any]
_simplified = lru_cache(4096)(simplified)
_roles = lru_cache(256)(roles_of)
_columns = lru_cache(256)(Columns)


def is_json(opening: str) -> bool:
    return _FIRST_RECORD.search(opening) is not None


def read_json(text: str, reading: Reading) -> list[GateCounts]:
    collector = Collector("JSON", reading)
    text = _CAPITAL_CONSTANTS.sub(lambda match: match[0].lower(), text)
    collector.title = text[:_TITLE_CHARACTERS]
    has_records, stray = False, 0
    for line, value in _values(text, collector):
        with located(f"line {line}"):
            if not isinstance(value, dict):
                raise InputError(f"expected a JSON object, not {quoted(value)}")
            records = list(_records(value, reading, _DEPTH))
            collector.check_room(sum(_listed_shots(record, reading) for _, record in records))
            for key, record in records:
                with located(key):
                    _add(f"line {line}" if key is None else f"line {line}, {key}", record, collector)
        has_records, stray = has_records or bool(records), stray or (0 if records else line)
        if stray and has_records:
            break
    if stray:
        raise (InputError if has_records else ForeignFile)(
            f"line {stray}: this JSON object holds no counts: it needs a length (n) and counts, or counts "
            "keyed by length"
        )
    return collector.finish()


def _values(text: str, collector: Collector) -> Iterator[tuple[int, Any]]:
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    # A title above the records is passed over. A damaged record there is not, as it has a quoted key.
    key_or_record = re.search(r"""^(?:[ \t\[]*\{|(?!#|//)[^\n]*?["']\s*:)""", text, re.MULTILINE)
    position = key_or_record.start() if key_or_record else 0
    line, counted = 1, 0
    while (position := _skip_separators(text, position)) < len(text):
        line += text.count("\n", counted, position)
        counted = position
        try:
            with located(f"line {line}"):
                record, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            rest = text[position:].rstrip()
            if "\n" not in rest and rest.count("{") > rest.count("}"):
                collector.cut_off(line)
                return
            begun = f" in the record that begins on line {line}" if error.lineno > line else ""
            raise InputError(
                f"line {error.lineno}, column {error.colno}: not valid JSON{begun}: {error.msg}"
            ) from None
        except InputError:
            raise
        except (ValueError, RecursionError):
            raise InputError(f"line {line}: a number is too long, or the nesting too deep") from None
        yield line, record


def _skip_separators(text: str, position: int) -> int:
    match = _BETWEEN_RECORDS.match(text, position)
    return match.end() if match else position


def _object(pairs: list[tuple[str, Any]]) -> JsonObject:
    members: dict[str, tuple[str, Any]] = {}
    for key, value in pairs:
        # In a number, the sign and the point matter: "-1" is not outcome 1.
        name = key.strip() if re.match(r"\s*[-\d]", key) else _simplified(key)
        if (first := members.setdefault(name, (key, value))[1]) is not value and first != value:
            raise InputError(f"the key {quoted(key)} appears twice, with different values")
    return dict(members.values())


def _records(value: Any, reading: Reading, depth: int) -> Iterator[tuple[str | None, JsonObject]]:
    """Each record inside a value, with its place there."""
    if isinstance(value, list) and depth:
        for index, item in enumerate(value):
            yield from ((f"entry {index}", record) for _, record in _records(item, reading, depth - 1))
    # Our own results, saved beside the data, have lengths and error bars too.
    if not isinstance(value, dict) or not value or not depth or "fidelity_lower_bound" in value:
        return
    record = dict(value)
    for key in value:
        if _simplified(key) in _INNER and value[key]:
            if isinstance(value[key], dict):
                record = record.pop(key) | record
            elif _simplified(key) == "angles":
                raise InputError(f"'angles' must be an object with the key 'theta', not {quoted(value[key])}")
    roles = dict(zip(record, _roles(tuple(record), reading), strict=True))
    lengths = [record[key] for key in record if roles[key] == "length"]
    survival = [key for key in record if roles[key] == "survival" and isinstance(record[key], dict)]
    if survival and not lengths and reading.sequences != "trains":
        raise benchmarking_refusal(f"{quoted(survival[0])} lists the shots that survived")
    if lengths and any(role in _MEASURES for role in roles.values()):
        is_table = all(isinstance(length, list | dict) for length in lengths)
        yield from _transposed(record, roles, len(lengths[0])) if is_table else [(None, record)]
    elif all(re.fullmatch(r"\s*-?[\d.]+\s*", key) for key in value):
        for key, inner in value.items():
            # Objects inside it are no counts, so this key is no length: it may number a zone.
            is_deeper = isinstance(inner, dict) and all(isinstance(item, dict) for item in inner.values())
            if isinstance(inner, dict | list) and not (is_deeper and inner and min(inner)[:1].isdigit()):
                is_record = isinstance(inner, dict) and not any(name[:1].isdigit() for name in inner)
                if isinstance(inner, dict) and not is_record:
                    _by_outcome(key, inner)
                rest: Any = inner if is_record else {reading.counts or "counts": inner}
                if any(role in _MEASURES for role in _roles(tuple(rest), reading)):
                    yield f"key {quoted(key)}", {reading.lengths or "n": key} | rest
    else:
        yield from _nested(record, roles, reading, depth)


def _transposed(
    table: JsonObject, roles: dict[str, str | None], rows: int
) -> Iterator[tuple[str, JsonObject]]:
    """A list, or an object as pandas writes it, for each column. A single value holds for all rows."""
    columns = {}
    for key, value in table.items():
        if isinstance(value, list | dict) and len(value) == rows:
            columns[key] = list(value.values()) if isinstance(value, dict) else value
        elif roles[key] in _MEASURES or (isinstance(value, list | dict) and roles[key]):
            raise InputError(f"{quoted(key)} must have an entry for each of the {rows:,} lengths")
    shared = _single_values(table)
    for index in range(rows):
        yield f"entry {index}", shared | {key: column[index] for key, column in columns.items()}


def _nested(
    outer: JsonObject, roles: dict[str, str | None], reading: Reading, depth: int
) -> Iterator[tuple[str | None, JsonObject]]:
    """Records under a key such as "results". Those under different keys are different data sets."""
    found = {key: list(_records(value, reading, depth - 1)) for key, value in outer.items()}
    found = {key: records for key, records in found.items() if records}
    if not found and any(roles[key] == "counts" and _is_by_outcome(outer[key]) for key in outer):
        raise InputError(
            "the number of gates is missing: a record needs a key such as 'n' or 'amount_of_gates'"
        )
    shared = {key: value for key, value in _single_values(outer).items() if roles[key] not in _MEASURES}
    for key, records in found.items():
        for place, record in records:
            name = {"data set": f"{key} {record.get('data set', '')}".strip()} if len(found) > 1 else {}
            yield place, shared | record | name


def _single_values(record: JsonObject) -> JsonObject:
    return {key: value for key, value in record.items() if not isinstance(value, list | dict)}


def _is_by_outcome(value: Any) -> bool:
    return isinstance(value, dict) and any(key.strip().casefold() in _OUTCOMES for key in value)


def _listed_shots(record: JsonObject, reading: Reading) -> int:
    cells = zip(_roles(tuple(record), reading), record.values(), strict=True)
    return max((len(cell) for role, cell in cells if role in _MEASURES and isinstance(cell, list)), default=1)


def _add(place: str, record: JsonObject, collector: Collector) -> None:
    reading = collector.reading
    ideal = next((record[key] for key in record if _simplified(key) in _IDEAL and record[key]), None)
    record = {key: value for key, value in record.items() if _simplified(key) not in _DERIVED}
    roles = dict(zip(record, _roles(tuple(record), reading), strict=True))
    if "amountofgates" in map(_simplified, record) and "counts" in record:
        record = {k: v for k, v in record.items() if roles[k] not in _QSQLAB or roles[k] == _simplified(k)}
    key = next((key for key in record if roles[key] == "counts" and isinstance(record[key], dict)), None)
    if key is not None:
        # Beside counts by outcome, a key such as "success" or "error" speaks of the job.
        rest = {name: value for name, value in record.items() if roles[name] not in _MEASURES}
        row = _row(rest, collector)
        # Qiskit leaves out an outcome that never occurred.
        counts = {"zeros": 0, "ones": 0} | _by_outcome(key, record[key]) if record[key] else {}
        rows: Iterable[Row] = [row._replace(values={**row.values, **counts})]
    else:
        rows = _rows_of_shots(record, roles, collector)
    for row in rows:
        collector.add(place, row)
        if ideal:
            _check_ideal_outcome(
                ideal, count("the number of gates", row.values["length"], MAX_LENGTH), reading
            )


def _rows_of_shots(record: JsonObject, roles: dict[str, str | None], collector: Collector) -> Iterable[Row]:
    """One row, or one for each shot if the record lists photons or outcomes."""
    listed = (key for key in record if isinstance(record[key], list))
    key = next((key for key in listed if roles[key] in ("photons", "counts", "outcome")), None)
    if key is None:
        return [_row(record, collector)]
    rest = {name: value for name, value in record.items() if roles[name] not in (*_MEASURES, "shots")}
    row, role = _row(rest, collector), "outcome" if roles[key] == "outcome" else "photons"
    if roles[key] == "counts" and len(record[key]) == 2 and collector.reading.threshold is None:
        collector.warnings.append("Each pair of numbers was taken as the counts of outcomes 0 and 1.")
        return [row._replace(values={**row.values, "zeros": record[key][0], "ones": record[key][1]})]
    return (row._replace(values={**row.values, role: shot}) for shot in record[key] or [None])


def _row(record: JsonObject, collector: Collector) -> Row:
    columns = _columns(tuple(record), collector.reading)
    collector.names.update(record)
    collector.warnings += [note for note in columns.notes if note not in collector.warnings]
    return columns.row(list(record.values()))


def _by_outcome(name: str, values: Any) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise InputError(f"{name!r} must be an object with the keys '0' and '1', not {quoted(values)}")
    for outcome, value in values.items():
        if outcome.strip().casefold() not in _OUTCOMES:
            raise InputError(f"{name!r} has the outcome {quoted(outcome)}; one qubit has only '0' and '1'")
        if value in (None, ""):
            raise InputError(f"{name!r} has no value for outcome {outcome}")
    by_role = {_OUTCOMES[outcome.strip().casefold()]: value for outcome, value in values.items()}
    if len(by_role) < len(values):
        raise InputError(f"{name!r} has one outcome under two names")
    return by_role


def _check_ideal_outcome(stated: Any, length: int, reading: Reading) -> None:
    if length % 2:
        return
    weights, right = _by_outcome("ideal_counts", stated), right_outcome(length, reading)
    by_outcome = [number("ideal_counts", weights.get(role, 0)) for role in ("zeros", "ones")]
    if by_outcome[1 - right] > by_outcome[right]:
        raise InputError(
            f"the record's ideal outcome is not {right}, which {length} π/2 gates give from the prepared "
            "state: the outcome labels are swapped, or --prepared must name the other state"
        )
