"""The tuning estimators, against rotations multiplied out with SciPy."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qsq_core.theory.tuning import (
    RAMSEY_TURNS,
    Flips,
    TuningFailed,
    angle_plan,
    estimate_angle_error,
    estimate_detuning,
    fit_pulse,
    probe_detuning,
    ramsey_waits,
    tilt_infidelity,
)
from qsq_core.theory.tuning._light_shift import Pulse

DURATION, GAP, RABI = 5e-6, 1e-6, 50e3
MANY = 10**9


def turn(x, z):
    return Rotation.from_rotvec([x, 0, z])


def gate(detuning=0.0, shift=0.0, rabi=RABI):
    half_gap = turn(0, -math.pi * detuning * GAP)
    return half_gap * turn(math.tau * rabi * DURATION, -math.tau * (detuning - shift) * DURATION) * half_gap


def flips(z, shots, rng):
    rate = 0.03 + 0.9 * (1 - z) / 2
    return Flips(shots, round(rate * shots) if rng is None else rng.binomial(shots, rate))


def trains(rotation, rng=None, decay=4e-4, shots=1700):
    return {
        n: flips(
            np.linalg.matrix_power(rotation.as_matrix(), n)[2, 2] * (1 - decay) ** n,
            count if rng else MANY,
            rng,
        )
        for n, count in angle_plan(shots).items()
    }


def fringes(detuning, shift=0.0, rng=None, coherence=1.0):
    pulse = turn(math.tau * RABI * DURATION * 1.05, -math.tau * (detuning - shift) * DURATION).as_matrix()

    def z(wait, turns):
        # In the drive's frame the qubit falls behind by the detuning, and by the phase added to the drive.
        free = turn(0, -math.tau * (detuning * wait + turns)).as_matrix()
        fade = math.exp(-wait / coherence)
        return (pulse @ np.diag([fade, fade, 1]) @ free @ pulse)[2, 2]

    return {
        wait: [flips(z(wait, turns), 40 if rng else MANY, rng) for turns in RAMSEY_TURNS]
        for wait in ramsey_waits(DURATION, GAP)
    }


@pytest.mark.parametrize("shots", [960, 1700, 10_001])
def test_the_angle_plan_keeps_to_its_shots_and_lengths(shots):
    plan = angle_plan(shots)
    assert shots - 4 < sum(plan.values()) <= shots
    assert max(plan) <= 256


@pytest.mark.parametrize("error", [-0.6, -0.08, -1e-4, 0.0, 0.012, 0.08, 0.6])
def test_exact_counts_give_the_signed_angle_error(error):
    estimate = estimate_angle_error(trains(turn(math.pi / 2 + error, 0)))
    assert estimate.value == pytest.approx(error, abs=1e-5)
    assert estimate.depth == 255


def test_a_tilted_axis_does_not_bias_the_angle():
    tilted = gate(detuning=12e3)
    assert estimate_angle_error(trains(tilted)).value == pytest.approx(
        tilted.magnitude() - math.pi / 2, abs=2e-6
    )


def test_the_angle_beats_the_reference_error_and_knows_its_own():
    rng = np.random.default_rng(1)
    estimates = [estimate_angle_error(trains(turn(math.pi / 2 + 0.012, 0), rng)) for _ in range(200)]
    rms = math.sqrt(np.mean([(estimate.value - 0.012) ** 2 for estimate in estimates]))
    assert rms < 4.6e-4
    assert 0.6 < rms / np.median([estimate.error for estimate in estimates]) < 1.1


def test_depths_that_have_lost_their_contrast_are_not_trusted():
    estimate = estimate_angle_error(trains(turn(math.pi / 2 + 0.03, 0), np.random.default_rng(2), decay=0.02))
    assert estimate.depth < 128
    assert abs(estimate.value - 0.03) < 4 * estimate.error


def test_a_depth_that_disagrees_ends_the_climb_even_if_a_deeper_one_agrees():
    rng = np.random.default_rng(3)
    counts = trains(turn(math.pi / 2 + 0.012, 0), rng)
    heated = trains(turn(math.pi / 2 - 0.02, 0), rng)
    counts.update({n: heated[n] for n in range(88, 92)})
    estimate = estimate_angle_error(counts)
    assert estimate.depth == 35
    assert abs(estimate.value - 0.012) < 4 * estimate.error


def test_no_drive_is_named():
    with pytest.raises(TuningFailed, match="drive is off"):
        estimate_angle_error(trains(Rotation.identity(), np.random.default_rng(4)))


@pytest.mark.parametrize("detuning", [-30e3, -3e3, 0.0, 40.0, 3e3, 30e3])
@pytest.mark.parametrize("shift", [0.0, 4e3])
def test_ramsey_gives_the_signed_detuning_whatever_the_light_shift(detuning, shift):
    assert estimate_detuning(fringes(detuning, shift)).value == pytest.approx(detuning, abs=0.01)


@pytest.mark.parametrize(("coherence", "precision"), [(1.0, 40), (100e-6, 1500)])
def test_ramsey_errors_are_honest_when_the_fringes_fade(coherence, precision):
    rng = np.random.default_rng(5)
    estimates = [estimate_detuning(fringes(-3e3, rng=rng, coherence=coherence)) for _ in range(60)]
    assert max(abs(estimate.value + 3e3) / estimate.error for estimate in estimates) < 4
    assert np.median([estimate.error for estimate in estimates]) < precision


def test_no_fringes_are_named():
    with pytest.raises(TuningFailed, match="no Ramsey fringes"):
        estimate_detuning(fringes(0.0, rng=np.random.default_rng(6), coherence=1e-7))


@pytest.mark.parametrize("shift", [-8e3, -500.0, 0.0, 2e3])
@pytest.mark.parametrize("rabi", [0.95 * RABI, 1.05 * RABI])
def test_the_light_shift_is_found_and_its_compensation_levels_the_axis(shift, rabi):
    probe = probe_detuning(DURATION, GAP)
    below, above = (estimate_angle_error(trains(gate(side * probe, shift, rabi))) for side in (-1, 1))
    pulse, _ = fit_pulse(DURATION, GAP, below, above)
    assert pulse.light_shift == pytest.approx(shift, abs=1)
    assert pulse.rabi_frequency == pytest.approx(rabi, rel=1e-5)
    assert abs(gate(pulse.level_detuning(), shift, rabi).as_rotvec()[2]) < 2e-5


def test_the_light_shift_knows_its_own_error():
    rng = np.random.default_rng(7)
    probe = probe_detuning(DURATION, GAP)
    scores = []
    for _ in range(40):
        angles = (estimate_angle_error(trains(gate(side * probe, 1e3), rng, shots=960)) for side in (-1, 1))
        pulse, error = fit_pulse(DURATION, GAP, *angles)
        scores.append((pulse.light_shift - 1e3) / error)
    assert 0.55 < math.sqrt(np.mean(np.square(scores))) < 1.2


def test_the_cost_of_a_tilt_is_the_average_gate_infidelity():
    _, tilt = Pulse(DURATION, GAP, RABI, 500.0).angle_and_tilt(0.0)
    residual = (gate(shift=500.0) * turn(-math.pi / 2, 0)).as_matrix()
    assert tilt_infidelity(tilt) == pytest.approx(0.5 - np.trace(residual) / 6, rel=1e-3)
