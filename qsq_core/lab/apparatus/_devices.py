"""The devices under their aliases, checked before any pulse."""

from itertools import combinations
from typing import Any, NamedTuple

from qsq_core.base import InputError

_TTL = ("a TTLOut", ("on", "off", "pulse_mu", "output"))
_DDS = ("an AD9910 with its RF switch (sw_device)", ("set_mu", "amplitude_to_asf", "cpld", "sw"))
_NEEDS = {
    "core": ("the core device", ("precompile",)),
    "core_dma": ("a CoreDMA", ("playback_handle",)),
    "qsq_cool_397": _TTL,
    "qsq_pump_397": _TTL,
    "qsq_repump_866": _TTL,
    "qsq_quench_854": _TTL,
    "qsq_raman": _DDS,
    "qsq_729": _DDS,
    "qsq_pmt": ("an EdgeCounter or a TTLInOut", ("gate_rising_mu",)),
}


class Devices(NamedTuple):
    core: Any
    dma: Any
    cool_397: Any
    pump_397: Any
    repump_866: Any
    quench_854: Any
    raman: Any
    dds_729: Any
    pmt: Any

    @classmethod
    def of(cls, experiment: Any) -> "Devices":
        devices = {alias: _device(experiment, alias) for alias in _NEEDS}
        switches = {f"the RF switch of {alias}": devices[alias].sw for alias in ("qsq_raman", "qsq_729")}
        for (name, device), (other_name, other) in combinations((devices | switches).items(), 2):
            if device is other:
                raise InputError(f"{name} and {other_name} are the same device; each needs its own channel")
        return cls(*devices.values())


def _device(experiment: Any, alias: str) -> Any:
    kind, attributes = _NEEDS[alias]
    known = experiment.get_device_db()
    if alias not in known:
        raise InputError(f"device {alias} is missing: add it to device_db.py, as {kind}")
    if isinstance(known[alias], str) and known[alias] not in known:
        raise InputError(f"device {alias} cannot be set up: {known[alias]!r} is not in device_db.py")
    try:
        device = experiment.get_device(alias)
    except Exception as error:
        raise InputError(f"device {alias} cannot be set up: {error.__cause__ or error!r}") from error
    if not all(hasattr(device, name) for name in attributes):
        raise InputError(f"device {alias} must be {kind}, and this {type(device).__name__} is not")
    return device
