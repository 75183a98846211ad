"""pyGSTi's circuit strings. A circuit is measured as it is read, and is never expanded."""

import re
from typing import NamedTuple

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.record import quoted

MIXED = "mixed"
# The most gates in a fiducial and in a germ of gate set tomography, and the characters that show a germ.
_FIDUCIAL, _GERM, _LOOKED_AT = 6, 12, 1000
_PREPARATION = re.compile(r"(?i:rho)[^Gg({\[M]*")
_MEASUREMENT = re.compile(r"(?:(?i:mdefault)|M[a-z0-9_]{1,40})(?::[A-Za-z]?\d+){0,9}$")
_TOKEN = re.compile(
    r"(?P<gate>[GI][a-z0-9_]*(?:;[-a-z0-9_./Q]+)*|\[\]|\{[a-z0-9_()]+\})"
    r"(?P<qubit>(?::[QTLAD]?[a-z0-9_]+)*)(?:![\d.]+)?"
    r"|(?P<open>[(\[])|(?P<close>[)\]])|\^(?P<power>\d{1,12})|(?P<empty>\{\})|[*~|]",
    re.ASCII,
)


class ListedCircuit(NamedTuple):
    """`gate` is empty if there is none, and MIXED if there are several."""

    length: int
    gate: str
    qubit: str
    preparation_and_measurement: str


class _Part(NamedTuple):
    length: int = 0
    gate: tuple[str, str] = ("", "")

    def then(self, other: "_Part") -> "_Part":
        if not self.length or not other.length:
            return self if self.length else other
        return _Part(self.length + other.length, self.gate if self.gate == other.gate else (MIXED, ""))


def read_circuit(text: str) -> ListedCircuit:
    """Such as rho0(Gxpi2:0)^250Mdefault@(0)."""
    body, _, lines = text.partition("@")
    frame = ["rho0", "mdefault"]
    if measurement := _MEASUREMENT.search(body):
        body, frame[1] = body[: measurement.start()], measurement[0].partition(":")[0]
    if preparation := _PREPARATION.match(body):
        body, frame[0] = body[preparation.end() :], preparation[0].partition(":")[0]
    if re.search(r"(?:^|[(*)])S[\[<]", body):
        raise InputError(f"the circuit {quoted(text)} refers to a lookup file; write the circuits out")
    # Capitals mark where a gate begins, unless an editor has changed the case.
    length, (gate, qubit) = _measure(body if re.search("G[a-z]", body) else body.lower().replace("g", "G"))
    if length > MAX_LENGTH and gate != MIXED:
        raise InputError(f"the circuit has more than the limit of {MAX_LENGTH:,} gates")
    line_label = lines.partition("@")[0].strip("()*")
    return ListedCircuit(length, gate, qubit or line_label, " ".join(frame))


def is_random(text: str) -> bool:
    """Whether a circuit is one of benchmarking: named Cliffords, or many gates that repeat no short germ."""
    gates = re.findall(r"g[^g]*", text[:_LOOKED_AT].casefold())
    middle = gates[_FIDUCIAL:-_FIDUCIAL]
    repeats = any(middle[period:] == middle[:-period] for period in range(1, _GERM + 1))
    return bool(re.match(r"gc\d", "".join(gates))) or (len(middle) >= 2 * _GERM and not repeats)


def _measure(body: str) -> _Part:
    # What stands before the last item in each open bracket. A power applies to that item alone.
    before, last, position = [_Part()], _Part(), 0
    while position < len(body):
        token = _TOKEN.match(body, position)
        if token is None or (token["close"] and len(before) == 1):
            raise InputError(f"cannot read the circuit {quoted(body)} from {quoted(body[position:])} on")
        position = token.end()
        if token["power"]:
            last = _Part(min(last.length * int(token["power"]), MAX_LENGTH + 1), last.gate)
        elif token["close"]:
            last = before.pop().then(last)
        else:
            before[-1] = before[-1].then(last)
            last = _Part(1, (token["gate"], token["qubit"][1:])) if token["gate"] else _Part()
            if token["open"]:
                before.append(_Part())
    if len(before) > 1:
        raise InputError(f"the circuit {quoted(body)} has a bracket that is never closed")
    whole = before[0].then(last)
    return whole if whole.length else _Part()
