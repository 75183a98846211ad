"""`run_words` as a user calls it, and the planner on ions whose true infidelity is known."""

import json
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from gate_sets import TROUBLED, GateSets, WordIon, pulses, word_ion

from qsq_core import CountRecord, InputError, analyze, run_shots, run_words
from qsq_core.theory.circuits import Germ
from qsq_core.theory.counts import Budget, Options
from qsq_core.theory.methods import certify, plan
from qsq_core.theory.methods._any_platform import follow_plan


def ratio(certificate, ion):
    return (1 - certificate.fidelity_lower_bound) / ion.truth


def codes(certificate):
    return {caveat.code for caveat in certificate.caveats}


def shots_in(ion, purpose):
    return sum(len(block.lengths) for block in ion.played if ion.rounds[block.round].purpose == purpose)


@pytest.mark.parametrize(
    ("alphabet", "noun", "letters"), [("cliffords", "Clifford", 24), ("pulses", "pulse", 4)]
)
def test_played_words_certify_a_detuned_gate_set_just_below_the_truth(alphabet, noun, letters):
    ion = word_ion("static detuning 2 %", 0, alphabet)
    certificate = run_words(ion.play, shots=5000, seed=0, alphabet=alphabet)
    # Detuning adds up over neighbouring pulses, which costs the four pulses more.
    assert 1 < ratio(certificate, ion) < {"cliffords": 2.3, "pulses": 3.5}[alphabet]
    assert certificate.shots == len(ion.history) <= 5000
    stored = json.loads(certificate.to_json())
    assert (stored["method"], stored["status"]) == ("words", "certified")
    assert stored["gate_set"]["alphabet"] == alphabet and len(stored["gate_set"]["letters"]) == letters
    assert f"per {noun} over the best" in str(certificate) and "% of shots" in certificate._repr_html_()


def test_a_seed_fixes_the_words_and_without_one_they_are_fresh():
    def words(seed):
        ion, seen = word_ion("dephasing", 0), []
        run_words(
            lambda given: ion.play(seen.extend(given) or given), shots=200, seed=seed, target_fidelity=0.99
        )
        return seen

    assert words(1) == words(1) and words(None) != words(None)
    assert {(type(word), type(pulse), pulse) for word in words(1) for pulse in word} == {
        (list, int, k) for k in range(4)
    }
    long = [tuple(word) for word in words(1) if len(word) > 20]
    assert len(set(long)) == len(long) > 3


@pytest.mark.parametrize("alphabet", ["cliffords", "pulses"])
@pytest.mark.parametrize(
    ("quarters", "readout"),
    [((0, 0, 2, 2), (0, 0)), ((0, 1, 0, 3), (0, 0)), ((0, 1, 2, 3), (0, 1)), ((0, 1, 2, 3), (1, 0))],
    ids=["Y = X", "-X = X", "stuck at 0", "stuck at 1"],
)
def test_a_broken_set_gets_no_bound(quarters, readout, alphabet):
    ion = WordIon(GateSets([pulses(quarters=quarters)], alphabet, *readout), 0)
    certificate = run_words(ion.play, shots=2000, seed=0, alphabet=alphabet)
    assert (certificate.status, certificate.fidelity_lower_bound) == ("not_certified", None)
    assert certificate.advice and certificate.shots < 1000


def test_swapping_y_and_minus_y_is_only_a_change_of_basis():
    ion = WordIon(GateSets([pulses(0.004, quarters=(0, 3, 2, 1))]), 0)
    assert run_words(ion.play, shots=2000, seed=0).fidelity_lower_bound > 0.99


@pytest.mark.parametrize("name", TROUBLED)
def test_the_bound_holds_on_troubled_ions(name):
    for seed in range(4):
        ion = TROUBLED[name](seed)
        certificate = ion.certify(2000)
        assert 0.01 > 1 - certificate.fidelity_lower_bound >= ion.trimmed_truth(certificate)


def test_lost_shots_count_as_wrong_and_are_made_up_for():
    ion, shot = WordIon(GateSets([pulses(0.002)]), 0), count()

    def play(words):
        return [None if next(shot) % 25 == 0 else outcome for outcome in ion.play(words)]

    certificate = run_words(play, shots=3000, seed=0)
    assert certificate.shots == 3000 and certificate.lost_shots > 100 and "lost_shots" in codes(certificate)
    assert certificate.gate_set.wrong > 0.045 * certificate.gate_set.shots
    counted = certificate.robust.shots
    assert f"{counted:,} shots, and {len(ion.history) - counted:,} more for planning" in str(certificate)
    assert run_words(lambda words: [None] * len(words), shots=300).fidelity_lower_bound is None


def test_a_target_needs_no_pilot_and_stops_early():
    ions = [word_ion("wandering", seed, "pulses") for seed in range(9)]
    found = [ion.certify(10_000, target_fidelity=0.999) for ion in ions]
    assert all(c.fidelity_lower_bound >= 0.999 and c.robust.trimmed_share == 0.1 for c in found)
    assert np.median([c.shots for c in found]) <= 500 and all(c.shots == c.robust.shots for c in found)


