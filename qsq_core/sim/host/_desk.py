"""A lab's devices at a desk: its own drivers and compiler, with no core and no controller behind them."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar
from unittest.mock import patch

from artiq.master.worker_db import DeviceError, DeviceManager, DummyDevice


class _NotConnected(ConnectionError):
    """Something has tried to use the network at the desk."""


class _Absent(DummyDevice):
    """Takes any call, and answers 1.0, which passes for a reading and for True."""

    kernel_invariants: ClassVar[set[str]] = set()

    def __getattr__(self, name: str) -> Callable[..., float]:
        if name.startswith(("_", "artiq_")):
            raise AttributeError(name)
        return lambda *args, **kwargs: 1.0


class DeskDevices(DeviceManager):
    """Use it inside `no_network`. `absent` has what stands in for controllers and for networked drivers."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.absent: dict[str, _Absent] = {}

    def get(self, name: str) -> Any:
        try:
            entry = self.ddb.get(name, resolve_alias=True)
        except KeyError:
            return super().get(name)
        if name in self.absent or str(entry.get("type")).startswith("controller"):
            return self.absent.setdefault(name, _Absent())
        try:
            device = super().get(name)
        except DeviceError as error:
            cause: BaseException | None = error
            while cause and not isinstance(cause, _NotConnected):
                cause = cause.__cause__ or cause.__context__
            if cause is None:
                raise
            return self.absent.setdefault(name, _Absent())
        if hasattr(device, "precompile"):
            # A core connects when it first runs a kernel. This way a lab's own kernels only compile.
            device.comm = _Absent()
        return device


@contextmanager
def no_network() -> Iterator[None]:
    """Refuse every connection through Python's sockets: a lab's driver or `build` may open its own."""

    def refuse(*_: Any, **__: Any) -> None:
        raise _NotConnected("nothing may use the network during this check")

    # An audit hook would do too, but it cannot be removed, and slows all that follows.
    with (
        patch.multiple(socket.socket, connect=refuse, connect_ex=refuse, bind=refuse, sendto=refuse),
        patch.multiple(socket, getaddrinfo=refuse, gethostbyname=refuse),
    ):
        yield
