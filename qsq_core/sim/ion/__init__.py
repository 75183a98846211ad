"""The physics: ⁴⁰Ca⁺ ions that see timed light and answer with photons."""

from qsq_core.sim.ion._bloch import NS, Dynamics, Tone
from qsq_core.sim.ion._conditions import MAINS_PERIOD, Surroundings, random_times
from qsq_core.sim.ion._detector import Detector
from qsq_core.sim.ion._gate_set import WordLog, gate_set_fidelities
from qsq_core.sim.ion._layout import Layout
from qsq_core.sim.ion._optical import OpticalIon
from qsq_core.sim.ion._parameters import BEAM_ROLES, COOL, PUMP, QUENCH, RAMAN, REPUMP, SHELVE, Parameters
from qsq_core.sim.ion._seen import GatePart, pulses_per_gate
from qsq_core.sim.ion._trajectory import Ion
from qsq_core.sim.ion._trap import FieldOfView, Trap
from qsq_core.sim.ion._truth import Gate, true_gate
