"""Stand-ins for ARTIQ's kernel decorators, time cursor, units and exceptions."""

from collections.abc import Callable, Collection
from functools import partial, wraps
from typing import Any, NamedTuple

__all__ = [
    "TerminationRequested",
    "at_mu",
    "delay",
    "delay_mu",
    "host_only",
    "kernel",
    "now_mu",
    "parallel",
    "portable",
    "rpc",
    "set_time_manager",
]

ARTIQ_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "dB": 1.0}

# Only a compiler looks inside these annotations.
TYPES = {
    "TNone": None,
    "TBool": bool,
    "TInt32": int,
    "TInt64": int,
    "TFloat": float,
    "TStr": str,
    "TList": lambda element: list,
    "TTuple": lambda elements: tuple,
}


class TerminationRequested(Exception):
    """Raised by `scheduler.pause()` when the user has asked the run to end."""


class RTIOUnderflow(Exception):
    """An event was submitted too late to be played."""


class RTIOOverflow(Exception):
    """An input event arrived at a full FIFO."""


class DMAError(Exception):
    """A DMA trace is missing or a handle is stale."""


class CounterOverflow(Exception):
    """An edge counter reached its highest value."""


CORE_ERRORS = (RTIOUnderflow, RTIOOverflow, DMAError)


class _Marks(NamedTuple):
    """Where a function runs. The simulated core reads these fields of ARTIQ's own marks too."""

    core_name: str | None = None
    portable: bool = False
    function: Callable[..., Any] | None = None
    forbidden: bool = False
    flags: Collection[str] = ()


def _marked(function: Any, marks: _Marks) -> Any:
    function.artiq_embedded = marks
    return function


def kernel(arg: Any = None, flags: Collection[str] = ()) -> Any:
    if arg is None:
        return partial(kernel, flags=flags)

    @wraps(arg)
    def launch(self: Any, *args: Any, **kwargs: Any) -> Any:
        return self.core.run(launch, (self, *args), kwargs)

    return _marked(launch, _Marks(core_name="core", function=arg, flags=flags))


def portable(arg: Any = None, flags: Collection[str] = ()) -> Any:
    if arg is None:
        return partial(portable, flags=flags)
    return _marked(arg, _Marks(portable=True, function=arg, flags=flags))


def rpc(arg: Any = None, flags: Collection[str] = ()) -> Any:
    if arg is None:
        return partial(rpc, flags=flags)
    return _marked(arg, _Marks(function=arg, flags=flags))


def host_only(function: Any) -> Any:
    return _marked(function, _Marks(forbidden=True))


_timeline: Any = None


def set_time_manager(time_manager: Any) -> None:
    global _timeline
    _timeline = time_manager


def now_mu() -> int:
    return _timeline.get_time_mu()


def at_mu(time: int) -> None:
    _timeline.set_time_mu(time)


def delay_mu(duration: int) -> None:
    _timeline.take_time_mu(duration)


def delay(duration: float) -> None:
    _timeline.take_time(duration)


class _Parallel:
    """Only so that the simulated core can say why it does not play this."""

    def __enter__(self) -> None:
        _timeline.enter_parallel()

    def __exit__(self, *_: object) -> None:
        pass


parallel = _Parallel()
