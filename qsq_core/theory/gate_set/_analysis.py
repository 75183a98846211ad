"""The analysis of a run of random words: its bound, and then what explains it."""

from collections.abc import Sequence
from dataclasses import replace

from qsq_core.base import InputError
from qsq_core.theory.certify import (
    Assessment,
    Caveat,
    GateSet,
    assess_count,
    round_with_bet,
    train_figures,
    with_caveats,
)
from qsq_core.theory.counts import CountRecord, Options, Round, Shots, drawn_shots, join_alike
from qsq_core.theory.gate_set._explain import explain
from qsq_core.theory.gate_set._score import WordScore

# The planner notes a limit that it has met as a round with no shots.
_LIMITS = {
    "max_length": "max_length kept the words shorter than these gates call for, which loosens the bound.",
    "max_time": "max_time ended the run before all its shots were taken, which loosens the bound.",
}


def assess_words(
    records: Sequence[CountRecord],
    options: Options,
    rounds: Sequence[Round],
    played: Sequence[Shots],
    ions: int = 1,
) -> Assessment:
    """Certify one of a run's `ions`. Only the round with the bet enters the bound."""
    if not rounds or drawn_shots(played, words=False):
        raise InputError(
            "the words method needs a run in which every shot played a fresh random word, and these data are "
            "not from one: run CertifyGateSet, or call run_words"
        )
    planned = round_with_bet(rounds, is_needed=False)
    score = WordScore(planned, options, options.ion or 0)
    with_bet = {index for index, each in enumerate(rounds) if each is planned}
    joined = join_alike(played)
    counted = [block for block in joined if block.round in with_bet]
    for block in counted:
        score.add(block)
    found, caveats = assess_count(score.result, options.share_limit, options, counted, joined)
    alphabet = score.alphabet
    gate_set = GateSet(
        alphabet.name,
        alphabet.letters,
        score.mean_length,
        score.shots,
        score.wrong,
        if_steady=found.robust.if_steady if found.robust else score.if_steady(),
        circuits=score.circuits() if score.shots else None,
        pulse_time=next((block.timing[0] for block in counted if block.timing), None),
    )
    caveats += [Caveat("limited", _LIMITS[each.purpose]) for each in rounds if each.purpose in _LIMITS]
    if options.ion is not None:
        found = replace(found, ion=options.ion, readout_crosstalk=options.readout_crosstalk)
    found = train_figures(with_caveats(replace(found, gate_set=gate_set), *caveats), records, options, rounds)
    return explain(found, options, [block for block in played if block.circuit.is_word], ions)
