"""Puts a compiler's error in the lab's terms: its method or its devices, and the likely cause."""

import inspect
import re
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from qsq_core.lab.apparatus._interface import OPTIONAL, REQUIRED, Apparatus
from qsq_core.lab.apparatus._kernel_code import KernelCode

_HINTS = {
    r"numpy\.int(32|64).*numpy\.int(32|64)": "A value is an int32 in one place and an int64 in another. "
    "A time in machine units must start as numpy.int64(0), not as 0.",
    r"float.*numpy\.int|numpy\.int.*float": "A value is an integer in one place and a float in another. "
    "Write 0.0 for a float.",
    r"<instance .*<instance ": "A list or an attribute holds devices of different classes, such as a TTLOut "
    "and a TTLInOut. Give each class an attribute of its own.",
    r"does not have an attribute": "Every attribute that a kernel uses must be set in build or host_setup.",
}
_ALIKE = "ARTIQ's compiler needs all devices of one class to be described alike in device_db.py."


def explain_compile_error(apparatus: Apparatus, diagnostic: Any) -> str:
    said = diagnostic.message()
    if clash := next(_clashes(apparatus._devices, said), None):
        return f"{apparatus._name} does not compile: {clash}. {_ALIKE}"
    places = [note.location for note in (diagnostic, *diagnostic.notes)]
    kernels = KernelCode(apparatus._author, *REQUIRED, *OPTIONAL).kernels
    own = {path: body for path, body in kernels.items() if not _is_inherited(path, body)}
    culprit = next((f".{path}" for place in places for path in own if _holds(own[path], place)), "")
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, said)), "")
    # The engine's own line is blamed when a hook has another signature than the one it is called with.
    if not culprit and (called := re.search(r"\.(\w+)\(", _text(places[0]).replace("int32(", ""))):
        hook = called[1]
        if hook in (*REQUIRED, *OPTIONAL):
            signature = str(inspect.signature(getattr(Apparatus, hook))).replace("numpy.", "")
            culprit, hint = f".{hook}", f"It must be a kernel {hook}{signature}."
    place = places[0]
    where = f"{place.source_buffer.name}, line {place.line()}: {_text(place).strip()}"
    return f"{apparatus._name}{culprit} does not compile. {hint} The compiler says: {said} ({where})".replace(
        ".  ", ". "
    )


def _is_inherited(path: str, body: Any) -> bool:
    return isinstance(body, str) or body.__qualname__ == f"Apparatus.{path}"


def _text(place: Any) -> str:
    return place.source_line()


def _holds(body: Any, place: Any) -> bool:
    code = body.__code__
    last = max(line or 0 for _, _, line in code.co_lines())
    return code.co_filename == place.source_buffer.name and code.co_firstlineno <= place.line() <= last


def _clashes(devices: Mapping[str, Any], said: str) -> Iterator[str]:
    """Pairs of drivers of one class that differ in the type of the attribute that the compiler names."""
    named = re.search(r"attribute '(\w+)'", said)
    parts = [
        (alias, part)
        for alias, device in devices.items()
        for part in (device, vars(device).get("cpld"))
        if part is not None
    ]
    for (alias, one), (other_alias, other) in combinations(parts, 2):
        if named and type(one) is type(other):
            kinds = [type(vars(part).get(named[1])).__name__ for part in (one, other)]
            if kinds[0] != kinds[1]:
                what = _ARGUMENTS.get(named[1], named[1])
                yield f"{alias} and {other_alias} differ in {what} ({kinds[0]} against {kinds[1]})"


# What the device database calls the attributes of an Urukul's drivers.
_ARGUMENTS = {
    "sw": "the class of their sw_device",
    "sync": "the sync_device of their cards",
    "sync_data": "sync_delay_seed, which only one reads from an EEPROM",
    "version": "the proto_rev of their cards",
    "io_update": "the io_update_device of their cards",
}
