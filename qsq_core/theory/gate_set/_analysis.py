"""The analysis of a run of random words: its bound, and then what explains it."""

from collections.abc import Sequence

from qsq_core.base import InputError
from qsq_core.theory.certify import (
    Assessment,
    Caveat,
    GateSet,
    missed_target,
    percent_down,
    stored_bet,
    with_caveats,
)
from qsq_core.theory.counts import CountRecord, Options, Round, Shots
from qsq_core.theory.gate_set._explain import explain
from qsq_core.theory.gate_set._score import WordScore


def assess_words(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Assessment:
    """Only the round with the bet enters the bound. The pilot and the germs serve the advice."""
    if records or not rounds or not all(block.words for block in played):
        raise InputError(
            "the words method needs a run in which every shot played a fresh random word, and these data are "
            "not from one: run CertifyGateSet, or call run_words"
        )
    score = WordScore(stored_bet(rounds, is_needed=False), options)
    with_bet = {index for index, planned in enumerate(rounds) if planned.bet}
    counted = [block for block in played if block.round in with_bet]
    for block in counted:
        score.add(block)
    bound, robust = score.result(options.share_limit) or (None, None)

    caveats = missed_target(bound, options) + _share_too_small(score, options.share_limit)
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
        gate_set=GateSet(alphabet.name, alphabet.letters, score.scale, score.shots, score.wrong),
    )
    return explain(with_caveats(found, *caveats), alphabet, played)


def _share_too_small(score: WordScore, share_limit: float | None) -> list[Caveat]:
    """A bound that has collapsed says little about the gate, so give the one that a larger share allows."""
    unlimited = score.result(None) if share_limit else None
    if not (share_limit and unlimited and unlimited[1].trimmed_share > share_limit):
        return []
    bound, kept = percent_down(unlimited[0]), 1 - unlimited[1].trimmed_share
    message = (
        f"The bound is loose because only {100 * share_limit:.0f} % of the shots may be set aside, and the "
        f"wrong outcomes could hide about as many failed ones, or more. Over the best {100 * kept:.0f} % of "
        f"shots, the fidelity is ≥ {bound}."
    )
    return [Caveat("share_too_small", message)]
