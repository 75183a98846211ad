"""Counts of outcomes, the rounds that took them, their confidence intervals, and fits to them."""

from qsq_core.theory.counts._binned_signal import BinnedSignal
from qsq_core.theory.counts._intervals import (
    claimed_box,
    claimed_combs,
    clopper_pearson,
    covering_box,
    paper_box,
    point_box,
)
from qsq_core.theory.counts._rounds import (
    MAX_IONS,
    MIN_SHOTS,
    READOUT_CROSSTALK,
    SMALL_SHARES,
    TRIMMED_SHARES,
    Bet,
    Budget,
    Claim,
    Options,
    Round,
    finished_rounds,
)
from qsq_core.theory.counts._shots import Shots, drawn_shots, join_alike, tally_ones
from qsq_core.theory.counts._signal_fit import (
    Posterior,
    Prior,
    SignalFit,
    fit_signal,
    posterior,
    warm_posterior,
)
from qsq_core.theory.counts._tallies import (
    CountRecord,
    SignalPoint,
    Tally,
    ideal_outcome,
    pool,
    rate_variance,
    signal,
)
