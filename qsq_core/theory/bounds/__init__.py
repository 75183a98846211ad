"""The inequalities, as pure functions of intervals for εₙ."""

from qsq_core.theory.bounds._box import Array, Box, Condition, Integers, Interval
from qsq_core.theory.bounds._comb import COMB_ALONE, Comb, comb_bounds, comb_lengths
from qsq_core.theory.bounds._modulus import (
    MAX_PHASE_ERROR,
    MIN_MODULUS,
    condition_number,
    contrast,
    contrast_floor,
    fidelity,
    full_modulus,
    modulus_conditions,
    simple_conditions,
    simple_modulus,
)
from qsq_core.theory.bounds._phase import (
    NO_PHASE_KNOWLEDGE,
    branch_window,
    highest_branch,
    largest_mean,
    real_floor,
    rung_bounds,
    rung_ends,
    rung_lengths,
    with_partners,
    xi,
)
from qsq_core.theory.bounds._random_words import (
    WORST_LETTER_INFIDELITY,
    geometric_deficit,
    staked_limit,
    word_deficit,
)
from qsq_core.theory.bounds._short import (
    SHORT_LENGTHS,
    pretest_risk,
    short_condition,
    short_fidelity,
    sqrt_sum,
)
from qsq_core.theory.bounds._signed import phasor_arcs, signed_window
from qsq_core.theory.bounds._witness import (
    WORST_INFIDELITY,
    InfidelityBounds,
    deficit,
    omitted_weight,
    unseen_infidelity,
    witness_weights,
    wrong_rate_limit,
)
