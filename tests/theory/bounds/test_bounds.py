"""Every bound against the exact channel, on boxes that contain the true signal."""

import itertools
import math

import numpy as np
import pytest
from gates import FAMILIES, log_uniform, noisy_gate, random_gate, random_noise

from qsq_core import InputError
from qsq_core.bounds import completeness
from qsq_core.theory.bounds import (
    Comb,
    Interval,
    comb_bounds,
    comb_lengths,
    contrast,
    full_modulus,
    phasor_arcs,
    pretest_risk,
    real_floor,
    rung_bounds,
    rung_ends,
    rung_lengths,
    short_fidelity,
    simple_conditions,
    simple_modulus,
    xi,
)
from qsq_core.theory.bounds._phase import cayley_hamilton
from qsq_core.theory.certify import deduce
from qsq_core.theory.counts import Options
from qsq_core.theory.studies._qubit_models import rotation

ROUNDING = 1e-7


def box_around(model, lengths, rng):
    width = log_uniform(rng, 1e-7, 0.1)
    return {
        n: Interval(
            max(0.0, (epsilon := model.epsilon(n)) - width * rng.random()), epsilon + width * rng.random()
        )
        for n in lengths
    }


def eigenvalue(model):
    values = np.linalg.eigvals(model.block)
    return complex(values[np.argmax(values.imag)])


def phase_error(value):
    return abs(np.angle(value) - math.pi / 2)


def models(count, seed):
    rng = np.random.default_rng(seed)
    families = itertools.islice(itertools.cycle(FAMILIES.values()), count)
    return [(family(rng), rng) for family in families]


def test_short_sequence_bound_is_below_the_true_fidelity():
    used = 0
    for model, rng in models(1200, seed=1):
        if (bound := short_fidelity(box_around(model, (0, 2), rng))) is not None:
            used += 1
            assert bound <= model.fidelity + 1e-12
    assert used > 400


def test_state_and_measurement_are_within_epsilon_0_in_the_measurement_gauge():
    for model, _ in models(400, seed=2):
        if math.sqrt(model.epsilon(0)) + math.sqrt(model.epsilon(2)) < 1:
            strength = np.linalg.norm(model.effect)
            assert (1 + model.state @ model.effect / strength) / 2 >= 1 - model.epsilon(0) - 1e-12
            assert (1 - strength + abs(model.bias)) / 2 <= model.epsilon(0) + 1e-12


def test_completeness_bounds_are_below_the_true_probabilities():
    rng = np.random.default_rng(3)
    for _ in range(300):
        noise = random_noise(rng, log_uniform(rng, 1e-5, 0.03))
        model = noisy_gate(rng, math.pi / 2 + 0.05 * rng.normal(), noise=noise, spam=0.05 * rng.random())
        gate_error = 0.5 - np.sum(rotation(math.pi / 2) * model.block) / 6
        distance = (abs(model.bias) + np.linalg.norm(model.effect - [0, 0, 1])) / 2
        bounds = completeness(gate_error, (1 - model.state[2]) / 2, distance)
        for length, bound in zip((0, 2, 4), bounds, strict=True):
            assert 0 < bound <= 1 - model.wrong_probability(length) + 1e-12


def test_completeness_refuses_errors_outside_its_conditions():
    with pytest.raises(InputError, match="1/27"):
        completeness(0.04, 0, 0)


def test_error_free_pretest_needs_72_shots_at_one_per_cent():
    assert pretest_risk(72) <= 0.01 < pretest_risk(71)
    p0, p2, p4 = np.meshgrid(*[np.linspace(0, 0.25, 65)] * 3)
    outside = np.sqrt(p0 + p2) + np.sqrt(p2 + p4) >= 0.5
    assert ((1 - p0) * (1 - p2) * (1 - p4))[outside].max() == pytest.approx(pretest_risk(1))


