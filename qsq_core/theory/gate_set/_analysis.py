"""The analysis of a run of random words: its bound, and then what explains it."""

from collections.abc import Sequence

from qsq_core.base import InputError
from qsq_core.theory.certify import (
    Assessment,
    Caveat,
    GateSet,
    missed_target,
    share_too_small,
    stored_bet,
    train_figures,
    with_caveats,
    within_share,
)
from qsq_core.theory.counts import CountRecord, Options, Round, Shots
from qsq_core.theory.gate_set._explain import explain
from qsq_core.theory.gate_set._score import WordScore


def assess_words(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Assessment:
    """Only the round with the bet enters the bound. The pilot, germs and trains serve the advice."""
    if not rounds or any(block.draw for block in played):
        raise InputError(
            "the words method needs a run in which every shot played a fresh random word, and these data are "
            "not from one: run CertifyGateSet, or call run_words"
        )
    score = WordScore(stored_bet(rounds, is_needed=False), options)
    with_bet = {index for index, planned in enumerate(rounds) if planned.bet}
    counted = [block for block in played if block.round in with_bet]
    for block in counted:
        score.add(block)
    trimmed, wider = within_share(score.result, options.share_limit, options.target_fidelity)
    bound, robust = trimmed or (None, None)
    caveats = share_too_small(wider, options.share_limit) + missed_target(bound, options)
    if lost := sum(int(block.lost.sum()) for block in counted):
        message = f"{lost:,} of {score.shots:,} shots lost the ion or met an underflow, and count as wrong."
        caveats.insert(0, Caveat("lost_shots", message))
    alphabet = score.alphabet
    found = Assessment(
        status="not_certified" if bound is None else "certified",
        fidelity_lower_bound=bound,
        confidence=options.confidence,
        method=options.method,
        shots=sum(int((~block.lost).sum()) for block in played),
        lost_shots=sum(int(block.lost.sum()) for block in played),
        robust=robust,
        wider_bound=wider,
        gate_set=GateSet(alphabet.name, alphabet.letters, score.scale, score.shots, score.wrong),
    )
    found = train_figures(with_caveats(found, *caveats), records, options, rounds)
    return explain(found, alphabet, [block for block in played if block.words])
