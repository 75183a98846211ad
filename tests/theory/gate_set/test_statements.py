"""What a certificate of words says beside its bound, and whether each statement is true."""

import numpy as np
import pytest
from gate_sets import GateSets, WordIon, ordinary_sets, pulses, word_ion
from simlab import make_lab
from statements import ADVERSARIES, too_high
from troubled_gate_sets import LeakingWordIon, TimedIon, steady_sets

import qsq_core
from qsq_core import InputError, run_shots, run_words
from qsq_core.theory.methods import METHODS


def codes(certificate):
    return {caveat.code for caveat in certificate.caveats}


@pytest.mark.parametrize("name", ADVERSARIES)
def test_each_statement_is_made_and_true_where_its_assumptions_hold(name):
    make, statements = ADVERSARIES[name]
    ion = make(0)
    assert too_high(ion, ion.certify(3000, trimmed_share=0.25), statements) == dict.fromkeys(statements, 0)


def test_unflagged_leakage_does_break_the_plain_bound():
    ion = ADVERSARIES["leaking"][0](0)
    assert too_high(ion, ion.certify(10_000), ("best shots", "leaky")) == {"best shots": 1, "leaky": 0}


@pytest.mark.parametrize(
    ("error", "loss", "share"), [(2.2e-4, 0.002, 0.05), (1e-4, 0.001, 0.02), (5e-3, 0.015, None)]
)
def test_a_good_readout_allows_a_small_share(error, loss, share):
    ion = WordIon(ordinary_sets(error, loss), 0)
    found = ion.certify(10_000, trimmed_share=share)
    assert found.robust.trimmed_share == (share or 0.1) and not found.caveats
    assert 1 < (1 - found.fidelity_lower_bound) / ion.truth < 2.2
    assert "steady" not in str(found) and len(METHODS["words"].wording.statements(found)) == 3


def test_trains_refuse_a_small_share():
    with pytest.raises(InputError, match="needs the words method"):
        run_shots(list, shots=200, trimmed_share=0.05)


@pytest.mark.parametrize(("loss", "status"), [(0.08, "certified"), (0.5, "not_certified")])
def test_with_a_large_share_or_none_the_verdict_gives_the_steady_bound(loss, status):
    ion = WordIon(ordinary_sets(5e-3, loss), 0)
    found = ion.certify(10_000)
    assert found.status == status and "If the gates are steady" in str(found)
    assert 1 < (1 - found.gate_set.if_steady) / ion.truth < 3.5


def test_a_verdict_whose_leakage_check_had_no_power_says_so():
    stopped = LeakingWordIon(steady_sets("pulses"), 0, 3e-4, 1).certify(10_000, target_fidelity=0.998)
    assert stopped.status == "certified" and "assuming no leakage" in str(stopped)
    assert "leakage" not in str(word_ion("wandering", 0).certify(10_000))


def test_the_quote_is_filled_in():
    found = TimedIon(steady_sets(), 0).certify(3000)
    error = float(found.quote.partition("at most ")[2].partition(",")[0])
    assert 1 <= error / (1 - found.fidelity_lower_bound) < 1.01
    for part in (
        "99 % confidence",
        "2.17 π/2 pulses of 5 µs",
        f"{found.robust.shots:,} shots",
        "differ between shots",
    ):
        assert part in found.quote
    assert found.to_dict()["quote"] == found.quote


def test_a_limit_on_the_length_is_kept_and_named_if_it_loosens_the_bound():
    def run(s):
        ion, longest = WordIon(GateSets([pulses(s)]), 0), []
        found = run_words(
            lambda words: ion.play(longest.append(max(map(len, words))) or words),
            shots=2000,
            seed=0,
            max_length=301,
        )
        assert max(longest) <= 301 and 1 - found.fidelity_lower_bound > ion.truth
        return "limited" in codes(found)

    assert run(1e-6) and not run(2e-2)


def test_a_spell_of_failures_is_not_blamed_on_the_readout():
    class Dying(WordIon):
        def _detect(self, z):
            return super()._detect(np.where(len(self.history) > 5000, 1, z))

    found = Dying(steady_sets(), 0).certify(6000)
    causes = [cause.name for cause in found.gate_set.estimates.causes]
    assert (
        causes[0] == "spell"
        and "readout" not in causes
        and found.gate_set.estimates.readout_error.value < 0.03
    )
    assert "of 6,000" in found.advice


def test_more_shots_with_no_target_are_advised_only_if_there_was_one():
    assert "with no target" in word_ion("wandering", 0).certify(3000, target_fidelity=0.99).advice
    advice = word_ion("wandering", 0).certify(900).advice
    assert "More shots" in advice and "target" not in advice


@pytest.mark.parametrize(("datasets", "is_dim"), [({"qsq.presence_window": 0.25e-3}, True), ({}, False)])
def test_a_dim_presence_check_is_named_as_the_cause_of_lost_shots(tmp_path, datasets, is_dim):
    lab = make_lab(tmp_path, seed=1, datasets=datasets)
    found = qsq_core.analyze(lab.run("CertifyGateSet", {"shots": 600, "seed": 1}).check().path)
    assert ("presence check is too dim" in found.advice) == is_dim
