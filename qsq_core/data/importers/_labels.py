"""What tells rows apart: gates, qubits and settings. Rows that differ in one are never pooled."""

import json
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from qsq_core.base import InputError
from qsq_core.data.importers._columns import Row
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._text import number, simplified
from qsq_core.data.record import MAX_RESULTS, quoted, require_fidelity

# Spellings of a π/2 rotation about an equatorial axis, and of the rotations that are one at the right angle.
_GATES = {
    **dict.fromkeys(("rx", "sx", "sqrtx", "x90", "x2", "xpi2", "xπ2", "rxpi2", "rxπ2"), "rx"),
    **dict.fromkeys(("ry", "sy", "sqrty", "y90", "y2", "ypi2", "yπ2", "rypi2", "ryπ2"), "ry"),
    **dict.fromkeys(("r", "pi2", "π2"), "r"),
    "sxdg": "sxdg",
}
# In pyGSTi, two names are two gates.
_PYGSTI_GATES = {
    **dict.fromkeys(("gx", "gxpi2", "gx90"), "rx"),
    **dict.fromkeys(("gy", "gypi2", "gy90"), "ry"),
    **{name: name for name in ("gxmpi2", "gympi2")},
}
_QUARTER_TURNS = {"90", "90°", "pi/2", "π/2"}
# Wide enough for π/2 written as 1.57.
_ANGLE_TOLERANCE = 1e-3
# A sequence with no gates needs none of these, and then counts for every gate.
_OF_THE_GATE = ("gate", "angle", "phi")
_AS_WRITTEN = ("gate", "qubit", "backend", "run")

# Pairs of a name and a value in its plain form.
Labels = tuple[tuple[str, str], ...]


class NotAQuiz(InputError):
    """A sound row of another experiment. It is set aside, and is a fault only if no row is left."""


@lru_cache(4096)
def _plain(name: str, text: str) -> str:
    if name == "gate":
        # A sign tells X90 from -X90.
        gate = simplified(text.replace("√", "sqrt"))
        is_negative = re.search(r"^\W*[-−–]|[-−–] ?(90|pi|π|2)|†", text.casefold())
        return "-" * bool(is_negative) + _GATES.get(gate, gate)
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    decimal = re.fullmatch(r"(-?\d+)[.,](\d{1,30})", text)
    return f"{decimal[1]}.{decimal[2]}".rstrip("0").rstrip(".") if decimal else text


@lru_cache(4096)
def _exported_labels(text: str) -> dict[str, str]:
    try:
        return {name: str(value) for name, value in json.loads(text).items()}
    except (ValueError, AttributeError, RecursionError):
        raise InputError(f"qsq_labels must be a JSON object, not {quoted(text)}") from None


def gate_family(gate: str) -> str:
    """The gate's name in QSQlab, or its own if it has none there."""
    return _PYGSTI_GATES.get(_plain("gate", gate), _plain("gate", gate))


def is_known_gate(gate: str) -> bool:
    return _plain("gate", gate).lstrip("-") in _GATES or _plain("gate", gate) in _PYGSTI_GATES


