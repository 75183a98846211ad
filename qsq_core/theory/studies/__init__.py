"""Exact qubit models, and numerical studies on them."""

from qsq_core.theory.studies._noise_fit import fit_noise_model
from qsq_core.theory.studies._numerics import (
    WANTED_SUCCESS,
    ShotsTrial,
    bound_without_statistics,
    gauge_example,
    nines,
    recipe_lengths,
    shots_needed,
    subsampled_bounds,
)
from qsq_core.theory.studies._qubit_models import (
    REFERENCE_GATES,
    best_gauge_fidelities,
    best_gauge_fidelity,
    paper_model,
    schur_fidelity,
)
