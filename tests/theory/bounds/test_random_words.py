"""The words method's inequality on general channels, and its trimmed bound against the closed form."""

import numpy as np
import pytest
from gate_sets import GateSets, best_infidelity, pulses, twirl

from qsq_core.theory.bounds import word_deficit, wrong_rate_limit
from qsq_core.theory.circuits import Drawn, WordDraw
from qsq_core.theory.counts import Options, Shots
from qsq_core.theory.gate_set._score import WordScore
from qsq_core.theory.words import ALPHABETS

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def random_errors(rng, shape, sizes):
    """The 3 × 3 blocks of channels with four Kraus operators, at about `sizes` from the identity."""
    noise = rng.normal(size=(*shape, 8, 2, 2)) @ [1, 1j] * rng.random((shape[0], 1, 8, 1)) ** 4
    left, _, right = np.linalg.svd(np.eye(8, 2) + sizes * noise, full_matrices=False)
    kraus = (left @ right).reshape(*shape, 4, 2, 2)
    return (
        np.einsum("ida,...kab,jbc,...kdc->...ij", PAULI, kraus, PAULI, kraus.conj(), optimize=True).real / 2
    )


@pytest.mark.parametrize("alphabet", ALPHABETS.values(), ids=ALPHABETS)
def test_no_preparation_or_readout_hides_an_infidelity(alphabet):
    rng, ideal = np.random.default_rng(0), alphabet.rotations
    sizes = np.geomspace(0.003, 2, 300)[:, None, None, None]
    m = twirl(random_errors(rng, (300, len(ideal)), sizes) @ ideal, ideal)
    infidelities = best_infidelity(m)
    for scale in (1, 10, 1000):
        best_signal = np.linalg.norm(np.linalg.inv((1 + scale) * np.eye(9) - scale * m), 2, axis=(1, 2))
        claimed = word_deficit(infidelities, scale, alphabet.kappa) / (1 - best_signal)
        assert 0.99 < claimed.max() <= 1


def test_the_exact_chances_of_the_test_ions_are_those_of_played_words():
    sets, rng = GateSets([pulses(0.01, 0.1, 0.1, 0.2, 0.1)]), np.random.default_rng(0)
    lengths, z = np.full(3000, 4), []
    for word, last in WordDraw("cliffords", 4, 60).words(
        1, np.arange(3000), Drawn(lengths, rng.integers(6, size=3000))
    ):
        state = np.array([0, 0, 1 - 2 * (last & 1)])
        for pulse in word:
            state = sets.blocks[0, pulse] @ state
        z.append(state[2])
    assert np.mean(z) == pytest.approx(sets.signal([0], lengths[:1])[0], abs=4 * np.std(z) / 3000**0.5)


def scored(*batches):
    score = WordScore(0.2, Options(method="words"))
    for scale, shots, wrong in batches:
        zeros, draw = np.zeros(shots, int), WordDraw.within("cliffords", scale, 10**6)
        score.add(Shots(draw, zeros, np.arange(shots) < wrong, zeros > 0, zeros))
    return score


@pytest.mark.parametrize(("wrong", "share"), [(100, 0.1), (370, 0.1), (500, 0.25), (1500, 0.5)])
def test_one_plan_gives_the_closed_form(wrong, share):
    e = 2 * wrong_rate_limit(wrong, 10_000, 0.2, 0.01)
    needed = e * (1 + 6 / 80)
    bound, robust = scored((80, 10_000, wrong)).result(None)
    assert 1 <= (1 - bound) / (e / 160 / (1 - needed)) < 1.01 and robust.trimmed_share == share
    assert 1 <= (1 - robust.all_shots) / (e / 160 + 2 * needed / 3) < 1.001


def test_a_share_that_is_too_small_collapses_and_too_many_wrong_give_nothing():
    bound, robust = scored((80, 10_000, 700)).result(0.1)
    assert robust.trimmed_share == 0.1 and bound < 0.96
    assert scored((80, 10_000, 2500)).result(None) is None


def test_mixed_lengths_allow_for_errors_that_hide_in_the_short_words():
    score = scored((100, 7000, 250), (25, 3000, 100))
    # The count allows perfect gates in the long words, and this infidelity in all the short ones.
    hidden = score.lost_contrast / (2 * (0.3 * 25 - score.lost_contrast * 31))
    assert 0.3 * word_deficit(hidden, 25, 6) == pytest.approx(score.lost_contrast)
    assert 1 - score.result(0.1)[0] >= 0.2 * hidden / 0.9 > 1 - scored((100, 10_000, 350)).result(0.1)[0]
