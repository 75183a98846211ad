"""Runs a lab's kernels as Python, with no core, to see which events they would send.

They run on copies of their objects and drivers, and their RPCs are not made. So nothing outside changes.
"""

import builtins
import inspect
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext
from copy import copy
from functools import partial
from itertools import cycle
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from qsq_core.lab.apparatus._kernel_code import DRIVERS, kernel_body

# Ends a loop that waits for an ion or a lock.
_MOST_CALLS = 50_000
_LONG_AGO = -(10**15)


class Endless(BaseException):
    """A kernel has made too many calls."""


class Rehearsal:
    """It is also the timeline of the simulated drivers, which use `now`, `wall`, `output` and `play_until`.

    Attributes:
        unrecordable: What the latest step did that a DMA trace cannot hold.
        forgiving: While True, a kernel that fails returns -1 to its caller. Inputs are made up, so a driver
            that checks what it reads back will fail, and the lab's next lines must still be seen.
        skipped: Whether some of the lab's own lines have been left out in that way.
    """

    def __init__(self, core: Any) -> None:
        self.now, self.wall = 0, _LONG_AGO
        self.forgiving = self.skipped = False
        self.unrecordable: list[str] = []
        self._events: list[tuple[int, Any, Any]] = []
        self._calls = 0
        timeline = getattr(core, "rtio", self)
        # Each original is kept with its copy, so that its id is not used again.
        self._copies: dict[int, tuple[Any, Any]] = {id(timeline): (timeline, self)}
        self._language = {
            "now_mu": lambda: self.now,
            "at_mu": lambda mu: setattr(self, "now", int(mu)),
            "delay_mu": lambda mu: setattr(self, "now", self.now + int(mu)),
            "delay": lambda seconds: setattr(self, "now", self.now + round(seconds / core.ref_period)),
            "int32": partial(_wrapped, 32),
            "int64": partial(_wrapped, 64),
            # Python hides where parallel statements end. In sequence they still show what a phase depends on.
            **dict.fromkeys(("parallel", "sequential", "interleave"), nullcontext()),
            **dict.fromkeys(("print", "core_log", "rtio_log"), lambda *_: None),
        }

    def play(self, step: Callable[[], Any], start_mu: int, late: bool = False) -> tuple[list[Any], int]:
        """The events of `step`, timed from its start, and its duration. With `late` it has no slack."""
        self.now, self.wall = start_mu, start_mu + 10**9 if late else _LONG_AGO
        self._events, self.unrecordable, self._calls = [], [], 0
        # Whatever a loop waits for, one of these is likely to end it.
        self._inputs = cycle((1000, 0, -1))
        step()
        return [(time - start_mu, *rest) for time, *rest in self._events], self.now - start_mu

    def output(self, channel: Any, data: Any, cost: int = 0) -> None:
        self._events.append((self.now, channel, data))

    def wait_until(self, time: int) -> None:
        self.wall = max(self.wall, time)

    def play_until(self, *_: Any) -> None:
        self.unrecordable.append("reads an input")
        raise EOFError

    def take(self, value: Any) -> Any:
        """`value` as a kernel sees it. Integers become Python's, which NumPy cannot refuse as too large."""
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray):
            return value.astype(object if value.dtype.kind in "iu" else value.dtype)
        if type(value) in (list, tuple):
            return type(value)(map(self.take, value))
        if isinstance(value, bool | int | float | complex | str | bytes | range | np.ufunc | None):
            return value
        if isinstance(value, dict | set | deque | bytearray):
            return copy(value)
        if value is np.int32 or value is np.int64:
            return self._language[value.__name__]
        if isinstance(value, type) and issubclass(value, BaseException):
            return value
        if callable(value) and str(getattr(value, "__module__", "")).startswith(("numpy", "math")):
            return value
        if inspect.isroutine(value):
            return self._routine(value)
        return self._copies.setdefault(id(value), (value, _Copy(self, value)))[1]

    def _routine(self, routine: Any) -> Callable[..., Any]:
        owner, function = getattr(routine, "__self__", None), getattr(routine, "__func__", routine)
        if type(owner).__name__ == "CoreDMA" and function.__name__.startswith("playback"):
            return lambda *_: self.unrecordable.append("plays a DMA trace")
        if name := getattr(getattr(function, "artiq_embedded", None), "syscall", None):
            return partial(self._syscall, name, function)
        if body := kernel_body(function):
            function = self._rebuilt(inspect.unwrap(function) if isinstance(body, str) else body)
        elif not (str(function.__module__).startswith("qsq_core.sim.") and hasattr(owner, "core")):
            # An RPC. Its reply is not 0, since at a frequency of 0 no phase depends on the time.
            return lambda *_, **__: _made_up(function, 1)
        return partial(self._call, function if owner is None else MethodType(function, self.take(owner)))

    def _rebuilt(self, body: Any) -> FunctionType:
        cells = tuple(CellType(self.take(cell.cell_contents)) for cell in body.__closure__ or ())
        names = _Globals(self, body.__globals__, self._language | {"__builtins__": builtins})
        names["__name__"] = body.__module__
        return FunctionType(body.__code__, names, None, self.take(body.__defaults__), cells)

    def _call(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        self._calls += 1
        if self._calls > _MOST_CALLS:
            self.skipped = True
            raise Endless
        try:
            return function(*args, **kwargs)
        except Exception:
            if not self.forgiving:
                raise
            self.skipped |= not str(function.__module__).startswith(DRIVERS)
            return -1

    def _syscall(self, name: str, function: Any, *args: Any) -> Any:
        if name.startswith("rtio_output"):
            return self.output(args[0], [int(word) % 2**32 for word in np.ravel(args[1])])
        if name == "rtio_get_counter":
            # The next reading has caught up with the cursor, which ends any wait for it.
            read, self.wall = self.wall, max(self.wall + 10**6, self.now)
            return read
        if name.startswith("rtio_input"):
            self.unrecordable.append("reads an input")
        elif name.startswith(("i2c", "spi", "dma", "rtio_init")):
            self.unrecordable.append(f"calls {name}")
        return _made_up(function, next(self._inputs))


class _Copy:
    """Each attribute is fetched on first use, and then kept."""

    def __init__(self, rehearsal: Rehearsal, original: Any) -> None:
        self.__fetch = lambda name: rehearsal.take(getattr(original, name))

    def __getattr__(self, name: str) -> Any:
        return vars(self).setdefault(name, self.__fetch(name))

    def __enter__(self) -> Any:
        return self.__fetch("__enter__")()

    def __exit__(self, *_: object) -> None:
        self.__fetch("__exit__")(None, None, None)


class _Globals(dict[str, Any]):
    def __init__(self, rehearsal: Rehearsal, originals: dict[str, Any], replaced: dict[str, Any]) -> None:
        super().__init__(replaced)
        self._fetch = lambda name: rehearsal.take(originals[name])

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self._fetch(name))


def _wrapped(bits: int, value: Any) -> int:
    return (int(value) + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def _made_up(function: Any, number: int) -> Any:
    """A reply in the shape of the function's return type."""
    kind = getattr(function, "__annotations__", {}).get("return")
    if parts := getattr(kind, "elts", None):
        return (number,) * len(parts)
    return [number] * 100 if "list" in str(kind).lower() else number
