"""The physics: a ⁴⁰Ca⁺ ion that sees timed light and answers with photons."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.sim.ion._bloch import NS, Dynamics, Gate, Tone, true_gate
    from qsq_core.sim.ion._conditions import Surroundings, random_times
    from qsq_core.sim.ion._detector import Detector
    from qsq_core.sim.ion._parameters import BEAMS, COOL, PUMP, QUENCH, RAMAN, REPUMP, SHELVE, Parameters
    from qsq_core.sim.ion._trajectory import Ion
else:
    __getattr__, __all__ = door(__name__)
