"""The devices under their aliases, checked before any pulse."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from qsq_core.base import InputError
from qsq_core.lab.apparatus import require_device

_TTL = ("a TTLOut", ("on", "off", "pulse_mu", "output"))
_DDS = ("an AD9910 with its RF switch (sw_device)", ("set_mu", "amplitude_to_asf", "cpld", "sw"))
_NEEDS = {
    "qsq_cool_397": _TTL,
    "qsq_pump_397": _TTL,
    "qsq_repump_866": _TTL,
    "qsq_quench_854": _TTL,
    "qsq_raman": _DDS,
    "qsq_729": _DDS,
    "qsq_pmt": ("an EdgeCounter or a TTLInOut", ("gate_rising_mu",)),
}
BEAMS = ("qsq_cool_397", "qsq_pump_397", "qsq_repump_866", "qsq_quench_854")


def checked_devices(apparatus: Any, aliases: Sequence[str]) -> dict[str, Any]:
    devices = {alias: require_device(apparatus, alias, *_NEEDS[alias]) for alias in aliases}
    switches = {f"the RF switch of {alias}": devices[alias].sw for alias in aliases if _NEEDS[alias] is _DDS}
    for (name, device), (other_name, other) in combinations((devices | switches).items(), 2):
        if device is other:
            raise InputError(f"{name} and {other_name} are the same device; each needs its own channel")
    for alias in (alias for alias in aliases if _NEEDS[alias] is _DDS):
        # ARTIQ 8 cannot compile the substitute, and that of ARTIQ 9 overwrites the card's switch bits.
        if not hasattr(devices[alias].cpld.io_update, "channel"):
            raise InputError(f"the Urukul of {alias} needs its io_update_device in device_db.py")
    return devices