def test_phase_bounds_contain_the_true_eigenvalue():
    used = by_xi = 0
    for model, rng in models(3000, seed=4):
        j, shift = 2 * int(log_uniform(rng, 0.3, 300)) + 1, 2 * int(log_uniform(rng, 0.1, 100))
        low, high = rung_ends(box_around(model, rung_lengths(j, shift), rng), j, shift)
        if high.max() >= 1 - 1e-6:
            continue
        used += 1
        value = eigenvalue(model)
        assert value.imag > 0, "four ε below 1 prove a complex pair"
        nu = -(value ** (2 * j))
        angle, modulus = rung_bounds(low, high, real_floor(abs(value) * rng.choice([0, 1]), j))
        assert abs(np.angle(nu)) <= angle + ROUNDING
        assert abs(nu) >= modulus - ROUNDING
        if (radius := xi(low, high)) < 1:
            by_xi += 1
            assert abs(1 - nu) <= radius + ROUNDING
    assert used > 1000 and by_xi > 700


def test_cayley_hamilton_is_the_worst_case_over_its_box():
    """Against a search through the box and the range of λ₀²ʲ."""
    rng = np.random.default_rng(5)
    for _ in range(100):
        low = rng.uniform(0, 0.7, 4)
        high, floor = low + rng.uniform(0, 0.25, 4), rng.random()
        u0, u1, u2, u3, t = np.meshgrid(*np.linspace(1 - high, 1 - low, 4).T, np.linspace(floor, 1, 41))
        a, b = (u1 + t * u0) / (u2 + t * u1), (u3 + t * u2) / (u2 + t * u1)
        searched = math.acos(math.sqrt(min(1, (a * b).min())))
        assert searched - ROUNDING <= cayley_hamilton(low, high, floor)[0] <= searched + 0.01


def test_cayley_hamilton_is_tight_where_over_rotation_dominates():
    model = noisy_gate(np.random.default_rng(0), math.pi / 2 + 0.003, noise=np.eye(4), spam=0.0)
    exact = np.array([model.epsilon(n) for n in rung_lengths(25)])
    assert math.asin(xi(exact, exact)) / 50 > 2.3 * 0.003
    assert cayley_hamilton(exact, exact, 1.0)[0] / 50 < 1.1 * 0.003


def test_modulus_bounds_are_below_the_true_modulus():
    rng = np.random.default_rng(6)
    raised = simple = 0
    for _ in range(3000):
        model = random_gate(rng)
        value = eigenvalue(model)
        gap = log_uniform(rng, 1 - abs(value), 0.1)
        ell = int(log_uniform(rng, 2, 6 / (1 - abs(value))))
        amplitude = contrast(box_around(model, [ell], rng)[ell])
        bound, used = full_modulus({ell: amplitude}, 1 - gap, phase_error(value))
        assert bound <= abs(value) + 1e-12
        raised += used is not None
        if all(condition.holds for condition in simple_conditions(ell, amplitude)):
            simple += 1
            assert simple_modulus(ell, amplitude) <= abs(value) + 1e-12
    assert raised > 1000 and simple > 500


def test_full_modulus_reaches_the_least_solution_of_the_paper():
    ell, amplitude = 3000, 0.2
    x = np.linspace(0.999, 1, 1_000_001)
    least = x[np.argmax(x**ell * np.sqrt(2 / (1 - 8 * x * (1 - x)) - 1) + 2 * (1 - x) >= amplitude)]
    assert full_modulus({ell: amplitude}, 0.98, 0.01) == (pytest.approx(least, abs=2e-9), ell)


@pytest.mark.parametrize(
    ("modulus", "phase", "amplitude"), [(0.89, 0.01, 0.9), (0.95, 0.32, 0.9), (0.95, 0.01, 0.1)]
)
def test_full_modulus_does_nothing_outside_its_conditions(modulus, phase, amplitude):
    assert full_modulus({1000: amplitude}, modulus, phase) == (modulus, None)


