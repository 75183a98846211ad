"""The analysis of a run of random words: its bound, and then what explains it."""

from collections.abc import Sequence
from dataclasses import replace

from qsq_core.base import InputError
from qsq_core.theory.certify import Assessment, GateSet, assess_count, stored_bet, train_figures, with_caveats
from qsq_core.theory.counts import CountRecord, Options, Round, Shots, drawn_shots
from qsq_core.theory.gate_set._explain import explain
from qsq_core.theory.gate_set._score import WordScore


def assess_words(
    records: Sequence[CountRecord], options: Options, rounds: Sequence[Round], played: Sequence[Shots]
) -> Assessment:
    """Only the round with the bet enters the bound. The pilot, germs and trains serve the advice."""
    if not rounds or drawn_shots(played, words=False):
        raise InputError(
            "the words method needs a run in which every shot played a fresh random word, and these data are "
            "not from one: run CertifyGateSet, or call run_words"
        )
    score = WordScore(stored_bet(rounds, is_needed=False), options)
    with_bet = {index for index, planned in enumerate(rounds) if planned.bet}
    counted = [block for block in played if block.round in with_bet]
    for block in counted:
        score.add(block)
    found, caveats = assess_count(score.result, options.share_limit, options, counted, played)
    alphabet = score.alphabet
    gate_set = GateSet(alphabet.name, alphabet.letters, score.scale, score.shots, score.wrong)
    found = train_figures(with_caveats(replace(found, gate_set=gate_set), *caveats), records, options, rounds)
    return explain(found, alphabet, [block for block in played if block.circuit.is_word])
