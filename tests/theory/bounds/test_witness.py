"""The robust method's inequalities, against exact channels and brute force."""

import numpy as np
import pytest
from gates import FAMILIES, log_uniform
from scipy.optimize import linprog
from scipy.stats import binom

from qsq_core.theory.bounds import (
    InfidelityBounds,
    deficit,
    omitted_weight,
    unseen_infidelity,
    witness_weights,
    wrong_rate_limit,
)
from qsq_core.theory.studies import paper_model


def witness(model, scale, angle, longest):
    state, zeros = np.append(1.0, model.state), []
    for _ in range(longest + 1):
        zeros.append((1 + model.bias + model.effect @ state[1:]) / 2)
        state = model.transfer_matrix @ state
    return witness_weights(scale, angle, longest) @ (np.array(zeros) - 0.5)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_channel_exceeds_the_witness_however_early_it_is_cut_off(family):
    rng = np.random.default_rng(1)
    for _ in range(25):
        model, scale = FAMILIES[family](rng), log_uniform(rng, 0.5, 30)
        angle, longest = (
            rng.choice([0, 1, -1]) * log_uniform(rng, 1e-3, 1),
            int(scale * rng.choice([3, 12])) + 3,
        )
        limit = 1 - deficit(1 - model.fidelity, scale, angle) + omitted_weight(scale, longest) / 2
        assert witness(model, scale, angle, longest) <= limit + 1e-9


@pytest.mark.parametrize("angle", [0.0, 0.02, -0.02])
def test_a_gate_at_the_expected_angle_scores_one_and_dephasing_saturates_the_bound(angle):
    assert witness(paper_model(over_rotation=angle), 50, angle, 1000) == pytest.approx(1, abs=1e-3)
    model = paper_model(s=0.002)
    assert 1 - witness(model, 50, 0, 1000) == pytest.approx(deficit(1 - model.fidelity, 50, 0), rel=0.03)


def test_the_unseen_infidelity_is_where_the_deficit_begins():
    below, above = deficit(unseen_infidelity(40, 0.03) * np.array([0.999, 1.001]), 40, 0.03)
    assert below == 0 < above


def test_the_rate_limit_holds_at_all_times_at_once():
    rate, bet, delta = 0.1, 0.4, 0.2
    alive = np.array([1.0])
    for shots in range(1, 1500):
        alive = np.convolve(alive, [1 - rate, rate])
        alive[wrong_rate_limit(np.arange(shots + 1), shots, bet, delta) < rate] = 0
    # Ville's inequality is nearly tight, so δ could be neither overspent nor wasted unnoticed.
    assert 0.9 * delta < 1 - alive.sum() <= delta
    assert binom.cdf(100, 1000, wrong_rate_limit(100, 1000, bet, delta)) < delta


@pytest.mark.parametrize(("allowance", "q"), [(0.01, 0.1), (0.04, 0.1), (0.1, 0.1), (0.1, 0.5)])
def test_the_trimmed_bound_is_the_worst_case_that_a_linear_program_finds(allowance, q):
    shares, weights = np.array([0.15, 0.5, 0.35]), np.array([2.0, 2.3, 2.5])
    scales, angles = np.array([40.0, 100.0, 90.0]), np.array([0.0, 0.004, 0.01])
    levels = np.geomspace(1e-6, 5 / 9, 120)
    # The variables are the share of all shots that each group has at each infidelity.
    costs = (deficit(levels, scales[:, None], angles[:, None]) / weights[:, None]).ravel()
    groups = np.kron(np.eye(3), np.ones(len(levels)))

    def capped_mean(cap):
        return (
            -linprog(-np.tile(np.minimum(levels, cap), 3) / cap, [costs], [allowance], groups, shares).fun
            * cap
        )

    worst = max((capped_mean(cap) - q * cap) / (1 - q) for cap in levels[50:])
    bounds = InfidelityBounds(
        shares,
        shares / weights,
        lambda r: deficit(r, scales, angles),
        allowance,
        unseen_infidelity(scales, angles),
    )
    assert worst <= bounds.trimmed([q])[0] <= 1.12 * worst
    assert bounds.mean == pytest.approx(capped_mean(5 / 9), rel=1e-2)
    spent = shares / weights @ deficit(bounds.if_steady, scales, angles)
    assert allowance < spent < 1.01 * allowance
