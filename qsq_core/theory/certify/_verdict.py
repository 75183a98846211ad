"""From count records to a certificate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.certify._budget import error_budget
from qsq_core.theory.certify._certificate import Caveat, Certificate, Estimates, with_caveats
from qsq_core.theory.certify._drift_check import drift_check
from qsq_core.theory.certify._estimates import estimate_gate
from qsq_core.theory.certify._explain import (
    TOO_MANY_WRONG,
    advice,
    branch_caveat,
    check_caveat,
    leakage_caveat,
    robust_advice,
)
from qsq_core.theory.certify._findings import Findings, failed_condition, odd_caveats
from qsq_core.theory.certify._leakage_check import leakage_check
from qsq_core.theory.certify._model_check import model_check
from qsq_core.theory.certify._paper_method import paper_findings
from qsq_core.theory.certify._robust_method import Score
from qsq_core.theory.certify._sharp_method import sharp_findings
from qsq_core.theory.certify._time_course import follow_drift, time_course
from qsq_core.theory.certify._wording import percent_down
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
    tally_ones,
)


def certify(
    records: Iterable[CountRecord],
    options: Options | None = None,
    rounds: Sequence[Round] = (),
    played: Sequence[Shots] = (),
) -> Certificate:
    """Bound the fidelity and check the assumptions.

    `rounds` is the stored plan of a live run. Without it, lengths and shot numbers are taken to have been
    fixed before the data were seen. `played` has every shot of a run by the robust method.
    """
    options, records = options or Options(), list(records)
    if options.method == "robust":
        return _certify_robustly(records, options, rounds, played)
    follows_plan = options.method == "sharp" and any(planned.claims for planned in rounds)
    records, unused = (records, []) if follows_plan else _without_useless_odd(records, options)
    tallies = pool(records)
    found = _planned_findings(records, options, rounds) if follows_plan else fixed_findings(tallies, options)

    explained = any(caveat.code == "condition_failed" for caveat in found.caveats)
    if found.bound is None and found.short and not explained:
        failure = failed_condition("There is no short-sequence bound", found.conditions[:1])
        found = replace(found, caveats=(failure, *found.caveats))

    fit = fit_signal(tallies) if found.bound is not None or found.long else None
    # A comb's many lengths have so few shots each that they would only blunt the check.
    combs = {index for index, planned in enumerate(rounds) if any(claim.teeth for claim in planned.claims)}
    model = model_check(pool(r for r in records if r.round not in combs), fit) if fit else None
    checks = tuple(check for check in (drift_check(records), model) if check is not None)
    caveats = [check_caveat(check) for check in checks if check.rejected]
    estimates = _estimates_from_tallies(tallies, fit) if fit else None
    blocks = [(r.length, r.shots, r.shots - r.wrong if ideal_outcome(r.length) else r.wrong) for r in records]
    if estimates and (leakage := leakage_check(blocks, (), estimates)):
        checks += (leakage.check,)
        caveats += [leakage_caveat(leakage)] * leakage.check.rejected
    caveats += filter(None, [branch_caveat(found, options.assume_phase)])
    caveats += [caveat for caveat in found.caveats if caveat.code not in {c.code for c in caveats}]
    if not follows_plan and len({record.round for record in records}) > 1:
        message = (
            "Lengths and shots were chosen from earlier outcomes, and this analysis does not allow for that."
        )
        caveats.append(Caveat("adaptive_data", f"{message} Analyse the original file with the sharp method."))
    shots, lost = sum(record.shots for record in records), sum(record.lost for record in records)
    if lost:
        share = f"Ion loss cost {lost:,} of {shots + lost:,} shots ({100 * lost / (shots + lost):.2g} %)."
        caveats.append(
            Caveat("lost_shots", f"{share} That is harmless if loss does not depend on the outcome.")
        )
    caveats += unused + _missed_target(found.bound, options)

    budget = None
    if estimates and found.long and found.bound and found.rests_on_long and not (model and model.rejected):
        budget = error_budget(found.bound, estimates, found.long.ell, drawn=False)
    certificate = Certificate(
        status="not_certified" if found.bound is None else "certified",
        fidelity_lower_bound=found.bound,
        confidence=options.confidence,
        method=options.method,
        shots=shots,
        short=found.short,
        long=found.long,
        lost_shots=lost,
        conditions=found.conditions,
        checks=checks,
        error_budget=budget,
        advice=advice(found, {caveat.code for caveat in caveats}, estimates, budget),
        estimates=estimates,
    )
    return with_caveats(certificate, *caveats)


def _certify_robustly(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Certificate:
    """The pilot fills `short` and `long`, which assume a steady gate and never touch the headline."""
    if not rounds:
        raise InputError(
            "the robust method needs a run in which every shot drew its own length, and these data are not "
            "from one: analyse them with the sharp method"
        )
    drawn = [block for block in played if block.draw]
    bets = [planned.bet for planned in rounds if planned.bet]
    if len(bets) > 1 or (drawn and not bets):
        raise InputError(f"the stored rounds hold {len(bets)} bets, where drawn shots need exactly one")
    score = Score(bets[0] if bets else 1.0, 1 - options.confidence)
    for block in drawn:
        score.add(block)
    bound, robust = score.result() or (None, None)
    pilot = _planned_findings(records, options, rounds)

    caveats = _missed_target(bound, options)
    if lost := sum(int(block.lost.sum()) for block in drawn):
        message = f"{lost:,} of {score.shots:,} shots lost the ion or met an underflow, and count as wrong."
        caveats.insert(0, Caveat("lost_shots", message))
    certificate = Certificate(
        status="not_certified" if bound is None else "certified",
        fidelity_lower_bound=bound,
        confidence=options.confidence,
        method=options.method,
        shots=sum(int(np.sum(~block.lost)) for block in played),
        short=pilot.short,
        long=pilot.long,
        lost_shots=sum(int(block.lost.sum()) for block in played),
        advice="Take more shots." if bound else TOO_MANY_WRONG,
        robust=robust,
    )
    return with_caveats(_explained(certificate, played, score, lost) if drawn else certificate, *caveats)


def _explained(certificate: Certificate, played: Sequence[Shots], score: Score, lost: int) -> Certificate:
    """A robust certificate with its estimates, leakage check, error budget and advice."""
    plans, drawn = score.plans, [block for block in played if block.draw]
    angle, scale = np.average([(d.angle, d.scale) for d in plans], axis=0, weights=list(plans.values()))
    estimates = estimate_gate(*tally_ones(played), angle, scale)
    if estimates is None:
        return certificate
    pilot = [block for block in played if not block.draw]
    stretches, moved = time_course(drawn, estimates)
    if moved:
        estimates = follow_drift(pilot, stretches, estimates, scale)

    counts = [(b.lengths[0], int(np.sum(~b.lost)), int(np.sum(b.ones & ~b.lost))) for b in pilot]
    if leakage := leakage_check(counts, drawn, estimates):
        certificate = replace(certificate, checks=(leakage.check,))
    caveats = [leakage_caveat(leakage)] if leakage and leakage.check.rejected else []
    if (bound := certificate.fidelity_lower_bound) and (robust := certificate.robust):
        budget = error_budget(bound, estimates, scale, drawn=True)
        words = robust_advice(
            bound,
            robust,
            estimates,
            budget,
            shots=certificate.shots,
            lost=lost,
            moved=moved,
            leaks=bool(caveats),
        )
        certificate = replace(certificate, error_budget=budget, advice=words)
    return with_caveats(replace(certificate, estimates=estimates), *caveats)


def _without_useless_odd(
    records: list[CountRecord], options: Options
) -> tuple[list[CountRecord], list[Caveat]]:
    lengths = set(pool(records)) if options.method == "sharp" else set()
    aside = {n for n in (r.length for r in records) if n % 2 and lengths.isdisjoint((n - 2, n + 2))}
    reason = "Only the sharp method uses odd lengths, and only in pairs n and n + 2."
    return [record for record in records if record.length not in aside], odd_caveats(reason, aside)


def _missed_target(bound: float | None, options: Options) -> list[Caveat]:
    if options.target_fidelity is None or (bound or 0) >= options.target_fidelity:
        return []
    target = percent_down(options.target_fidelity + 1e-15)
    return [Caveat("target_missed", f"The target fidelity of {target} is not certified.")]


def _estimates_from_tallies(tallies: Mapping[int, Tally], fit: SignalFit) -> Estimates | None:
    lengths = np.array(list(tallies))
    shots, wrong = np.array(list(tallies.values())).T
    ones = np.where(lengths // 2 % 2, shots - wrong, wrong)
    return estimate_gate(lengths, shots, ones, fit.angle_error, fit.reach(lengths[-1]))


def fixed_findings(tallies: Mapping[int, Tally], options: Options) -> Findings:
    if options.method == "paper":
        return paper_findings(tallies, options)
    return sharp_findings(covering_box(tallies, 1 - options.confidence), point_box(tallies), options)


def _planned_findings(records: Sequence[CountRecord], options: Options, rounds: Sequence[Round]) -> Findings:
    if (total := sum(planned.share for planned in rounds)) > 1 + 1e-9:
        raise InputError(f"the stored rounds spend {total:.3g} times the allowed δ")
    finished = finished_rounds(rounds, records)
    box = claimed_box(finished, 1 - options.confidence)
    point = point_box(pool(record for record in records if record.round < len(finished)))
    return sharp_findings(box, point, options, claimed_combs(finished, 1 - options.confidence))
