"""From counts to figures: each method's analysis, the checks of its assumptions, and the advice."""

from qsq_core.theory.certify._assessment import (
    CONDITIONAL_CAVEATS,
    Assessment,
    Cause,
    Caveat,
    Check,
    CircuitBound,
    Crosstalk,
    Estimates,
    GateSet,
    GateSetEstimates,
    Measured,
    RobustResult,
    Simulation,
    Status,
    with_caveats,
)
from qsq_core.theory.certify._estimates import estimate_gate, oscillation
from qsq_core.theory.certify._explain import FIND_THE_LEAK
from qsq_core.theory.certify._findings import name_lengths, odd_caveats
from qsq_core.theory.certify._paper_method import paper_findings, paper_parameters, recipe_bound
from qsq_core.theory.certify._robust_analysis import assess_robust, round_with_bet
from qsq_core.theory.certify._robust_method import MAX_PLANS, Score
from qsq_core.theory.certify._share import assess_count, trimmed_result, within_share
from qsq_core.theory.certify._sharp_method import Knowledge, deduce
from qsq_core.theory.certify._steady_analysis import assess_paper, assess_sharp, train_figures
from qsq_core.theory.certify._time_course import time_course
from qsq_core.theory.certify._wording import (
    QUOTED_TERMS,
    ROBUST_WORDING,
    UNSEEN_SHARE,
    Cells,
    Wording,
    best_text,
    confidence_text,
    ion_text,
    measured_text,
    percent_down,
    robust_rows,
    scope_text,
    short_is_useful,
    shots_text,
)
