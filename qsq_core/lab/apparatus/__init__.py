"""The ion's devices and settings."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.lab.apparatus._counters import NO_COUNT, counter_for
    from qsq_core.lab.apparatus._dds_check import DdsCheck, WrongReadBack
    from qsq_core.lab.apparatus._devices import Devices
    from qsq_core.lab.apparatus._settings import LIMITS, SCALES, UNITS, Settings
else:
    __getattr__, __all__ = door(__name__)
