"""A stand-in for the few ARTIQ names that the experiments use, for machines without ARTIQ."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.sim.host.standin._install import NOTICE, in_use, install
else:
    __getattr__, __all__ = door(__name__)
