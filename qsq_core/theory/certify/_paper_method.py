"""The paper's analysis: a pre-test, a phase bound at j and a modulus bound at ℓ, both fixed in advance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from qsq_core.theory.bounds import (
    SHORT_LENGTHS,
    Box,
    Condition,
    branch_window,
    contrast,
    fidelity,
    full_modulus,
    modulus_conditions,
    pretest_risk,
    rung_ends,
    rung_lengths,
    short_condition,
    short_fidelity,
    simple_conditions,
    simple_modulus,
    sqrt_sum,
    with_partners,
    xi,
)
from qsq_core.theory.certify._assessment import LongResult
from qsq_core.theory.certify._findings import (
    Findings,
    failed_condition,
    missing_lengths,
    quantity,
    short_result,
)
from qsq_core.theory.counts import Options, Tally, paper_box, point_box

_PAPER_J = 25
_PAPER_ELL = 250
_FIRST_RUNG = with_partners(rung_lengths(1))


def paper_parameters(options: Options) -> tuple[int, int]:
    """j and ℓ. The defaults are the paper's, so that they never depend on the data."""
    return options.j or _PAPER_J, _PAPER_ELL if options.ell is None else options.ell


def paper_findings(tallies: Mapping[int, Tally], options: Options) -> Findings:
    """Each figure gets its own box, as in the paper's Table I. The headline's box covers them all."""
    delta = 1 - options.confidence
    if absent := set(SHORT_LENGTHS) - set(tallies):
        return Findings(caveats=(missing_lengths("The paper's pre-test", absent),))
    box = paper_box(tallies, SHORT_LENGTHS, delta)
    found = Findings(
        short=short_result(point_box(tallies), box),
        short_bound=short_fidelity(box),
        conditions=(short_condition(box),),
    )
    j, ell = paper_parameters(options)
    if absent := set(with_partners(rung_lengths(j))) - set(tallies):
        return replace(found, caveats=(missing_lengths(f"The phase bound with j = {j}", absent),))
    if absent := {ell, ell + 2} - set(tallies):
        found = replace(found, caveats=(missing_lengths(f"The modulus bound with ℓ = {ell}", absent),))
    return _add_long(found, tallies, options, j, None if absent else ell)


@dataclass(frozen=True)
class _Chain:
    """The long-sequence steps on one box, with the branch granted."""

    angle: float
    phase_error: float
    first_modulus: float
    conditions: tuple[Condition, ...]
    form: Literal["simple", "full"] | None

    def modulus(self, box: Box, ell: int | None) -> float:
        if ell is None or self.form is None:
            return self.first_modulus
        if self.form == "simple":
            return max(self.first_modulus, simple_modulus(ell, contrast(box[ell])))
        return full_modulus({ell: contrast(box[ell])}, self.first_modulus, self.phase_error)[0]


def _chain(box: Box, j: int, ell: int | None) -> _Chain | None:
    if (radius := float(xi(*rung_ends(box, j)))) >= 1:
        return None
    angle = math.asin(radius)
    chain = _Chain(angle, angle / (2 * j), (1 - radius) ** (1 / (2 * j)), (), None)
    if ell is None:
        return chain
    shared = modulus_conditions(
        chain.first_modulus, chain.phase_error, contrast(box[ell]), 7 * (1 - chain.first_modulus)
    )
    simple = simple_conditions(ell, contrast(box[ell]))
    if not all(condition.holds for condition in shared):
        return replace(chain, conditions=shared)
    if all(condition.holds for condition in simple):
        return replace(chain, conditions=shared + simple, form="simple")
    return replace(chain, conditions=shared, form="full")


def recipe_bound(box: Box, j: int, ell: int) -> float | None:
    """The long-sequence bound on a given box, with the pre-test and the branch granted."""
    chain = _chain(box, j, ell)
    return fidelity(chain.modulus(box, ell), chain.phase_error) if chain else None


