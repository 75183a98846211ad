"""The analyses that assume one steady gate: the sharp method's and the paper's, with their checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.certify._assessment import Assessment, Caveat, Check, Estimates, with_caveats
from qsq_core.theory.certify._budget import error_budget
from qsq_core.theory.certify._drift_check import drift_check
from qsq_core.theory.certify._estimates import estimate_gate
from qsq_core.theory.certify._explain import (
    advice,
    branch_caveat,
    check_caveat,
    leakage_caveat,
    missed_target,
)
from qsq_core.theory.certify._findings import Findings, failed_condition, odd_caveats
from qsq_core.theory.certify._leakage_check import leakage_check
from qsq_core.theory.certify._model_check import model_check
from qsq_core.theory.certify._paper_method import paper_findings
from qsq_core.theory.certify._sharp_method import sharp_findings
from qsq_core.theory.counts import (
    CountRecord,
    Options,
    Round,
    Shots,
    SignalFit,
    Tally,
    claimed_box,
    claimed_combs,
    covering_box,
    finished_rounds,
    fit_signal,
    ideal_outcome,
    point_box,
    pool,
)

_ADAPTIVE_DATA = Caveat(
    "adaptive_data",
    "Lengths and shots were chosen from earlier outcomes, and this analysis does not allow for that. "
    "Analyse the original file with the sharp method.",
)


def assess_sharp(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Assessment:
    """From the intervals that the rounds committed to, or else from one box over all the lengths."""
    if any(planned.claims for planned in rounds):
        found = planned_findings(records, options, rounds)
        return _checked(found, records, options, rounds, _lost_shots(records))
    lengths = set(pool(records))
    paired = {n + step for n in lengths for step in (-2, 2)}
    return _assess_fixed(_covering_findings, records, options, rounds, usable_odd=paired)


def assess_paper(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Assessment:
    return _assess_fixed(paper_findings, records, options, rounds, usable_odd=set())


def planned_findings(records: Sequence[CountRecord], options: Options, rounds: Sequence[Round]) -> Findings:
    if (total := sum(planned.share for planned in rounds)) > 1 + 1e-9:
        raise InputError(f"the stored rounds spend {total:.3g} times the allowed δ")
    finished = finished_rounds(rounds, records)
    box = claimed_box(finished, 1 - options.confidence)
    point = point_box(pool(record for record in records if record.round < len(finished)))
    return sharp_findings(box, point, options, claimed_combs(finished, 1 - options.confidence))


def train_figures(
    found: Assessment, records: Sequence[CountRecord], options: Options, rounds: Sequence[Round]
) -> Assessment:
    """Add what a pilot of trains shows of one gate. None of it bears on the bound that `found` has."""
    if not records:
        return found
    pilot, tallies = planned_findings(records, options, rounds), pool(records)
    estimates = _estimates(tallies, fit_signal(tallies)) if pilot.short else None
    return replace(found, short=pilot.short, long=pilot.long, estimates=estimates)


def _covering_findings(tallies: Mapping[int, Tally], options: Options) -> Findings:
    box = covering_box(tallies, 1 - options.confidence)
    return sharp_findings(box, point_box(tallies), options, measured=tallies)


def _assess_fixed(
    find: Callable[[Mapping[int, Tally], Options], Findings],
    records: Sequence[CountRecord],
    options: Options,
    rounds: Sequence[Round],
    usable_odd: set[int],
) -> Assessment:
    """For lengths and shot numbers that were fixed before the data were seen."""
    aside = {r.length for r in records if r.length % 2} - usable_odd
    records = [record for record in records if record.length not in aside]
    remarks = [_ADAPTIVE_DATA] if len({record.round for record in records}) > 1 else []
    remarks += _lost_shots(records)
    remarks += odd_caveats("Only the sharp method uses odd lengths, and only in pairs n and n + 2.", aside)
    return _checked(find(pool(records), options), records, options, rounds, remarks)


def _checked(
    found: Findings,
    records: Sequence[CountRecord],
    options: Options,
    rounds: Sequence[Round],
    remarks: list[Caveat],
) -> Assessment:
    """Add the checks of the assumptions, the estimates and the advice. `remarks` are about the data."""
    if found.bound is None and found.short and all(c.code != "condition_failed" for c in found.caveats):
        failure = failed_condition("There is no short-sequence bound", found.conditions[:1])
        found = replace(found, caveats=(failure, *found.caveats))
    tallies = pool(records)
    fit = fit_signal(tallies) if found.bound is not None or found.long else None
    estimates = _estimates(tallies, fit) if fit else None
    checks, caveats = _checks(records, rounds, fit, estimates)
    caveats += filter(None, [branch_caveat(found, options.assume_phase)])
    caveats += [caveat for caveat in found.caveats if caveat.code not in {c.code for c in caveats}]
    caveats += remarks + missed_target(found.bound, options)

    budget, model_fits = None, not any(check.rejected for check in checks if check.name == "model")
    if estimates and found.long and found.bound and found.rests_on_long and model_fits:
        budget = error_budget(found.bound, estimates, found.long.ell, drawn=False)
    assessment = Assessment(
        status="not_certified" if found.bound is None else "certified",
        fidelity_lower_bound=found.bound,
        confidence=options.confidence,
        method=options.method,
        shots=sum(record.shots for record in records),
        short=found.short,
        long=found.long,
        lost_shots=sum(record.lost for record in records),
        conditions=found.conditions,
        checks=checks,
        error_budget=budget,
        advice=advice(found, {caveat.code for caveat in caveats}, estimates, budget),
        estimates=estimates,
    )
    return with_caveats(assessment, *caveats)


def _checks(
    records: Sequence[CountRecord],
    rounds: Sequence[Round],
    fit: SignalFit | None,
    estimates: Estimates | None,
) -> tuple[tuple[Check, ...], list[Caveat]]:
    """The checks that these data allow, and a caveat for each that rejects."""
    # A comb's many lengths have so few shots each that they would only blunt the model check.
    combs = {index for index, planned in enumerate(rounds) if any(claim.teeth for claim in planned.claims)}
    model = model_check(pool(r for r in records if r.round not in combs), fit) if fit else None
    checks = tuple(check for check in (drift_check(records), model) if check is not None)
    caveats = [check_caveat(check) for check in checks if check.rejected]
    blocks = [(r.length, r.shots, r.shots - r.wrong if ideal_outcome(r.length) else r.wrong) for r in records]
    if estimates and (leakage := leakage_check(blocks, (), estimates)):
        checks += (leakage.check,)
        caveats += [leakage_caveat(leakage)] * leakage.check.rejected
    return checks, caveats


def _lost_shots(records: Sequence[CountRecord]) -> list[Caveat]:
    if not (lost := sum(record.lost for record in records)):
        return []
    total = lost + sum(record.shots for record in records)
    share = f"Ion loss cost {lost:,} of {total:,} shots ({100 * lost / total:.2g} %)."
    return [Caveat("lost_shots", f"{share} That is harmless if loss does not depend on the outcome.")]


def _estimates(tallies: Mapping[int, Tally], fit: SignalFit) -> Estimates | None:
    lengths = np.array(list(tallies))
    shots, wrong = np.array(list(tallies.values())).T
    ones = np.where(lengths // 2 % 2, shots - wrong, wrong)
    return estimate_gate(lengths, shots, ones, fit.angle_error, fit.reach(lengths[-1]))
