"""The sharp method on data whose lengths were fixed in advance."""

import json
import math
from dataclasses import replace

import pytest
from gates import REFERENCE

from qsq_core import CountRecord, InputError, analyze
from qsq_core.theory.bounds import rung_lengths, with_partners
from qsq_core.theory.certify import percent_down
from qsq_core.theory.studies import paper_model


def counts(model, rungs, *more, shots=2000):
    lengths = with_partners((*(n for j in rungs for n in rung_lengths(j)), *more))
    return [CountRecord(n, shots, round(shots * model.wrong_probability(n))) for n in lengths]


def codes(certificate):
    return {caveat.code for caveat in certificate.caveats}


def test_it_picks_the_ladder_and_the_best_ell():
    result = analyze(counts(REFERENCE["lab"], (1, 9, 75), 1000, 1570, 3142))
    assert result.status == "certified"
    assert (result.long.ladder, result.long.ell) == ((1, 9, 75), 3142)
    assert all(condition.holds for condition in result.conditions)
    assert 1 < (1 - result.fidelity_lower_bound) / (1 - REFERENCE["lab"].fidelity) < 1.3


@pytest.mark.parametrize("angle", [0.012, -0.012])
def test_odd_lengths_narrow_the_phase_and_give_it_a_sign(angle):
    model = paper_model(over_rotation=angle, s=1e-5, p01=0.01, p10=0.02)
    even, odd = (analyze(counts(model, (1, 5), 40, 160, 640, *more)) for more in ((), (1, 41, 161, 641, 655)))
    assert odd.status == "certified" and odd.long.signed and not even.long.signed
    assert 0.012 < odd.long.phase_error.bound < 0.0125 < 0.02 < even.long.phase_error.bound
    assert odd.long.ell == 655 and even.fidelity_lower_bound < odd.fidelity_lower_bound < model.fidelity
    assert odd.estimates.angle_error.value == pytest.approx(angle, rel=0.01)


@pytest.mark.parametrize(("method", "odd"), [("paper", (1, 3, 251, 253)), ("sharp", (1, 251))])
def test_odd_lengths_that_a_method_cannot_use_change_nothing(method, odd):
    even = counts(REFERENCE["lab"], (1, 25), 250)
    both = analyze(even + [CountRecord(n, 2000, 1000) for n in odd], method=method)
    assert both.caveats[-1].code == "odd_lengths"
    assert replace(both, caveats=both.caveats[:-1]) == analyze(even, method=method)


def test_more_candidates_cost_confidence():
    lengths = counts(REFERENCE["lab"], (1, 9, 75), 3142)
    useless = counts(REFERENCE["lab"], (), *range(50_000, 50_400, 8))
    assert analyze(lengths + useless).fidelity_lower_bound < analyze(lengths).fidelity_lower_bound


def test_readout_error_far_above_the_papers_ceiling():
    model = paper_model(over_rotation=0.001, s=0.0012, p01=0.15, p10=0.2)
    result = analyze(counts(model, (1, 7, 45), 3142, shots=5000))
    assert result.short.fidelity is None
    assert result.status == "certified" and 0.999 < result.fidelity_lower_bound < model.fidelity


def test_a_gate_that_fools_one_rung_does_not_fool_the_ladder():
    impostor = paper_model(over_rotation=math.pi / 25, p01=0.002, p10=0.002)
    alone = analyze(counts(impostor, (25,), 250))
    assert alone.long.fidelity.bound > impostor.fidelity
    assert "phase_unresolved" in codes(alone) and alone.fidelity_lower_bound is None

    with_ladder = analyze(counts(impostor, (1, 25), 250))
    assert with_ladder.status == "certified"
    assert with_ladder.fidelity_lower_bound <= impostor.fidelity


def test_an_assumed_phase_makes_the_result_conditional_only_where_it_is_needed():
    assert "phase_assumed" in codes(analyze(counts(REFERENCE["lab"], (25,), 250), assume_phase=0.1))
    assert analyze(counts(REFERENCE["lab"], (1, 9, 25), 250), assume_phase=0.1).status == "certified"


def test_an_assumed_phase_is_never_reported_as_the_bound():
    result = analyze(counts(REFERENCE["lab"], (25,), 250), assume_phase=1e-9)
    assert result.long.phase_error.bound > 0.001


def test_j_and_ell_can_be_fixed():
    result = analyze(counts(REFERENCE["lab"], (1, 9, 75), 1000, 3142), j=9, ell=1000)
    assert (result.long.j, result.long.ell) == (9, 1000)


def test_a_shifted_rung_serves_where_zero_was_not_measured():
    result = analyze(counts(REFERENCE["lab"], (), *rung_lengths(1, 10), *rung_lengths(7, 10)))
    assert (result.status, result.long.shift, result.short) == ("certified", 10, None)


def test_the_error_budget_names_the_planted_cause():
    causes = {
        "angle": paper_model(over_rotation=0.03, s=1e-5, p01=0.001, p10=0.001),
        "decoherence": paper_model(s=0.002, p01=0.001, p10=0.001),
        "readout": paper_model(s=1e-5, p01=0.05, p10=0.1),
    }
    for cause, model in causes.items():
        result = analyze(counts(model, (1, 3, 7, 105), shots=100_000))
        parts = {part: result.error_budget[part] for part in (*causes, "statistics")}
        assert max(parts, key=parts.get) == cause
        assert sum(parts.values()) == pytest.approx(1 - result.fidelity_lower_bound)
        assert result.error_budget.label == "estimate"


@pytest.mark.parametrize("method", ["sharp", "paper"])
@pytest.mark.parametrize(
    "records",
    [
        [],
        [CountRecord(0, 0, 0, lost=5)],
        [CountRecord(6, 10, 1)],
        [CountRecord(n, 1, 1) for n in range(0, 254, 2)],
        [CountRecord(n, 100, 100 * (n % 4 // 2)) for n in range(0, 254, 2)],
        [CountRecord(n, 100, 50) for n in range(0, 254, 2)],
    ],
)
def test_hopeless_data_get_a_verdict_with_a_reason(records, method):
    result = analyze(records, method=method)
    assert (result.status, result.fidelity_lower_bound) == ("not_certified", None)
    assert codes(result) & {"missing_lengths", "condition_failed"}
    assert json.loads(result.to_json())["advice"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"j": 24}, "j must be odd"),
        ({"ell": 251}, "ell must be even"),
        ({"confidence": 1}, "confidence must lie"),
        ({"confidence": math.nan}, "confidence must be a finite"),
        ({"method": "best"}, "method must be"),
        ({"assume_phase": -1}, "assume_phase must be above"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        analyze([CountRecord(0, 10, 0)], **options)


@pytest.mark.parametrize(
    ("fidelity", "text"), [(0.9991999, "99.919 %"), (0.5, "50.000 %"), (0.99999899, "99.99989 %")]
)
def test_the_headline_is_rounded_down(fidelity, text):
    assert percent_down(fidelity) == text


def test_a_j_that_does_not_help_leaves_the_lower_rungs_standing():
    records = counts(REFERENCE["lab"], (1,), shots=20_000) + counts(REFERENCE["lab"], (), 12, 18, shots=30)
    result = analyze(records, j=3)
    assert (result.status, result.long.j, codes(result)) == ("certified", 1, {"j_unused"})
