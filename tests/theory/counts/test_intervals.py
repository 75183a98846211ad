import itertools

import numpy as np
import pytest
from scipy.stats import binom, binomtest, gamma

from qsq_core.theory.counts import Claim, Round, Tally, claimed_box, clopper_pearson
from qsq_core.theory.counts._intervals import epsilon_interval, summed_interval


@pytest.mark.parametrize(("wrong", "shots"), [(0, 20), (1, 20), (7, 50), (50, 50), (247, 30_000)])
def test_clopper_pearson_matches_scipy(wrong, shots):
    expected = binomtest(wrong, shots).proportion_ci(0.99, method="exact")
    assert clopper_pearson(wrong, shots, 0.005, 0.005) == pytest.approx(tuple(expected), abs=1e-9)


@pytest.mark.parametrize("shots", [10**8, 10**10, 10**12])
@pytest.mark.parametrize("wrong", [999, 1000])
def test_clopper_pearson_tends_to_the_poisson_limits(wrong, shots):
    low, high = clopper_pearson(wrong, shots, 7e-4, 7e-4)
    expected = gamma.ppf(7e-4, wrong), gamma.isf(7e-4, wrong + 1)
    assert (low * shots, high * shots) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shots", [(1, 1), (3, 3), (14, 14), (100, 101), (12, 30)])
@pytest.mark.parametrize("delta", [0.005, 0.2, 0.45])
def test_each_end_of_the_epsilon_interval_has_its_exact_coverage(shots, delta):
    """Sums over all outcomes, for equal and for very unequal pₙ and pₙ₊₂."""
    first, second = shots
    low, high = np.moveaxis(
        [
            [epsilon_interval(Tally(first, a), Tally(second, b), delta, delta) for b in range(second + 1)]
            for a in range(first + 1)
        ],
        -1,
        0,
    )
    rates = [0, 0.002, 0.01, 0.03, *np.linspace(0.07, 0.93, 13), 0.97, 0.99, 1]
    for p, q in itertools.product(rates, rates):
        chance = np.outer(binom.pmf(range(first + 1), first, p), binom.pmf(range(second + 1), second, q))
        assert chance[low > p + q + 1e-12].sum() <= delta
        assert chance[high < p + q - 1e-12].sum() <= delta


def test_one_interval_is_tighter_than_two():
    tallies = Tally(2000, 177), Tally(2000, 204)
    pooled, summed = epsilon_interval(*tallies, 0.005, 0.005), summed_interval(*tallies, 0.005, 0.005)
    assert pooled.high - pooled.low < 0.7 * (summed.high - summed.low)


def test_an_end_with_no_share_of_delta_claims_nothing():
    planned = Round("modulus", {10: 50, 12: 50}, (Claim(10, 0.0, 1.0),))
    box = claimed_box([(planned, {10: Tally(50, 20), 12: Tally(50, 20)})], 0.01)
    assert box[10].low == 0
    assert 0.8 < box[10].high < 1.1


def test_rounds_that_contradict_each_other_widen_the_interval():
    planned = Round("scout", {10: 500, 12: 500}, (Claim(10, 0.2, 0.2),))
    finished = [(planned, dict.fromkeys((10, 12), Tally(500, wrong))) for wrong in (10, 200)]
    low, high = claimed_box(finished, 0.01)[10]
    assert low < 0.04 and high > 0.8
