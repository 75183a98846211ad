"""The simulated RTIO core, its gateware and its drivers."""

from qsq_core.sim.crate._core import Core
from qsq_core.sim.crate._crate import Crate
from qsq_core.sim.crate._dma import CoreDMA
from qsq_core.sim.crate._ttl import EdgeCounter, TTLInOut, TTLOut
from qsq_core.sim.crate._urukul import AD9910, CPLD, SPIMaster
