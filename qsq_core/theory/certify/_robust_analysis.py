"""The analysis of a run by the robust method: its bound, and then what explains it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.certify._assessment import Assessment, with_caveats
from qsq_core.theory.certify._budget import error_budget, failing_share
from qsq_core.theory.certify._estimates import estimate_gate
from qsq_core.theory.certify._explain import TOO_MANY_WRONG, leakage_caveat, robust_advice
from qsq_core.theory.certify._leakage_check import leakage_check
from qsq_core.theory.certify._robust_method import Score
from qsq_core.theory.certify._share import assess_count
from qsq_core.theory.certify._steady_analysis import planned_findings
from qsq_core.theory.certify._time_course import follow_drift, time_course
from qsq_core.theory.counts import CountRecord, Options, Round, Shots, drawn_shots, tally_ones


def assess_robust(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Assessment:
    """The drawn shots give the bound. The pilot only fills `short` and `long`, which assume a steady gate."""
    if not rounds or any(block.circuit.is_word for block in played):
        raise InputError(
            "the robust method needs a run in which every shot drew its own length, and these data are not "
            "from one: analyse them with the sharp method"
        )
    drawn = drawn_shots(played, words=False)
    planned = round_with_bet(rounds, bool(drawn))
    score = Score((planned and planned.bet) or 1.0, 1 - options.confidence)
    for block in drawn:
        score.add(block)
    found, caveats = assess_count(score.result, options.trimmed_share, options, drawn, played)
    pilot = planned_findings(records, options, rounds)
    advice = "Take more shots." if found.fidelity_lower_bound else TOO_MANY_WRONG
    found = replace(found, short=pilot.short, long=pilot.long, advice=advice)
    return with_caveats(_explained(found, played, score) if drawn else found, *caveats)


def round_with_bet(rounds: Sequence[Round], is_needed: bool) -> Round | None:
    """Find the one round with a bet. A second would be a second try, which the confidence does not allow."""
    found = [planned for planned in rounds if planned.has_bet]
    if len(found) > 1 or (is_needed and not (found and found[0].bet)):
        raise InputError(f"the stored rounds hold {len(found)} bets, where drawn shots need exactly one")
    return found[0] if found else None


def _explained(certificate: Assessment, played: Sequence[Shots], score: Score) -> Assessment:
    """Add to a robust certificate its estimates, leakage check, error budget and advice."""
    plans, drawn = score.plans, drawn_shots(played, words=False)
    angle, scale = np.average([(d.angle, d.scale) for d in plans], axis=0, weights=list(plans.values()))
    lengths, shots, ones = tally_ones(played)
    estimates = estimate_gate(lengths, shots, ones, angle, scale)
    if estimates is None:
        return certificate
    pilot = [block for block in played if not block.circuit.is_drawn]
    stretches, moved = time_course(drawn, estimates)
    if moved:
        estimates = follow_drift(pilot, stretches, estimates, scale)

    counts = [(b.lengths[0], int(np.sum(~b.lost)), int(np.sum(b.ones & ~b.lost))) for b in pilot]
    if leakage := leakage_check(counts, drawn, estimates):
        certificate = replace(certificate, checks=(leakage.check,))
    caveats = [leakage_caveat(leakage)] if leakage and leakage.check.rejected else []
    # If the user's share gave no bound, the one at a larger share shows what is amiss.
    reported = certificate.robust
    if found := score.result(reported.trimmed_share if reported else None):
        bound, robust = found
        budget = error_budget(bound, estimates, scale, drawn=True)
        words = robust_advice(
            bound,
            robust,
            estimates,
            budget,
            shots=certificate.shots,
            lost=sum(int(block.lost.sum()) for block in drawn),
            moved=moved,
            leaks=bool(caveats),
            failing=failing_share(estimates, lengths, shots, ones),
        )
        certificate = replace(certificate, error_budget=budget if reported else None, advice=words)
    return with_caveats(replace(certificate, estimates=estimates), *caveats)
