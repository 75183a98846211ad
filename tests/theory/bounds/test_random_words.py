"""The words method's inequality on general channels, and its trimmed bound against the closed form."""

from functools import cache

import numpy as np
import pytest
from gate_sets import GateSets, best_infidelity, pulses, twirl
from scipy.linalg import expm
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from qsq_core.theory.bounds import geometric_deficit, word_deficit, wrong_rate_limit
from qsq_core.theory.circuits import Drawn, GeometricWords, WordDraw
from qsq_core.theory.counts import Bet, Options, Round, Shots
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


@cache
def random_letters(name):
    """M and the true infidelity, for random channels from near-perfect to far off. Half are coherent."""
    rng, ideal = np.random.default_rng(0), ALPHABETS[name].rotations
    sizes = np.geomspace(0.003, 2, 300)[:, None, None, None]
    errors = random_errors(rng, (300, len(ideal)), sizes)
    # Each letter tilts the axes in a way of its own, which is what κ pays for.
    turns = rng.normal(size=(300, len(ideal), 3)) * sizes[..., 0] * [1, 1, 0] / 2
    coherent = Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix().reshape(errors.shape)
    m = twirl(np.concatenate([errors, coherent]) @ ideal, ideal)
    return m, best_infidelity(m)


def holds_on_random_channels(name, kappa):
    m, infidelities = random_letters(name)
    eta = 1 - np.linalg.eigvalsh((m + m.swapaxes(1, 2)) / 2)[:, -1]
    return np.all(2 * infidelities * (1 - kappa * eta) <= eta * (1 + 1e-9))


@pytest.mark.parametrize("name", ALPHABETS)
def test_each_kappa_holds_on_random_channels_and_zero_does_not(name):
    assert holds_on_random_channels(name, ALPHABETS[name].kappa)
    assert holds_on_random_channels(name, ALPHABETS[name].addressed_kappa)
    assert not holds_on_random_channels(name, 0)


@pytest.mark.parametrize("name", ALPHABETS)
def test_no_preparation_or_readout_hides_an_infidelity(name):
    (m, infidelities), kappa = random_letters(name), ALPHABETS[name].kappa
    for scale in (1, 10, 1000):
        poisson, geometric = expm(scale * (m - np.eye(9))), np.linalg.inv((1 + scale) * np.eye(9) - scale * m)
        for deficit, mean_map in ((word_deficit, poisson), (geometric_deficit, geometric)):
            claimed = deficit(infidelities, scale, kappa) / (1 - np.linalg.norm(mean_map, 2, axis=(1, 2)))
            assert 0.99 < claimed.max() <= 1 + 1e-12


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


def scored(*batches, bets=((0.2,),), **options):
    """Each batch is a draw, with its shots and its wrong outcomes at each scale."""
    planned = Round("words", {}, bets=tuple(Bet(0, 1 / len(bets), stakes) for stakes in bets))
    score = WordScore(planned, Options(method="words", **options))
    for draw, shots, wrong in batches:
        scales = np.repeat(np.arange(len(shots)), shots)
        ones = np.concatenate([np.arange(n) < k for n, k in zip(shots, wrong, strict=True)])
        score.add(Shots(draw, 0 * scales, ones, scales < 0, 0 * scales, scales))
    return score


def words_of(*scales):
    return WordDraw.within("cliffords", scales, [1] * len(scales), 10**6)


def steady_root(e, scale, kappa=2):
    rate = -np.log1p(-e) / scale
    return rate / (2 - 2 * kappa * rate)


@pytest.mark.parametrize(("wrong", "share"), [(100, 0.1), (370, 0.1), (500, 0.25), (1500, 0.5)])
def test_one_scale_gives_the_closed_form(wrong, share):
    e, score = 2 * wrong_rate_limit(wrong, 10_000, 0.2, 0.01), scored((words_of(80), [10_000], [wrong]))
    bound, robust = score.result(None)
    assert 1 <= (1 - bound) / steady_root(e, 80) < 1.01 and robust.trimmed_share == share
    assert 1 - robust.if_leaky == pytest.approx(2 * (1 - bound))
    assert score.circuits().cliffords == pytest.approx(78)
    assert score.circuits().error_upper_bound == pytest.approx(2 * e / 3)