def test_a_rung_survives_one_epsilon_above_1_once_the_modulus_is_known():
    rng, used = np.random.default_rng(8), 0
    for _ in range(1000):
        model = random_gate(rng)
        value = eigenvalue(model)
        j = 2 * int(log_uniform(rng, 0.3, 0.3 / (1 - abs(value)))) + 1
        low, high = rung_ends(box_around(model, rung_lengths(j), rng), j)
        high[rng.integers(4)] += rng.uniform(0.5, 1.5)
        angle, modulus = rung_bounds(low, high, real_floor(abs(value), j))
        if not np.isnan(angle):
            used += high.max() > 1
            assert abs(np.angle(-(value ** (2 * j)))) <= angle + ROUNDING
            assert abs(value) ** (2 * j) >= modulus - ROUNDING
    assert used > 200


def strength(model, j, teeth):
    return sum(0.5 - model.wrong_probability(n) for n in comb_lengths(j, teeth))


def test_a_comb_confines_the_true_eigenvalue():
    used, closest = 0, 0.0
    for model, rng in models(1200, seed=9):
        j, value = 2 * int(log_uniform(rng, 0.3, 100)) + 1, eigenvalue(model)
        exact = strength(model, j, 2 * rng.integers(2, 11))
        for known in ((0.0, math.pi / 2), (abs(value), phase_error(value))):
            angle, modulus = comb_bounds(exact, *known)
            if not np.isnan(angle):
                used, nu = used + 1, -(value ** (2 * j))
                closest = max(closest, abs(np.angle(nu)) / angle)
                assert value.imag > 0 and abs(np.angle(nu)) <= angle and abs(nu) >= modulus
    assert used > 600 and closest > 0.4


def test_signed_arcs_turn_with_the_true_angle_error():
    rng, used = np.random.default_rng(10), 0
    for _ in range(1500):
        noise = random_noise(rng, log_uniform(rng, 1e-4, 0.05))
        axis = np.array([1, 0, 0]) + 0.5 * rng.normal(size=3)
        model = noisy_gate(rng, math.pi / 2 + rng.uniform(-1, 1) * log_uniform(rng, 1e-3, 0.3), axis, noise)
        value, n = eigenvalue(model), 2 * int(log_uniform(rng, 1, 300))
        exact = np.array([[model.epsilon(start + k) for k in (0, 1)] for start in (0, n)])
        middles, widths = phasor_arcs(exact, exact, abs(value), phase_error(value))
        if widths.sum() < 1:
            used += 1
            miss = middles[1] - middles[0] - n * (np.angle(value) - math.pi / 2)
            assert abs(math.remainder(miss, math.tau)) <= widths.sum()
    assert used > 700


def test_everything_deduced_from_a_true_box_is_true():
    climbed = signed = combed = 0
    for model, rng in models(800, seed=7):
        value = eigenvalue(model)
        rungs = {1, *(2 * int(log_uniform(rng, 1, 2000)) + 1 for _ in range(6))}
        # The rungs at which this gate looks perfect, whatever its angle.
        rungs |= {2 * round(k * math.pi / 2 / max(phase_error(value), 1e-4)) + 1 for k in (1, 2)}
        lengths = {n for j in rungs for n in rung_lengths(j)}
        lengths |= {n + 1 for n in lengths if n == 0 or rng.random() < 0.3}
        combs = [Comb(j, strength(model, j, 8), 4.0) for j in (3 * max(rungs) // 2 | 1, 11)]
        known = deduce(box_around(model, lengths, rng), Options(), combs)
        if known.ladder:
            signed += known.phase_error < known.ladder_error
            combed += any(rung.comb for rung in known.ladder)
            assert (
                known.angles.low - ROUNDING <= np.angle(value) - math.pi / 2 <= known.angles.high + ROUNDING
            )
            climbed += len(known.ladder) > 1
            assert phase_error(value) <= known.phase_error + ROUNDING
            assert abs(value) >= known.modulus - ROUNDING
            assert known.fidelity <= model.fidelity + 1e-10
    assert climbed > 300 and signed > 100 and combed > 10