def describe_labels(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {value}" for name, value in labels.items())


class Labeller:
    """Reads the labels of a file's rows, and then sorts the rows into groups."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._spellings: dict[str, dict[str, str]] = defaultdict(dict)
        self._lengths_of_parameter: dict[tuple[str, str], int] = {}
        self._parameters: set[str] = set()
        self._settings: set[str] = set()

    def labels(self, length: int, row: Row) -> Labels:
        exported = _exported_labels(str(row.values.get("qsqlabels") or "{}"))
        given = {
            **row.parameters,
            **row.settings,
            **self._fixed_labels(length, row.values, exported.get("gate")),
        }
        if exported:
            # These take the place of the column that sums them up, unless someone has edited it.
            settings = {name: value for name, value in exported.items() if name != "gate"}
            if given.get("setting") == describe_labels(settings):
                del given["setting"]
            given |= {"angle": None, "phi": None} | settings
        labels = []
        for name, value in given.items():
            if value in (None, ""):
                continue
            label = name, _plain(name, str(value))
            self._spellings[name].setdefault(label[1], " ".join(str(value).split()))
            labels.append(label)
            if name in row.parameters:
                self._parameters.add(name)
                # A value that no two lengths share is a reading, such as a logged power.
                if self._lengths_of_parameter.setdefault(label, length) != length:
                    self._settings.add(name)
            elif len(self._spellings[name]) > MAX_RESULTS:
                raise _too_many([name])
        return tuple(labels)

    def _fixed_labels(self, length: int, values: Mapping[str, Any], vouched: str | None) -> dict[str, Any]:
        given = {role: value for role, value in values.items() if value not in (None, "")}
        labels = {role: value for role, value in given.items() if role in _AS_WRITTEN}
        if "basis" in given and simplified(str(given["basis"])) not in ("z", "none", "null"):
            raise NotAQuiz(f"the measurement basis is {quoted(given['basis'])}, but it must be Z")
        gate = str(given.get("gate", ""))
        named = [_plain("gate", name) for name in (vouched, self._reading.gate) if name]
        if gate and not is_known_gate(gate) and _plain("gate", gate) not in named:
            if length or simplified(gate) not in ("", "i", "id", "none"):
                raise NotAQuiz(
                    f"the gate is {quoted(gate)}, but only a π/2 rotation about an equatorial axis "
                    "(rx, ry, sx) can be certified. If it is one, name it with --gate"
                )
            del labels["gate"]
        if "theta" in given:
            is_named = str(given["theta"]).casefold().replace(" ", "") in _QUARTER_TURNS
            theta = math.pi / 2 if is_named else number("the angle", given["theta"])
            if abs(abs(theta) - math.pi / 2) > _ANGLE_TOLERANCE:
                raise NotAQuiz(f"the angle is {theta:.6g} rad, but only π/2 = 1.5708 rad can be certified")
            labels["angle"] = math.copysign(1.5708, theta)
        if "phi" in given:
            labels["phi"] = round(number("phi", given["phi"]), 3) + 0.0
        if "true_fidelity" in given:
            labels["true_fidelity"] = require_fidelity(number("true_fidelity", given["true_fidelity"]))
        return labels

    def varying(self, *, readings: bool = False) -> list[str]:
        """The names that tell groups apart, or else those that vary and do not."""
        names = [name for name, values in self._spellings.items() if len(values) > 1]
        return [name for name in names if (name in self._parameters - self._settings) == readings]

    def groups(self, rows: Iterable[tuple[Labels, int, str]]) -> dict[Labels, list[int]]:
        """The indices of the rows in each group. A row is its labels, its length and its place."""
        names = self.varying()
        groups: dict[Labels, list[int]] = defaultdict(list)
        gateless: dict[Labels, list[int]] = defaultdict(list)
        for index, (labels, length, place) in enumerate(rows):
            known = dict(labels)
            key = tuple((name, known[name]) for name in names if name in known)
            for name in names:
                if name not in known and name not in (_OF_THE_GATE[1:] if length else _OF_THE_GATE):
                    raise InputError(f"{place}: the {name} is missing, and it differs between other rows")
            is_shared = not length and not any(name in _OF_THE_GATE for name, _ in key)
            (gateless if is_shared else groups)[key].append(index)
            if len(groups) + len(gateless) > 2 * MAX_RESULTS:
                raise _too_many(names)
        homes = {key: tuple(label for label in key if label[0] not in _OF_THE_GATE) for key in groups}
        taken = set(homes.values())
        alone = {key: indices for key, indices in gateless.items() if key not in taken}
        if len(groups) + len(alone) > MAX_RESULTS:
            raise _too_many(names)
        whole = {key: sorted(groups[key] + gateless.get(home, [])) for key, home in homes.items()} | alone
        return dict(sorted(whole.items(), key=lambda group: group[1][0]))

    def spelled(self, group: Labels) -> dict[str, str]:
        """A group's labels as the file writes them, with those that the whole file shares."""
        shared = {name: next(iter(values)) for name, values in self._spellings.items() if len(values) == 1}
        return {name: self._spellings[name][value] for name, value in (shared | dict(group)).items()}

    def chosen(self, groups: Iterable[Labels]) -> list[Labels]:
        """The groups that --gate and --qubit leave."""
        left = list(groups)
        for name, choice in (("gate", self._reading.gate), ("qubit", self._reading.qubit)):
            if choice is None:
                continue
            values = {group: self.spelled(group).get(name, "") for group in left}
            left = [group for group in values if _plain(name, values[group]) == _plain(name, str(choice))]
            if not left and name == "gate":
                left = [group for group in values if gate_family(values[group]) == gate_family(str(choice))]
            if not left:
                listed = ", ".join(map(quoted, [*filter(None, dict.fromkeys(values.values()))][:12]))
                raise InputError(f"there is no {name} {quoted(choice)}: the file names {listed or 'none'}")
        return left


def _too_many(names: Iterable[str]) -> InputError:
    listed = ", ".join(map(quoted, names))
    return InputError(f"a file may give {MAX_RESULTS:,} results at most, and {listed} tells more apart")
