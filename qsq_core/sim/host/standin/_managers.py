"""Stand-ins for the device and dataset managers of ARTIQ's worker."""

import importlib
from typing import Any

import h5py

__all__ = ["DatasetManager", "DeviceError", "DeviceManager", "DummyDevice"]


class DeviceError(Exception):
    """A device is missing from the database, or could not be created."""


class DummyDevice:
    """The base of a device that is not there."""


class DeviceManager:
    """Creates each device once. It drives simulated devices only."""

    def __init__(self, ddb: Any, virtual_devices: dict[str, Any]) -> None:
        self.ddb = ddb
        self.virtual_devices = virtual_devices
        self._created: list[tuple[dict[str, Any], Any]] = []

    def get_device_db(self) -> dict[str, Any]:
        return self.ddb.get_device_db()

    def get(self, name: str) -> Any:
        if name in self.virtual_devices:
            return self.virtual_devices[name]
        try:
            entry = self.ddb.get(name, resolve_alias=True)
            for known, device in self._created:
                if known == entry:
                    return device
            if entry.get("module") != "qsq_core.sim":
                raise ValueError("ARTIQ is not installed, and the stand-in drives only simulated devices")
            driver = getattr(importlib.import_module(entry["module"]), entry["class"])
            device = driver(self, **entry.get("arguments", {}))
        except Exception as error:
            raise DeviceError(f"Cannot provide the device '{name}'") from error
        self._created.append((entry, device))
        return device

    def notify_run_end(self) -> None:
        """No simulated device asks to be told."""

    def close_devices(self) -> None:
        while self._created:
            _, device = self._created.pop()
            if hasattr(device, "close"):
                device.close()


class DatasetManager:
    """Keeps what a run archives, and passes what it broadcasts to the database."""

    def __init__(self, ddb: Any) -> None:
        self.ddb = ddb
        self.local: dict[str, Any] = {}
        self.archive: dict[str, Any] = {}
        self.metadata: dict[str, dict[str, Any]] = {}
        self._broadcast: set[str] = set()

    def set(
        self, key: str, value: Any, metadata: dict[str, Any], broadcast: bool, persist: bool, archive: bool
    ) -> None:
        if broadcast or persist:
            self._broadcast.add(key)
            self.ddb.update(
                {"action": "setitem", "path": [], "key": key, "value": (persist, value, metadata)}
            )
        elif key in self._broadcast:
            self._broadcast.remove(key)
            self.ddb.update({"action": "delitem", "path": [], "key": key})
        if archive:
            self.local[key] = value
        else:
            self.local.pop(key, None)
        self.metadata[key] = metadata

    def get(self, key: str, archive: bool = False) -> Any:
        if key in self.local:
            return self.local[key]
        value = self.ddb.get(key)
        if archive:
            self.archive[key] = value
        return value

    def get_metadata(self, key: str) -> dict[str, Any]:
        return self.metadata[key] if key in self.metadata else self.ddb.get_metadata(key)

    def write_hdf5(self, f: h5py.File) -> None:
        for name, values in (("datasets", self.local), ("archive", self.archive)):
            group = f.create_group(name)
            for key, value in values.items():
                group[key] = value
                group[key].attrs.update(self.metadata.get(key, {}))
