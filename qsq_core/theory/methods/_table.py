"""The table of methods. To add one, write its planner, its analysis and its wording, and give it a row."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from qsq_core.base import InputError
from qsq_core.theory.certify import (
    ROBUST_WORDING,
    Assessment,
    Wording,
    assess_paper,
    assess_robust,
    assess_sharp,
    short_is_useful,
)
from qsq_core.theory.counts import SMALL_SHARES, Budget, CountRecord, Options, Round, Shots
from qsq_core.theory.gate_set import WORDS_WORDING, plan_words
from qsq_core.theory.ions import assess_ions
from qsq_core.theory.planning import NextRound, Steps, next_round, paper_round, plan_robustly, round_by_round


@dataclass(frozen=True, kw_only=True)
class Method:
    """A planner, an analysis and its wording. Other code asks for these and the traits, never for a name."""

    plan: Callable[[Options, Budget, Mapping[str, Any] | None], Steps]
    assess: Callable[[Sequence[CountRecord], Options, Sequence[Round], Sequence[Shots]], Assessment]
    wording: Wording
    # The planner for a platform that returns only counts. A method that needs every single shot has none.
    next_round: NextRound | None = None
    # Its rounds are sized for one confidence, so that the bound at a higher one can be far weaker.
    plans_for_confidence: bool = False
    # It is the analysis behind the paper's Table I.
    is_published: bool = False
    # Its shots play words of pulses with four phases, and not trains of one gate.
    plays_words: bool = False

    @property
    def draws(self) -> bool:
        """Whether each shot draws its own circuit, which makes the bound hold under drift."""
        return self.next_round is None


_PAPER_NOTE = (
    "Each row has a confidence region of its own, as in the paper. The headline needs one region that covers "
    "them all, so it can lie a little lower."
)

METHODS = {
    "robust": Method(plan=plan_robustly, assess=assess_robust, wording=ROBUST_WORDING),
    "sharp": Method(
        plan=partial(round_by_round, next_round),
        assess=assess_sharp,
        wording=Wording(wants_short=short_is_useful, wants_long=True),
        next_round=next_round,
        plans_for_confidence=True,
    ),
    "paper": Method(
        plan=partial(round_by_round, paper_round),
        assess=assess_paper,
        wording=Wording(wants_short=lambda _: True, wants_long=True, note=_PAPER_NOTE),
        next_round=paper_round,
        is_published=True,
    ),
    "words": Method(plan=plan_words, assess=assess_ions, wording=WORDS_WORDING, plays_words=True),
}
# The methods that certify one gate.
TRAIN_METHODS = [name for name, method in METHODS.items() if not method.plays_words]


def method_named(name: object, among: Collection[str] = METHODS) -> Method:
    if not isinstance(name, str) or name not in among:
        raise InputError(f"method must be {' or '.join(map(repr, among))}, not {name!r}")
    return METHODS[name]


def plan(options: Options, budget: Budget, previous: Mapping[str, Any] | None = None) -> Steps:
    """Plan a run. `previous` is an earlier certificate or its JSON, which steers it and enters no bound."""
    method = method_named(options.method)
    if not method.plays_words and options.trimmed_share in SMALL_SHARES:
        raise InputError(
            f"a trimmed_share of {options.trimmed_share} needs the words method: give 0.1 or more"
        )
    return method.plan(options, budget, previous)
