"""The simulated RTIO core, its gateware and its drivers."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.sim.crate._core import Core
    from qsq_core.sim.crate._crate import Crate
    from qsq_core.sim.crate._dma import CoreDMA
    from qsq_core.sim.crate._ttl import EdgeCounter, TTLInOut, TTLOut
    from qsq_core.sim.crate._urukul import AD9910, CPLD, SPIMaster
else:
    __getattr__, __all__ = door(__name__)
