"""Asks for a device, and says plainly why it cannot be had."""

from collections.abc import Sequence
from typing import Any

from qsq_core.base import InputError


def require_device(owner: Any, alias: str, kind: str, attributes: Sequence[str]) -> Any:
    """`kind` says in words what a device with these `attributes` is."""
    known = owner.get_device_db()
    if alias not in known:
        raise InputError(f"device {alias} is missing: add it to device_db.py, as {kind}")
    if isinstance(known[alias], str) and known[alias] not in known:
        raise InputError(f"device {alias} cannot be set up: {known[alias]!r} is not in device_db.py")
    device = owner.get_device(alias)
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
                raise InputError(f"device {alias} is missing: add it to device_db.py") from error
            raise InputError(f"device {alias} cannot be set up: {error.__cause__ or error!r}") from error
        return self.asked[alias]
