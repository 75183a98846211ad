"""A simulated ARTIQ crate with a ⁴⁰Ca⁺ ion: the drivers that `device_db.py` names.

Where ARTIQ is not installed, importing this package makes a small stand-in for it importable in this process.
"""

# ruff: noqa: E402
from qsq_core.sim.host import standin

standin.install()

from qsq_core.sim.crate import AD9910, CPLD, Core, CoreDMA, Crate, EdgeCounter, SPIMaster, TTLInOut, TTLOut

__all__ = ["AD9910", "CPLD", "Core", "CoreDMA", "Crate", "EdgeCounter", "SPIMaster", "TTLInOut", "TTLOut"]
