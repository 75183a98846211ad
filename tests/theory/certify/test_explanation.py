"""Estimates, advice and the leakage check. benchmarks/estimates.py and leakage.py measure their rates."""

import numpy as np
import pytest
from gates import damping, noisy_gate
from ions import IONS, Ion
from troubled_ions import DriftingReadoutIon, LeakingIon, WatchedIon, player

from qsq_core import analyze, run_shots
from qsq_core.theory.certify._assessment import Measured
from qsq_core.theory.certify._wording import measured_text

methods = pytest.mark.parametrize("method", ["robust", "sharp"])


def certified(ion, method="robust", shots=4400):
    return run_shots(ion.play, shots=shots, seed=1, method=method)


@pytest.mark.parametrize(("angle", "remedy"), [(0.008, "Lower"), (-0.008, "Raise")])
def test_a_planted_angle_error_comes_back_with_its_sign(angle, remedy):
    ion = WatchedIon(1, **IONS["lab"] | {"over_rotation": angle})
    result = certified(ion, shots=10_000)
    assert np.abs(ion.deviations(result.estimates)).max() < 3.5
    assert result.estimates.signed and result.estimates.angle_error.error < 5e-4
    assert f"{remedy} the angle by 0.".lower() in result.advice.lower()
    assert "the sharp method would certify" in result.advice


def test_wander_is_measured_and_is_no_caveat():
    ion = WatchedIon(1, **IONS["wandering"] | {"wander": 0.002})
    result = certified(ion, shots=10_000)
    assert (result.status, [caveat.code for caveat in result.caveats]) == ("certified", ["fixed_seed"])
    assert np.abs(ion.deviations(result.estimates)).max() < 3.5 and result.estimates.angle_spread.is_clear
    assert "angle moved" in result.advice and "sharp" not in result.advice
    assert measured_text(result.estimates.angle_spread, "mrad") in result._repr_html_()


@methods
def test_angle_noise_is_not_blamed_on_decoherence(method):
    result = certified(Ion(1, jitter=0.01, s=1e-5, p01=0.002, p10=0.002), method, 22_000)
    assert "Decoherence" not in result.advice
    if budget := result.error_budget:
        assert budget.angle > 2 * budget.decoherence
        parts = budget.angle + budget.decoherence + budget.readout + budget.statistics
        assert parts == pytest.approx(1 - result.fidelity_lower_bound)
    assert ("Angle noise" if method == "robust" else "robust method") in result.advice


def test_a_larger_share_is_explained():
    result = certified(Ion(1, **IONS["dim"]))
    assert result.robust.trimmed_share > 0.1 and "the readout error is large" in result.advice


@methods
@pytest.mark.parametrize("reads", [0, 1])
def test_leakage_makes_a_result_conditional(method, reads):
    result = certified(LeakingIon(1, 2e-3, reads, **IONS["lab"]), method)
    messages = {caveat.code: caveat.message for caveat in result.caveats}
    assert result.status == "conditional" and f"outcome {reads} more often" in messages["leakage"]
    assert result.advice.startswith("Find the leakage")


@methods
def test_damping_along_a_tilted_axis_is_not_leakage(method):
    rng = np.random.default_rng(1)
    gate = noisy_gate(rng, np.pi / 2, (1, 0, 0.1), damping(1e-3, (1, 0, 0.1)), spam=0.01)
    result = run_shots(player(gate, rng), shots=22_000, seed=1, method=method)
    assert [check.rejected for check in result.checks if check.name == "leakage"] == [False]


def test_a_drifting_readout_is_not_leakage():
    result = certified(DriftingReadoutIon(1, 0.05, **IONS["wandering"]))
    assert result.status == "certified" and [check.name for check in result.checks] == ["leakage"]


@methods
def test_figures_from_a_handful_of_shots_stay_in_the_json(method):
    result = certified(Ion(1, **IONS["lab"]), method)
    assert result.to_dict()["short"]["state_fidelity"]
    assert "state fidelity" not in result._repr_html_()


@pytest.mark.parametrize(
    ("value", "error", "unit", "signed", "text"),
    [
        (-0.00594, 0.00028, "mrad", True, "-5.94 ± 0.28 mrad"),
        (0.0, 0.0004, "mrad", True, "+0.0 ± 0.4 mrad"),
        (0.0, 0.0004, "mrad", False, "below 0.80 mrad"),
        (0.011, 0.009, "%", False, "below 2.9 %"),
        (2e-4, 4e-5, "", False, "(2.0 ± 0.4)e-4"),
    ],
)
def test_no_estimate_is_shown_without_its_error(value, error, unit, signed, text):
    assert measured_text(Measured(value, error), unit, signed) == text


def test_the_papers_drifting_run_gets_wide_bars_and_no_perfect_phase(mainz):
    result = analyze(mainz / "23.07_RT_1ms_3pm.jsonl")
    assert 2e-4 < result.estimates.angle_error.error < 5e-3
    assert "0.000000" not in result._repr_html_()
    assert "leakage" not in [caveat.code for caveat in result.caveats]


def test_a_plain_oscillation_at_unpaired_lengths_gives_its_angle(mainz):
    # The wrong outcomes of this run come back to their least near n = 270.
    angle = analyze(mainz / "17.07_test_RT_0.5ms.jsonl").estimates.angle_error
    assert abs(angle.value - 2 * np.pi / 270) < 3 * angle.error < 0.005