def test_a_share_that_is_too_small_collapses_and_too_many_wrong_leave_only_the_steady_bound():
    bound, robust = scored((words_of(80), [10_000], [700])).result(0.1)
    assert robust.trimmed_share == 0.1 and bound < 0.96
    score, e = scored((words_of(80), [10_000], [2500])), 2 * wrong_rate_limit(2500, 10_000, 0.2, 0.01)
    assert score.result(None) is None and 1 <= (1 - score.if_steady()) / steady_root(e, 80) < 1.01


def test_other_ions_cost_the_allowance_and_addressing_a_larger_kappa():
    e, batch = 2 * wrong_rate_limit(100, 10_000, 0.2, 0.01), (words_of(5), [10_000], [100])
    score = scored(batch, ion=0, addressed=True, readout_crosstalk=0.2)
    assert 1 <= (1 - score.if_steady()) / steady_root(e / 0.8, 5, kappa=3) < 1.006


@pytest.mark.parametrize("seed", range(4))
def test_no_spread_of_errors_that_the_limits_allow_beats_the_bound(seed):
    """A linear programme looks for the worst case, among all that the two bets leave open."""
    rng, bets = np.random.default_rng(seed), np.array([(0.25, 0), (0.1, 0.15)])
    draw = words_of(*np.sort(rng.uniform(20, 300, 2)))
    wrong = [rng.integers(60, 170), rng.integers(170, 600)]
    bound, _ = scored((draw, [5000, 5000], wrong), bets=bets.tolist()).result(0.1)
    errors = np.append(0, np.geomspace(1e-5, 1, 120))
    psi = word_deficit(errors[:, None], draw.scales, 2) @ (-np.expm1(-bets) / 2).T / 2
    limits = -np.expm1((np.log(0.005) - bets @ wrong) / 10_000)
    worst = max(
        -linprog(-np.minimum(errors, cap), psi.T, limits, np.ones((1, 121)), [1]).fun - 0.1 * cap
        for cap in errors[1::3]
    )
    assert 0.9 < worst / 0.9 / (1 - bound) <= 1


def test_scales_that_change_are_not_averaged():
    """Poor gates hide in the shots with the short scale, where they give hardly a wrong outcome."""
    rates = [word_deficit(r, scale, 0) / 2 for r, scale in ((3e-3, 1), (1e-5, 1000))]
    batches = (
        (words_of(scale), [10_000], [round(10_000 * p)]) for scale, p in zip((1, 1000), rates, strict=True)
    )
    assert 1 - scored(*batches).result(0.1)[0] > (0.4 * 3e-3 + 0.5 * 1e-5) / 0.9


def test_a_word_at_the_limit_counts_as_wrong():
    draw, lengths = WordDraw("cliffords", 5, 8), np.array([7, 8])
    assert Shots(draw, lengths, lengths < 0, lengths < 0, 0 * lengths).is_wrong.tolist() == [False, True]


@pytest.mark.parametrize("wrong", [100, 370, 1500])
def test_geometric_words_keep_their_closed_form(wrong):
    score, zeros = WordScore(Round("words", {}, bet=0.2), Options(method="words")), np.zeros(10_000, int)
    score.add(Shots(GeometricWords("cliffords", 80, 972), zeros, np.arange(10_000) < wrong, zeros > 0, zeros))
    e = 2 * wrong_rate_limit(wrong, 10_000, 0.2, 0.01)
    needed, (bound, robust) = e * (1 + 2 / 80), score.result(None)
    assert 1 <= (1 - bound) / (e / 160 / (1 - needed)) < 1.01
    assert 1 <= (1 - robust.all_shots) / (e / 160 + 2 * needed / 3) < 1.001


def test_a_smaller_kappa_lowers_no_stored_bound_by_picking_a_smaller_share():
    """The release that wrote schema 3 gave these counts 6.95e-3, over the best 75 % of shots."""
    score, zeros = WordScore(Round("words", {}, bet=0.2892), Options(method="words")), np.zeros(3751, int)
    score.add(Shots(GeometricWords("cliffords", 6.5, 90), zeros, np.arange(3751) < 110, zeros > 0, zeros))
    assert 6e-3 < 1 - score.result(None)[0] < 6.95e-3
