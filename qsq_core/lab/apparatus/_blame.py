"""Puts an error of the compiler or of a kernel in the lab's terms: its method or devices, and the cause."""

import inspect
import io
import re
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr
from itertools import combinations
from typing import Any

from qsq_core.base import InputError, root_cause
from qsq_core.lab.apparatus._harness import Harness
from qsq_core.lab.apparatus._interface import KERNELS, Apparatus
from qsq_core.lab.apparatus._kernel_code import KernelCode

_HINTS = {
    r"_RegIOUpdate": "The card of an AD9910 needs its io_update_device in device_db.py.",
    r"does not have an attribute": "Every attribute that a kernel uses must be set in build or host_setup.",
    r"<instance .*<instance ": "A list or an attribute holds devices of different classes, such as a TTLOut "
    "and a TTLInOut. Give each class an attribute of its own.",
    r"float.*numpy\.int|numpy\.int.*float": "A value is an integer in one place and a float in another. "
    "Write 0.0 for a float.",
    r"int32.*int64|int64.*int32": "A value is an int32 in one place and an int64 in another. A time in "
    "machine units must start as numpy.int64(0), not as 0.",
}
# The attributes of an Urukul's drivers whose types can differ, and what decides them in the device database.
_PARTS = {
    "sw": "the class of their sw_device",
    "sync_data": "sync_delay_seed, which only one reads from an EEPROM",
    "sync": "the sync_device of their cards",
    "version": "the proto_rev of their cards",
    "io_update": "the io_update_device of their cards",
}


def differing_part(one: Any, other: Any, among: Iterable[str] = _PARTS) -> str | None:
    """Why the compiler cannot take these devices together: it gives each attribute of a class one type."""
    pairs = [(one, other), (vars(one).get("cpld"), vars(other).get("cpld"))]
    for first, second in pairs:
        for name in among if first is not None and type(first) is type(second) else ():
            if type(vars(first).get(name)) is not type(vars(second).get(name)):
                return _PARTS.get(name, f"the type of {name}")
    return None


def precompile(harness: Harness, kernel: Any) -> Callable[[], None]:
    """The compiler prints its errors too. Only its warnings are let through."""
    printed = io.StringIO()
    try:
        with redirect_stderr(printed):
            compiled = harness.apparatus.core.precompile(kernel)
    except Exception as error:
        if not hasattr(error, "diagnostic"):
            raise
        raise InputError(_explain_compile_error(harness, error.diagnostic)) from error
    sys.stderr.write(printed.getvalue())
    return compiled


def _explain_compile_error(harness: Harness, diagnostic: Any) -> str:
    said, notes = diagnostic.message(), (diagnostic, *diagnostic.notes)
    named = re.findall(r"attribute '(\w+)'", " ".join(note.message() for note in notes))
    drivers = {name: device for name, device in harness.devices.items() if hasattr(device, "core")}
    for (alias, one), (other_alias, other) in combinations(drivers.items(), 2):
        if part := differing_part(one, other, named):
            return (
                f"{harness.name} does not compile: {alias} and {other_alias} differ in {part}. ARTIQ's "
                "compiler needs all devices of one class to be described alike in device_db.py."
            )
    places = [(note.location.source_buffer.name, note.location.line()) for note in notes]
    line = diagnostic.location.source_line().strip()
    culprit = _own_method(harness, places)
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, said)), "")
    # The engine's line is blamed when a hook has another signature than the one that it is called with.
    for hook in () if culprit else set(re.findall(r"\.(\w+)\(", line)) & set(KERNELS):
        signature = str(inspect.signature(getattr(Apparatus, hook))).replace("numpy.", "")
        culprit, hint = f"{harness.name}.{hook}", f"It must be a kernel {hook}{signature}."
    where = f"{places[0][0]}, line {places[0][1]}: {line}"
    sentences = [
        f"{culprit or harness.name} does not compile.",
        hint,
        f"The compiler says: {said} ({where})",
    ]
    return " ".join(filter(None, sentences))


def explain_exception(harness: Harness, error: Exception) -> str:
    """For an exception from a kernel, on hardware or on the simulated core, or from `host_setup`."""
    places = [(frame.filename, frame.lineno or 0) for frame in traceback.extract_tb(error.__traceback__)]
    on_core = getattr(getattr(error, "artiq_core_exception", None), "traceback", ())
    culprit = _own_method(harness, [*((frame[0], frame[1]) for frame in on_core), *reversed(places)])
    return f"{culprit or 'The run'} raised {root_cause(error)}"


def _own_method(harness: Harness, places: list[tuple[str, int]]) -> str | None:
    """The first of the lab's methods that holds one of these lines."""
    author = harness.author
    methods = KernelCode(author, *KERNELS, "device_setup", "device_cleanup").kernels
    methods |= {name: getattr(type(author), name) for name in ("host_setup", "host_cleanup")}
    for file, line in places:
        for path, body in methods.items():
            code = getattr(body, "__code__", None)
            if code is None or body.__module__ == Apparatus.__module__ or code.co_filename != file:
                continue
            if code.co_firstlineno <= line <= max(number or 0 for _, _, number in code.co_lines()):
                return f"{harness.name}.{path}"
    return None
