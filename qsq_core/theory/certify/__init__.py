"""From counts to a certificate: the methods, the checks of their assumptions, and the advice."""

from qsq_core.theory.certify._certificate import (
    CONDITIONAL_CAVEATS,
    Caveat,
    Certificate,
    Estimates,
    Simulation,
    Status,
    with_caveats,
)
from qsq_core.theory.certify._estimates import oscillation
from qsq_core.theory.certify._findings import name_lengths, odd_caveats
from qsq_core.theory.certify._paper_method import paper_parameters, recipe_bound
from qsq_core.theory.certify._robust_method import MAX_PLANS, TRIMMED_SHARES, Score
from qsq_core.theory.certify._sharp_method import Knowledge, deduce
from qsq_core.theory.certify._time_course import time_course
from qsq_core.theory.certify._verdict import certify, fixed_findings
from qsq_core.theory.certify._wording import (
    confidence_text,
    estimate_rows,
    figure_rows,
    percent_down,
    robust_rows,
    shows_short,
)
