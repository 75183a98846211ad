"""The planners: which shots each method takes next."""

from qsq_core.theory.planning._planner import next_round, paper_round
from qsq_core.theory.planning._robust_planner import SHOTS_FOR_A_MISS, after_a_pilot, plan_robustly
from qsq_core.theory.planning._steps import Batch, NextRound, Spending, Steps, round_by_round
from qsq_core.theory.planning._warm_start import estimates_of, prior_of
