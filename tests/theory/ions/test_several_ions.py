"""Several ions in one run of words, held to their exact channels."""

import json
from dataclasses import replace

import numpy as np
import pytest
from gate_sets import GateSets, WordIon, pulses
from several_ions import AddressedIons, GlobalIons, under_a_beam

from qsq_core import InputError, run_words
from qsq_core.theory.counts import Options
from qsq_core.theory.methods import certify


def ratios(certificate, ions):
    return np.array([1 - (own.fidelity_lower_bound or 0) for own in certificate.ions]) / ions.truths


def codes(certificate):
    return {caveat.code for caveat in certificate.caveats}


def global_player(*dephasings):
    ions = [WordIon(GateSets([pulses(s)]), seed) for seed, s in enumerate(dephasings)]
    return ions, lambda words: np.transpose([ion.play(words) for ion in ions])


def test_each_ion_under_a_global_drive_gets_its_own_bound_and_the_worst_leads():
    ions, play = global_player(2e-3, 6e-3, 2e-3)
    found = run_words(play, shots=4000, seed=0, ions=3)
    for ion, own in zip(ions, found.ions, strict=True):
        assert 1 < (1 - own.fidelity_lower_bound) / ion.truth < 3 and own.shots == 4000
    assert (found.status, found.ion, found.crosstalk) == ("certified", 1, None)
    assert found.fidelity_lower_bound == found.ions[1].fidelity_lower_bound
    assert str(found).startswith("Certified for ion 1, the worst of 3") and "2 % of readout crosstalk" in str(
        found
    )
    assert "each of 3 ions at once" in found.quote
    assert "Cliffords on average on ion 1" in found._repr_html_()
    stored = json.loads(found.to_json())
    assert [set(own) for own in stored["ions"]] == [set(stored)] * 3


def test_the_verdict_holds_of_an_ion_that_had_to_set_more_shots_aside():
    class OftenRuined(WordIon):
        def choose(self, shots):
            return (self.rng.random(shots) < 0.15).astype(int)

    sets = GateSets([pulses(0, depolarising=2e-4), pulses(0, depolarising=0.2)])
    ions = GlobalIons([WordIon(GateSets([pulses(0, depolarising=2e-3)]), 0), OftenRuined(sets, 1)])
    found = ions.certify(10_000)
    assert found.ion == 0 and found.ions[0].robust.trimmed_share < found.ions[1].robust.trimmed_share
    assert not ions.too_high(replace(found, ions=(found, found)))


def test_the_ions_share_one_delta():
    ions = under_a_beam(4, 0)
    ions.certify(2000)
    (bets,) = [planned.bets for planned in ions.rounds if planned.bets]
    assert [sum(bet.share for bet in bets if bet.ion == ion) for ion in range(4)] == pytest.approx([0.25] * 4)


def test_a_target_is_met_only_once_every_ion_has_met_it():
    found = run_words(global_player(1e-3, 1e-3)[1], shots=6000, seed=0, ions=2, target_fidelity=0.995)
    assert [caveat.code for caveat in found.caveats] == ["fixed_seed"]
    assert found.fidelity_lower_bound >= 0.995 and found.shots < 2000
    found = run_words(global_player(1e-3, 3e-2)[1], shots=6000, seed=0, ions=2, target_fidelity=0.995)
    assert "target_missed" in codes(found) and found.ions[0].fidelity_lower_bound >= 0.995


@pytest.mark.parametrize("target", [None, 0.99])
@pytest.mark.parametrize("shots", [100, 3000])
def test_a_detector_that_copies_its_neighbour_is_never_plainly_certified(shots, target):
    play = global_player(1e-3, 1e-3)[1]
    found = run_words(
        lambda words: play(words)[:, [0, 1, 1]], shots=shots, seed=0, ions=3, target_fidelity=target
    )
    assert ["stolen_light" in codes(own) for own in found.ions] == [False, True, True]
    assert found.status != "certified" and "stolen_light" in codes(found)
    assert shots == 100 or (found.status == "conditional" and "stolen_light" in found.quote)


