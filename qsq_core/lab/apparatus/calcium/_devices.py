"""The devices under their aliases, checked before any pulse."""

import re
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
# A TTLInOut must be read while it counts, which one CPU cannot do for several.
_NEEDS_OF_EACH_ION = {"qsq_pmt": ("an EdgeCounter", ("fetch_timestamped_count",)), "qsq_select": _TTL}
BEAMS = ("qsq_cool_397", "qsq_pump_397", "qsq_repump_866", "qsq_quench_854")


def aliases_of_ions(apparatus: Any) -> tuple[list[str], list[str]]:
    """Return the alias of each ion's counter, and of each ion's switch if the ions are addressed."""
    counters, switches = (_numbered(apparatus, stem) for stem in ("qsq_pmt", "qsq_select"))
    if switches and len(switches) != len(counters):
        raise InputError(
            f"device_db.py has {len(switches)} switches qsq_select_… and {len(counters)} counters qsq_pmt_…: "
            "addressed ions need one of each"
        )
    return counters or ["qsq_pmt"], switches


def _numbered(apparatus: Any, stem: str) -> list[str]:
    """List the aliases `stem`_0, `stem`_1 and so on. One that the lab has skipped is later found missing."""
    count = sum(re.fullmatch(rf"{stem}_\d+", alias) is not None for alias in apparatus.get_device_db())
    return [f"{stem}_{ion}" for ion in range(count)]


def checked_devices(apparatus: Any, aliases: Sequence[str]) -> dict[str, Any]:
    needs = {alias: _NEEDS.get(alias) or _NEEDS_OF_EACH_ION[alias.rpartition("_")[0]] for alias in aliases}
    devices = {alias: require_device(apparatus, alias, *needs[alias]) for alias in aliases}
    switches = {f"the RF switch of {alias}": devices[alias].sw for alias in aliases if needs[alias] is _DDS}
    for (name, device), (other_name, other) in combinations((devices | switches).items(), 2):
        if device is other:
            raise InputError(f"{name} and {other_name} are the same device; each needs its own channel")
    for alias in (alias for alias in aliases if needs[alias] is _DDS):
        # ARTIQ 8 cannot compile the substitute, and that of ARTIQ 9 overwrites the card's switch bits.
        if not hasattr(devices[alias].cpld.io_update, "channel"):
            raise InputError(f"the Urukul of {alias} needs its io_update_device in device_db.py")
    return devices
