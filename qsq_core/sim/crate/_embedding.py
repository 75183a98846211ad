"""Run kernels on copies of their objects, as the compiler does, so that Python hides nothing.

A kernel and the host do not see each other's changes to attributes. The kernel's values go back to the host
only if it ends normally. Every call of a host method is an RPC, and takes time.

Python cannot tell what a kernel's own instructions would take. So the classes with hot loops say, in
`kernel_instructions`, how many a call of each such method stands for. A test holds those to the binary.
"""

from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from qsq_core.sim.crate._rtio import INSTRUCTION_COST_MU, CoreFault, Rtio

BLOCKING_RPC_COST_MU = 3_500_000
ASYNC_RPC_COST_MU = 20_000

_SCALARS = (bool, int, float, str, bytes, range, type, type(None), np.generic)


class Driver:
    """A simulated driver, which kernels use directly: it charges for its own CPU time."""


class Embedding:
    """The objects of one kernel, with their attributes as they were when it was compiled."""

    def __init__(self, rtio: Rtio, arguments: tuple[Any, ...]) -> None:
        self._rtio = rtio
        self._compiled: dict[int, tuple[Any, dict[str, Any]]] = {}
        self._copies: dict[int, _Copy] = {}
        for argument in arguments:
            self._snapshot(argument)

    def run(self, function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        self._copies = {}
        keywords = {name: self.to_kernel(value) for name, value in kwargs.items()}
        return _to_host(function(*self.to_kernel(args), **keywords))

    def write_back(self) -> None:
        for copy in self._copies.values():
            host = copy._host
            invariants = getattr(host, "kernel_invariants", ())
            for name, value in vars(copy).items():
                if name in vars(host) and name not in invariants and not callable(value):
                    vars(host)[name] = _to_host(value)

    def attribute(self, host: Any, name: str) -> Any:
        attributes = self._snapshot(host)
        return self.to_kernel(attributes[name] if name in attributes else getattr(host, name))

    def to_kernel(self, value: Any) -> Any:
        if isinstance(value, (*_SCALARS, Driver, _Copy)):
            return value
        if isinstance(value, np.ndarray):
            return value.copy()
        if type(value) in (list, tuple):
            return type(value)(self.to_kernel(item) for item in value)
        if isinstance(value, FunctionType | MethodType):
            return self._function(value)
        if isinstance(value, dict | set):
            raise CoreFault(f"a kernel cannot use a {type(value).__name__}")
        if id(value) not in self._copies:
            self._copies[id(value)] = _Copy(self, value)
        return self._copies[id(value)]

    def _snapshot(self, host: Any) -> dict[str, Any]:
        """Objects with kernels are copied at once. Others, which may be large, when first used."""
        if id(host) not in self._compiled:
            attributes = {
                name: value.copy() if isinstance(value, list | np.ndarray) else value
                for name, value in getattr(host, "__dict__", {}).items()
            }
            self._compiled[id(host)] = (host, attributes)
            for value in attributes.values():
                if not isinstance(value, Driver) and _has_kernels(type(value)):
                    self._snapshot(value)
        return self._compiled[id(host)][1]

    def _function(self, function: Any) -> Callable[..., Any]:
        marks = getattr(function, "artiq_embedded", None)
        if _runs_on_core(function):
            body = body_of(function)
            if not hasattr(function, "__self__"):
                return body
            instructions = getattr(function.__self__, "kernel_instructions", {}).get(function.__name__)
            body = self._charging(body, instructions * INSTRUCTION_COST_MU) if instructions else body
            return MethodType(body, self.to_kernel(function.__self__))
        if marks is not None and marks.forbidden:
            raise CoreFault(f"{function.__qualname__} is host-only: a kernel cannot call it")
        rtio = self._rtio
        waits = marks is None or "async" not in marks.flags
        returns = waits and function.__annotations__.get("return") is not None

        def call(*args: Any, **kwargs: Any) -> Any:
            rtio.wall += BLOCKING_RPC_COST_MU if waits else ASYNC_RPC_COST_MU
            rtio.in_kernel = False
            try:
                result = function(
                    *_to_host(args), **{name: _to_host(value) for name, value in kwargs.items()}
                )
            except Exception as error:
                if waits:
                    raise
                raise AsyncRpcFailure(error) from None
            finally:
                rtio.in_kernel = True
            if waits and result is not None and not returns:
                raise CoreFault(f"the RPC {function.__qualname__} returns a value, so it needs a return type")
            return self.to_kernel(result) if returns else None

        return call

    def _charging(self, body: Callable[..., Any], cost: int) -> Callable[..., Any]:
        rtio = self._rtio

        def charged(*args: Any) -> Any:
            rtio.wall += cost
            return body(*args)

        return charged


class AsyncRpcFailure(BaseException):
    """Carries an async RPC's exception past the kernel's handlers, which on hardware never see it."""


class _Copy:
    """An object as a kernel sees it. Each attribute is fetched on first use, and then kept."""

    __slots__ = ("__dict__", "_embedding", "_host")

    def __init__(self, embedding: Embedding, host: Any) -> None:
        self._embedding = embedding
        self._host = host

    def __getattr__(self, name: str) -> Any:
        value = vars(self)[name] = self._embedding.attribute(self._host, name)
        return value


def body_of(function: Any) -> Callable[..., Any]:
    """What a kernel executes. `kernel_from_string` keeps only its source among the marks."""
    body = function.artiq_embedded.function
    plain = getattr(function, "__func__", function)
    return getattr(plain, "__wrapped__", plain) if isinstance(body, str) else body


def _has_kernels(kind: type) -> bool:
    return any(_runs_on_core(member) for base in kind.__mro__ for member in vars(base).values())


def _runs_on_core(function: Any) -> bool:
    marks = (
        getattr(function, "artiq_embedded", None) if isinstance(function, FunctionType | MethodType) else None
    )
    return marks is not None and (marks.core_name is not None or marks.portable)


def _to_host(value: Any) -> Any:
    if isinstance(value, _Copy):
        return value._host
    if type(value) in (list, tuple):
        return type(value)(map(_to_host, value))
    return value.copy() if isinstance(value, np.ndarray) else value
