"""Asks for a device, and says plainly why it cannot be had."""

from collections.abc import Sequence
from typing import Any

from artiq.experiment import HasEnvironment
from artiq.master.worker_db import DeviceError

from qsq_core.base import InputError, root_cause


class NoDevice(InputError, DeviceError):
    """Also ARTIQ's own error, which a framework catches if it can do without the device."""


def require_device(owner: Any, alias: str, kind: str, attributes: Sequence[str]) -> Any:
    """`kind` says in words what a device with these `attributes` is."""
    known = owner.get_device_db()
    if alias not in known:
        raise InputError(f"device {alias} is missing: add it to device_db.py, as {kind}")
    if isinstance(known[alias], str) and known[alias] not in known:
        raise InputError(f"device {alias} cannot be set up: {known[alias]!r} is not in device_db.py")
    # A framework's own `get_device` may refuse a device that one of its modules has asked for.
    device = HasEnvironment.get_device(owner, alias)
    if not all(hasattr(device, name) for name in attributes):
        raise InputError(f"device {alias} must be {kind}, and this {type(device).__name__} is not")
    return device


class NamedDevices:
    """The device manager of an apparatus. `asked` has each device by the name that it was asked for."""

    def __init__(self, manager: Any) -> None:
        self._manager = manager
        self.asked: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._manager, name)

    def get(self, alias: str) -> Any:
        try:
            self.asked[alias] = self._manager.get(alias)
        except Exception as error:
            if alias not in self._manager.get_device_db():
                raise NoDevice(f"device {alias} is missing: add it to device_db.py") from error
            cause = root_cause(error.__cause__ or error)
            raise NoDevice(f"device {alias} cannot be set up: {cause}") from error
        return self.asked[alias]