def _add_long(
    found: Findings, tallies: Mapping[int, Tally], options: Options, j: int, ell: int | None
) -> Findings:
    delta = 1 - options.confidence
    phase_lengths = with_partners(rung_lengths(j))
    modulus_lengths = () if ell is None else (ell, ell + 2)
    branch_lengths = _FIRST_RUNG if set(_FIRST_RUNG) <= set(tallies) else ()
    lengths = {*SHORT_LENGTHS, *phase_lengths, *modulus_lengths, *branch_lengths}
    box, point = paper_box(tallies, lengths, delta), point_box(tallies)

    pretest, short_bound = _pretest(tallies, box, lengths, delta)
    required = (pretest, *_phase_conditions(box, j))
    conditions = (short_condition(box), *required)
    found = replace(found, short_bound=short_bound, conditions=conditions, failed_pretest=not pretest.holds)
    chain = _chain(box, j, ell) if all(condition.holds for condition in required) else None
    estimate = _chain(point, j, ell)
    if estimate and chain:
        estimate = replace(estimate, form=chain.form)
    phase_estimate = estimate.phase_error if estimate else None
    modulus_estimate = estimate.modulus(point, ell) if estimate else None
    fidelity_estimate = fidelity(estimate.modulus(point, ell), estimate.phase_error) if estimate else None
    long = LongResult(
        j=j,
        ell=ell,
        phase_error=quantity(phase_estimate, None),
        modulus=quantity(modulus_estimate, None),
        fidelity=quantity(fidelity_estimate, None),
        shift=0,
        ladder=(j,),
        branch="unresolved",
        phase_window=None,
    )
    if chain is None:
        failure = failed_condition("There is no long-sequence bound", required)
        return replace(found, long=long, caveats=(*found.caveats, failure))
    if chain.conditions and chain.form is None:
        failure = failed_condition(f"ℓ = {ell} does not improve the modulus", chain.conditions)
        found = replace(found, caveats=(*found.caveats, failure))

    # These boxes lie inside the covering one, so the conditions hold on them too.
    phase_box = paper_box(tallies, phase_lengths, delta)
    fidelity_box = paper_box(tallies, phase_lengths + modulus_lengths, delta)
    on_phase, on_both = _chain(phase_box, j, None) or chain, _chain(fidelity_box, j, None) or chain
    on_both = replace(on_both, form=chain.form)
    if chain.form == "simple":
        modulus = chain.modulus(paper_box(tallies, modulus_lengths, delta), ell)
    else:
        modulus = on_both.modulus(fidelity_box, ell)

    window = branch_window(j, chain.angle)
    first_rung = _chain(box, 1, None) if branch_lengths else None
    branch: Literal["resolved", "assumed", "unresolved"] = "unresolved"
    if first_rung and first_rung.phase_error < window:
        branch = "resolved"
    elif options.assume_phase is not None and options.assume_phase < window:
        branch = "assumed"
    long = replace(
        long,
        phase_error=quantity(phase_estimate, on_phase.phase_error),
        modulus=quantity(modulus_estimate, modulus),
        fidelity=quantity(
            fidelity_estimate, fidelity(on_both.modulus(fidelity_box, ell), on_both.phase_error)
        ),
        ladder=tuple(sorted({1, j})) if branch == "resolved" else (j,),
        branch=branch,
        phase_window=window,
    )
    known = [first_rung.phase_error] if first_rung else []
    if options.assume_phase is not None and branch != "resolved":
        known.append(options.assume_phase)
    branch_condition = Condition(
        "branch: phase error known beforehand, rad", min([math.pi / 2, *known]), "<", window
    )
    return replace(
        found,
        long=long,
        long_bound=None if branch == "unresolved" else fidelity(chain.modulus(box, ell), chain.phase_error),
        conditions=(*found.conditions, branch_condition, *chain.conditions),
    )


def _phase_conditions(box: Box, j: int) -> tuple[Condition, ...]:
    largest = Condition("phase bound: largest ε", max(box[n].high for n in rung_lengths(j)), "<", 1.0)
    return (
        (largest, Condition("phase bound: ξ", float(xi(*rung_ends(box, j))), "<", 1.0))
        if largest.holds
        else (largest,)
    )


def _pretest(
    tallies: Mapping[int, Tally], box: Box, lengths: set[int], delta: float
) -> tuple[Condition, float | None]:
    """The condition that λ is complex, and the short-sequence bound that may stand beside it.

    The error-free test serves where the shots are too few for the box to show s < 1/2, whatever the outcomes.
    The short bound then gets only the δ which that test leaves; docs/proofs.md shows that this is enough.
    """
    risk = pretest_risk(min(tallies[n].shots for n in SHORT_LENGTHS))
    faultless = {n: Tally(tally.shots, 0) for n, tally in tallies.items()}
    if risk >= delta or sqrt_sum(paper_box(faultless, lengths, delta)) < 0.5:
        return Condition("pre-test: √ε₀+√ε₂", sqrt_sum(box), "<", 0.5), short_fidelity(box)
    wrong = sum(tallies[n].wrong for n in SHORT_LENGTHS)
    return (
        Condition("pre-test: wrong outcomes at n = 0, 2, 4", wrong, "<=", 0),
        short_fidelity(paper_box(tallies, lengths, delta - risk)),
    )