def test_a_shot_that_loses_one_ion_is_wrong_for_all():
    play, rng = global_player(1e-3, 1e-3)[1], np.random.default_rng(0)
    found = run_words(
        lambda words: [[first, None if rng.random() < 0.02 else second] for first, second in play(words)],
        shots=2000, seed=0, ions=2,
    )  # fmt: skip
    assert found.ions[0].lost_shots == found.ions[1].lost_shots > 25 and found.ions[0].shots == 2000


def test_an_uneven_beam_is_named_with_its_ends():
    found = under_a_beam(5, 0, uneven=0.04).certify(10_000)
    assert found.advice.startswith("The beam is uneven") and "at ion 2." in found.advice
    assert "uneven" not in under_a_beam(5, 0, uneven=0).certify(10_000).advice


def test_one_poor_ion_gets_a_bound_and_costs_the_others_little():
    ions = under_a_beam(5, 0, uneven=0, worse=8)
    found = ratios(ions.certify(22_000), ions)
    assert found.min() > 1 and found[2] < 2.5 and np.median(found) < 1.7


def test_addressed_ions_get_layers_and_their_crosstalk_is_found():
    ions, seen = AddressedIons(3, 0, stray=0.06), []
    found = run_words(
        lambda shots: ions.play(seen.extend(shots) or shots), shots=12_000, seed=0, ions=3, addressed=True
    )
    assert {len(layer) for shot in seen for layer in shot} == {3}
    assert np.mean([layer[0] == layer[1] for shot in seen[-500:] for layer in shot[1:-1]]) < 0.06
    assert np.all((ratios(found, ions) > 1) & (ratios(found, ions) < 2.5))
    expected = [[1, 0.06, 0], [0.06, 1, 0.06], [0, 0.06, 1]]
    assert np.array(found.crosstalk.shares) == pytest.approx(np.array(expected), rel=0.3)
    assert "of the drive of ion 0 reaches ion 1" in found.advice


def test_an_addressed_ions_own_area_is_told_from_crosstalk():
    found = AddressedIons(3, 1, stray=0, areas={2: 0.06}).certify(8000)
    assert np.array(found.crosstalk.shares).tolist() == np.eye(3).tolist()
    assert [cause.name for cause in found.gate_set.estimates.causes] == ["area"]
    assert float(found.advice.partition("area of ion 2 is off by ")[2].split()[0]) == pytest.approx(
        6, abs=1.5
    )


def test_a_dead_addressed_ion_gets_no_bound_and_spares_the_others():
    ions = AddressedIons(3, 2, areas={0: -1})
    found = ions.certify(6000)
    assert (found.status, found.ion, found.fidelity_lower_bound, found.quote) == (
        "not_certified",
        0,
        None,
        None,
    )
    assert [own.status for own in found.ions[1:]] == ["certified"] * 2 and ratios(found, ions)[1:].max() < 2.3
    assert found.advice.startswith("Ion 0: The pulses hardly flip")


def test_a_record_must_hold_every_ions_block_but_may_end_among_them():
    ions, options = under_a_beam(3, 0), Options(method="words", ions=3)
    ions.certify(2000)
    assert certify([], options, ions.rounds, ions.played[:-1]) == certify(
        [], options, ions.rounds, ions.played[:-3]
    )
    with pytest.raises(InputError, match="out of place"):
        certify([], options, ions.rounds, ions.played[:-5] + ions.played[-4:])
    unchecked = [
        replace(planned, purpose="pilot") if planned.purpose == "coins" else planned
        for planned in ions.rounds
    ]
    assert certify([], options, unchecked, ions.played).status == "conditional"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ions": 3}, "sequences of 3 outcomes"),
        ({"ions": 2, "play": lambda words: [0] * len(words)}, "sequences of 2 outcomes"),
        ({"ions": 0}, "ions must be at least 1"),
        ({"addressed": True}, "needs the number of ions"),
        ({"ions": 2, "readout_crosstalk": 2}, "readout_crosstalk must lie"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run_words(**{"play": lambda words: [[0, 1]] * len(words), "shots": 200} | arguments)
