"""One form for every method's plan: a generator of rounds and batches, each answered with its blocks."""

from collections.abc import Mapping
from typing import Any

from qsq_core.base import InputError, require_number
from qsq_core.theory.counts import Budget, CountRecord, Options, Round
from qsq_core.theory.planning._planner import next_round
from qsq_core.theory.planning._robust_planner import Steps, plan_robustly

_ESTIMATED = ("angle_error", "angle_spread", "decay", "readout_error")


def plan(options: Options, budget: Budget, previous: Mapping[str, Any] | None = None) -> Steps:
    """`previous` is an earlier certificate or its JSON object. It steers the plan, and enters no bound."""
    estimates = estimates_of(previous)
    if options.method == "robust":
        return plan_robustly(options, budget, estimates)
    return _round_by_round(options, budget)


def _round_by_round(options: Options, budget: Budget) -> Steps:
    rounds: list[Round] = []
    records: list[CountRecord] = []
    while planned := next_round(options, budget, rounds, records):
        rounds.append(planned)
        blocks = yield planned
        records += [block.count_record() for block in blocks]


def estimates_of(previous: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """None for a certificate that has none, such as one that found no bound."""
    if previous is None:
        return None
    try:
        if "fidelity_lower_bound" not in previous:
            raise KeyError("fidelity_lower_bound")
        if (found := previous.get("estimates")) is None:
            return None
        return {"signed": bool(found["signed"])} | {
            name: {key: min(max(require_number(name, found[name][key]), -2), 2) for key in ("value", "error")}
            for name in _ESTIMATED
        }
    except (AttributeError, KeyError, TypeError, InputError):
        raise InputError("previous must be an earlier Certificate, or its JSON object") from None
