"""What some kernels of an object can reach, found on the host without compiling."""

import dis
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np

DRIVERS = ("artiq.coredevice.", "qsq_core.sim.")
_PLAIN = (bool, int, float, str, np.generic)
_LONGEST_LIST = 100


def kernel_body(method: Any) -> Any:
    """The function under `@kernel` or `@portable`, or None for anything that runs on the host."""
    marks = getattr(method, "artiq_embedded", None) if inspect.isroutine(method) else None
    return marks.function if marks and (marks.core_name is not None or marks.portable) else None


class KernelCode:
    """It goes by names alone, so it may find a little more than the compiler would.

    `kernels` and `values` are keyed by their paths from `root`, such as "cooling.pulse_time".
    """

    def __init__(self, root: Any, *entries: str) -> None:
        self.names = set(entries)
        self.assigned: set[str] = set()
        self.kernels: dict[str, Any] = {}
        self.values: dict[str, Any] = {}
        self._objects = {id(root): ("", root)}
        followed: set[tuple[int, str]] = set()
        while pending := sorted({(key, name) for key in self._objects for name in self.names} - followed):
            followed.update(pending)
            for key, name in pending:
                prefix, owner = self._objects[key]
                self._follow(prefix + name, inspect.getattr_static(owner, name, None))

    @property
    def objects(self) -> dict[str, Any]:
        return {prefix.removesuffix("."): owner for prefix, owner in self._objects.values()}

    def constants(self) -> dict[str, Any]:
        """The plain values that the kernels read and never assign."""
        return {
            path: _comparable(value)
            for path, value in sorted(self.values.items())
            if path.rpartition(".")[2] not in self.assigned
        }

    def _follow(self, path: str, value: Any) -> None:
        if body := kernel_body(value):
            # A wrapper may keep the bound method of a driver, or of another of the lab's objects.
            if owner := getattr(value, "__self__", None):
                self._follow(f"{path}.__self__", owner)
            if body not in self.kernels.values() and not _is_driver(owner):
                self.kernels[path] = body
                self._read(body)
        elif _is_plain(value):
            self.values[path] = value
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                self._follow(f"{path}[{index}]", item)
        elif hasattr(value, "__dict__") and not callable(value) and not _is_driver(value):
            self._objects.setdefault(id(value), (f"{path}.", value))

    def _read(self, body: Any) -> None:
        # `kernel_from_string` keeps its source in place of a function.
        code = compile(body, "<kernel>", "exec") if isinstance(body, str) else body.__code__
        for step in _instructions(code):
            if step.opname == "STORE_ATTR":
                self.assigned.add(step.argval)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_GLOBAL"):
                self.names.add(step.argval)
            if step.opname == "LOAD_GLOBAL":
                function = getattr(body, "__globals__", {}).get(step.argval)
                if kernel_body(function):
                    self._follow(step.argval, function)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _is_driver(value: Any) -> bool:
    return type(value).__module__.startswith(DRIVERS)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, (*_PLAIN, np.ndarray))


def _comparable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return value if value == value else "nan"
    items = [_comparable(item) for item in value]
    if len(items) <= _LONGEST_LIST:
        return items
    return f"{len(items)} values, SHA-256 {hashlib.sha256(repr(items).encode()).hexdigest()[:16]}"
