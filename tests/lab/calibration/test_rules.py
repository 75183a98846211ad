"""Which gate is in force after a cycle."""

import math
from dataclasses import replace

import pytest

from qsq_core import InputError
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration import StepLimits, Trial, decide
from qsq_core.theory.certify._assessment import Estimates, Measured, WiderBound
from qsq_core.theory.methods import Certificate

TARGET = 0.999


def trial(stage, bound, status="certified", estimate=1.0, angle=0.0):
    """`estimate` is the fidelity that the fit gives without its `angle` error."""
    decay, zero = (
        Measured(-math.log((3 * estimate - 1) / 2) if estimate > 0.5 else 9.0, 1e-5),
        Measured(0.0, 1e-4),
    )
    estimates = Estimates(Measured(angle, 1e-3), True, zero, decay, zero)
    certificate = Certificate(
        status=status,
        fidelity_lower_bound=bound,
        confidence=0.99,
        method="sharp",
        shots=1000,
        estimates=estimates,
    )
    return Trial(stage, Settings(), certificate)


@pytest.mark.parametrize(
    ("present", "candidates", "outcome", "chosen"),
    [
        ((0.9991,), [], "passed", "present"),
        ((0.9991,), [(0.9994,)], "committed", "0"),
        ((0.9993,), [(0.9991,)], "passed", "present"),
        ((0.9991,), [(0.9989,)], "passed", "present"),
        ((0.9995, "conditional"), [], "out_of_spec", None),
        ((0.99,), [(0.999,)], "committed", "0"),
        ((0.99,), [(0.9985,), (0.9992,)], "committed", "1"),
        ((0.99, "certified", 0.995), [(0.998,), (0.997,)], "improved", "0"),
        ((None, "not_certified", 0.9), [(0.998,)], "improved", "0"),
        # Above the present bound, which may merely be loose, but not above the present estimate.
        ((0.99, "certified", 0.9985), [(0.998,)], "out_of_spec", None),
        ((0.9985, "certified", 0.997), [(0.998,)], "out_of_spec", None),
        ((0.9985, "conditional", 0.997), [(0.998,)], "out_of_spec", None),
        ((0.998, "certified", 0.998), [(0.998,)], "out_of_spec", None),
        ((0.9, "certified", 0.9), [(0.9999, "conditional")], "out_of_spec", None),
        ((0.9, "certified", 0.9), [(0.9999, "conditional"), (0.998,)], "improved", "1"),
        # The bounds are too loose to tell, but the angles are not.
        ((0.997, "certified", 0.9996, 0.055), [(0.9985, "certified", 0.9996, 0.002)], "improved", "0"),
        ((0.997, "certified", 0.9996, 0.055), [(0.9985, "conditional", 0.9996, 0.002)], "out_of_spec", None),
        ((0.997, "certified", 0.9996, 0.055), [(0.9985, "certified", 0.9996, -0.04)], "out_of_spec", None),
        ((0.997, "certified", 0.9996, 0.055), [(0.9985, "certified", 0.9988, 0.002)], "out_of_spec", None),
        ((0.997, "certified", 0.9996, 0.008), [(0.9985, "certified", 0.9996, 0.0)], "out_of_spec", None),
        ((None, "not_certified", 0.0), [(None, "not_certified")], "out_of_spec", None),
    ],
)
def test_only_a_gate_that_is_certified_to_the_target_or_better_takes_over(
    present, candidates, outcome, chosen
):
    trials = [trial(str(index), *candidate) for index, candidate in enumerate(candidates)]
    decision = decide(trial("present", *present), trials, TARGET, "")
    assert (decision.outcome, decision.chosen and decision.chosen.stage) == (outcome, chosen)


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"raman_frequency": 90.5e6 - 1001}, "max_frequency_step"),
        ({"pi2_time": 5.6e-6}, "max_area_step"),
        ({"pi2_time": 4.7e-6, "raman_amplitude": 0.47}, "max_area_step"),
    ],
)
def test_a_step_beyond_a_limit_names_it(change, limit):
    assert limit in StepLimits(1000, 0.1, 2).refusal(Settings(), replace(Settings(), **change))


def test_steps_within_the_limits_pass():
    assert not StepLimits(1000, 0.1, 2).refusal(
        Settings(), Settings(raman_frequency=90.501e6, pi2_time=5.4e-6)
    )


@pytest.mark.parametrize("limits", [(0, 0.1, 2), (1e3, -1, 2), (1e3, 0.1, 0.5)])
def test_bad_limits_are_refused(limits):
    with pytest.raises(InputError, match="max_"):
        StepLimits(*limits)


def only_wider(found, bound):
    certificate = replace(found.certificate, wider_bound=WiderBound(bound, 0.5), advice="Of the candidate.")
    return replace(found, certificate=certificate, settings=Settings(pi2_time=4.8e-6))


@pytest.mark.parametrize(("estimate", "angle"), [(0.99, 0.0), (0.9975, 0.06)])
def test_a_gate_that_is_shown_to_be_better_at_a_larger_share_is_improved(estimate, angle):
    tuned = only_wider(trial("tuned", None, "not_certified", 0.9975), 0.994)
    decision = decide(
        trial("present", None, "not_certified", estimate, angle), [tuned], TARGET, "", tuned.settings
    )
    assert (decision.outcome, decision.chosen) == ("improved", tuned)
    assert "best 50 %" in decision.reason and "not applied" not in decision.reason


def test_a_bound_at_a_larger_share_meets_no_target():
    tuned = only_wider(trial("tuned", None, "not_certified"), 0.9999)
    assert decide(trial("present", 0.99, "certified", 0.995), [tuned], TARGET, "").outcome == "improved"


@pytest.mark.parametrize(("bound", "outcome"), [(0.99, "out_of_spec"), (0.9991, "passed")])
def test_a_verdict_speaks_of_the_gate_in_force_and_names_what_was_not_applied(bound, outcome):
    present, tuned = trial("present", bound), only_wider(trial("tuned", None, "not_certified"), 0.98)
    present = replace(present, certificate=replace(present.certificate, advice="Of the present."))
    found, reason, _ = decide(present, [tuned], TARGET, "", tuned.settings)
    assert found == outcome and "not applied: π/2 time 4.8 µs in place of 5 µs." in reason
    assert "Of the candidate" not in reason and ("Of the present" in reason) == (outcome == "out_of_spec")
