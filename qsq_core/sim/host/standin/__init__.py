"""A stand-in for the few ARTIQ names that the experiments use, for machines without ARTIQ."""

from qsq_core.sim.host.standin._install import NOTICE, in_use, install
