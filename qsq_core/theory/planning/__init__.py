"""Which shots to take next, and the loop that takes them on any platform."""

from qsq_core.theory.planning._any_platform import run_protocol, run_shots
from qsq_core.theory.planning._planner import next_round
from qsq_core.theory.planning._plans import estimates_of, plan
from qsq_core.theory.planning._robust_planner import Batch, Steps
