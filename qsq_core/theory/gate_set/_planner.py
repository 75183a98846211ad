"""Plans a run of random words, for a target or else for the tightest bounds.

The certificate is valid because the bets are fixed before the first of those words, and each batch's scales
and size depend only on earlier shots. What the planner believes affects only how tight it is.
"""

from collections.abc import Mapping
from typing import Any

from qsq_core.base import InputError, require_number
from qsq_core.theory.counts import Budget, Options
from qsq_core.theory.gate_set._base_planner import EarlierFit
from qsq_core.theory.gate_set._target import TargetPlanner
from qsq_core.theory.gate_set._tightest import TightestPlanner
from qsq_core.theory.planning import Steps, estimates_of
from qsq_core.theory.words import alphabet_named


def plan_words(options: Options, budget: Budget, previous: Mapping[str, Any] | None) -> Steps:
    if (options.j, options.ell, options.assume_phase) != (None, None, None):
        raise InputError("the words method has no j, ell or assume_phase: leave them unset")
    planner = (TargetPlanner if options.target_fidelity else TightestPlanner)(options, budget)
    return planner.steps(_earlier_fits(previous, options))


def _earlier_fits(previous: Mapping[str, Any] | None, options: Options) -> list[EarlierFit]:
    """Read each ion's lost contrast and error from an earlier certificate. Empty unless all have a bound."""
    estimates_of(previous)  # refuses what is no certificate
    fits = []
    try:
        for earlier in (previous.get("ions") or [previous]) if previous else ():
            found = earlier["fidelity_lower_bound"] and earlier.get("gate_set")
            if found and found["alphabet"] == alphabet_named(options.alphabet).name and found["estimates"]:
                loss = require_number("loss", found["estimates"]["readout_error"]["value"])
                error = require_number("error", found["estimates"]["error_per_letter"]["value"])
                fits.append((loss, error))
    except (AttributeError, KeyError, TypeError, InputError):
        raise InputError("previous must be an earlier Certificate, or its JSON object") from None
    is_usable = len(fits) == options.ions and all(0 < figure < 1 for fit in fits for figure in fit)
    return fits if is_usable else []
