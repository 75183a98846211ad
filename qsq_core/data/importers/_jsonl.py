"""QSQlab JSON Lines: one object per block of shots. A JSON array of the same objects is read too."""

import json
import re
from collections.abc import Iterator
from typing import Any

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.analysis import Counts
from qsq_core.data.importers._collect import Collector
from qsq_core.data.importers._text import count, number, simplified
from qsq_core.data.record import located, quoted
from qsq_core.theory.counts import ideal_outcome

_FIRST_RECORD = re.compile(r"""^[ \t\[]*\{\s*["']""", re.MULTILINE)
_BETWEEN_RECORDS = re.compile(r"(?:[\s,\[\]]++|(?:#|//)[^\n]*+)*+")
_CAPITAL_CONSTANTS = re.compile(r": ?(?:NULL|Null|TRUE|True|FALSE|False)(?=[,}])")
_OUTCOMES = {"0": "zeros", "0x0": "zeros", "1": "ones", "0x1": "ones"}
_ROLES = {
    "amountofgates": "length",
    "unixtime": "time",
    "measurementbasis": "basis",
    "truefidelity": "true_fidelity",
    **{role: role for role in ("shots", "gate", "backend", "qubit", "run", "lost", "round", "suspect")},
}


def is_jsonl(opening: str) -> bool:
    return _FIRST_RECORD.search(opening) is not None


def read_jsonl(text: str) -> Counts:
    collector = Collector("QSQlab JSON Lines")
    text = _CAPITAL_CONSTANTS.sub(lambda match: match[0].lower(), text)
    for line, record in _records(text, collector):
        with located(f"line {line}"):
            collector.add(line, _row(record))
            _check_ideal_outcome(record)
    return collector.finish()


def _records(text: str, collector: Collector) -> Iterator[tuple[int, Any]]:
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


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        # In a count's key, a minus sign matters: "-1" is not outcome 1.
        name = key.strip() if key.lstrip()[:1] == "-" else simplified(key)
        if members.setdefault(name, value) is not value and members[name] != value:
            raise InputError(f"the key {quoted(key)} appears twice, with different values")
    return members


def _row(record: Any) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError(f"expected a JSON object, not {quoted(record)}")
    for key in ("counts", "amount_of_gates"):
        if record.get(simplified(key)) is None:
            raise InputError(f"the key {key!r} is missing, so this is not a QSQlab record")
    row = {role: record[key] for key, role in _ROLES.items() if key in record}
    # Qiskit leaves out an outcome that never occurred.
    row |= {"zeros": 0, "ones": 0} | _by_outcome("counts", record["counts"])
    angles = record.get("angles") or {}
    if not isinstance(angles, dict):
        raise InputError(f"'angles' must be an object with the key 'theta', not {quoted(angles)}")
    return row | {"theta": angles.get("theta"), "phi": angles.get("phi")}


def _by_outcome(name: str, values: Any) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise InputError(f"{name!r} must be an object with the keys '0' and '1', not {quoted(values)}")
    for outcome, value in values.items():
        if outcome not in _OUTCOMES:
            raise InputError(f"{name!r} has the outcome {quoted(outcome)}; one qubit has only '0' and '1'")
        if value in (None, ""):
            raise InputError(f"{name!r} has no value for outcome {outcome}")
    by_role = {_OUTCOMES[outcome]: value for outcome, value in values.items()}
    if len(by_role) < len(values):
        raise InputError(f"{name!r} has one outcome under two names")
    return by_role


def _check_ideal_outcome(record: dict[str, Any]) -> None:
    stated = record.get("idealcounts") or record.get("idealprobs")
    length = count("amount_of_gates", record["amountofgates"], MAX_LENGTH)
    if not stated or length % 2:
        return
    weights = _by_outcome("ideal_counts", stated)
    zeros, ones = (number("ideal_counts", weights.get(role, 0)) for role in ("zeros", "ones"))
    right, wrong = (ones, zeros) if ideal_outcome(length) else (zeros, ones)
    if wrong > right:
        raise InputError(
            f"the record's ideal outcome is not {ideal_outcome(length)}, which {length} π/2 gates give from "
            "|0⟩: the outcome labels are swapped, or the circuit starts in another state"
        )