@pytest.mark.parametrize("alphabet", ["cliffords", "pulses"])
def test_a_loose_target_is_met_in_few_shots(alphabet):
    assert word_ion("wandering", 0, alphabet).certify(300, target_fidelity=0.9).fidelity_lower_bound >= 0.9


def test_a_target_that_is_only_just_met_is_reached_by_the_cautious_bet():
    ion = WordIon(GateSets([pulses(0, depolarising=1.4e-3)], "pulses", 0, 0), 0)
    assert ion.certify(20_000, target_fidelity=0.999).fidelity_lower_bound >= 0.999


def test_a_larger_share_does_not_meet_a_target_unless_it_is_allowed():
    missed = word_ion("readout error 5 %", 0).certify(20_000, target_fidelity=0.995)
    assert codes(missed) >= {"target_missed", "share_too_small"} and missed.shots < 5000
    assert missed.fidelity_lower_bound is None and "set trimmed_share=" in missed.caveats[0].message
    met = word_ion("readout error 5 %", 0).certify(20_000, target_fidelity=0.995, trimmed_share=0.25)
    assert met.fidelity_lower_bound >= 0.995 and met.robust.trimmed_share == 0.25 and not codes(met)


@pytest.mark.parametrize("share", [0.1, 0.25])
def test_the_planner_fills_the_share_that_it_is_given(share):
    ion = word_ion("jittering", 0)
    certificate = ion.certify(10_000, trimmed_share=share)
    assert certificate.robust.trimmed_share == share and 1 < ratio(certificate, ion) < 1.8
    assert shots_in(ion, "germs") <= 10_000 / 6


def test_poor_gates_do_not_collapse_the_largest_share():
    sets = GateSets([pulses(detuning=0.06, gap=0.3)])
    for ion in (WordIon(sets, seed) for seed in range(3)):
        assert 1 < ratio(ion.certify(10_000), ion) < 2.2


def test_a_warm_start_shortens_the_pilot_unless_the_gates_have_changed():
    cold, warm, changed = (
        word_ion("wandering", 0),
        word_ion("wandering", 1),
        word_ion("detuning noise 5 %", 1),
    )
    previous = cold.certify(10_000).to_dict()
    assert ratio(warm.certify(10_000, previous), warm) < 1.8
    assert 1 < ratio(changed.certify(10_000, previous), changed) < 2
    assert 2 * shots_in(warm, "pilot") < min(shots_in(cold, "pilot"), shots_in(changed, "pilot"))


def test_the_limits_on_length_and_time_are_kept():
    ion, options = word_ion("wandering", 0), Options(method="words")
    budget = Budget(shots=10**6, max_length=2000, max_time=5.0, shot_time=1e-3, gate_time=1e-5)
    rounds, played = follow_plan(ion.take, plan(options, budget))
    each = [len(b.circuit.pulses) if isinstance(b.circuit, Germ) else 52 / 24 for b in played]
    spent = sum((1e-3 + 1e-5 * n * b.lengths).sum() for n, b in zip(each, played, strict=True))
    assert 4.5 < spent <= 5 and max(block.circuit.most_gates for block in played) <= 2000
    found = certify([], options, rounds, played)
    assert 1 < ratio(found, ion) < 4 and any("max_time ended" in caveat.message for caveat in found.caveats)


def test_a_run_that_is_cut_short_keeps_a_bound_and_a_second_bet_is_refused():
    ion, options = word_ion("wandering", 0), Options(method="words")
    whole = ion.certify(5000)
    assert (
        0.99
        < certify([], options, ion.rounds, ion.played[:-5]).fidelity_lower_bound
        < whole.fidelity_lower_bound
    )
    assert certify([], options, ion.rounds[:1], ion.played[:2]).fidelity_lower_bound is None
    with pytest.raises(InputError, match="2 bets"):
        certify([], options, [replace(ion.rounds[0], bet=1.0), *ion.rounds[1:]], ion.played)
    with pytest.raises(InputError, match="only random words of pulses"):
        certify([], replace(options, alphabet="pulses"), ion.rounds, ion.played)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"play": None}, "play must be a function"),
        ({"play": lambda words: None}, r"play must return \d+ outcomes"),
        ({"play": lambda words: [0] * (len(words) - 1)}, "play must return"),
        ({"play": lambda words: [2] * len(words)}, "each 0 or 1"),
        ({"play": lambda words: [[0]] * len(words)}, "play must return"),
        ({"play": lambda words: dict.fromkeys(range(len(words)), 0)}, "play must return"),
        ({"shots": 10}, "shots must be at least 100"),
        ({"alphabet": "virtual"}, "alphabet must be 'cliffords' or 'pulses'"),
        ({"trimmed_share": 0.2}, "trimmed_share must be 0.1 or 0.25 or 0.5"),
        ({"previous": {"gate_set": 3}}, "previous must be"),
        ({"previous": {"fidelity_lower_bound": 0.9, "gate_set": {"shots": 1}}}, "previous must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run_words(**{"play": lambda words: [0] * len(words), "shots": 200} | arguments)


def test_trains_cannot_be_analysed_as_words():
    with pytest.raises(InputError, match="fresh random word"):
        analyze([CountRecord(0, 100, 0)], method="words")
    with pytest.raises(InputError, match="not 'words'"):
        run_shots(list, shots=200, method="words")
