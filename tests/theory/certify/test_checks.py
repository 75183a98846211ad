"""The checks of the assumptions. benchmarks/soundness.py measures their false alarms to more digits."""

import math

import numpy as np
import pytest
from gates import REFERENCE, random_gate

from qsq_core import CountRecord, analyze, run_protocol
from qsq_core.theory.certify._drift_check import drift_check
from qsq_core.theory.studies import paper_model

LENGTHS = (0, 2, 4, 6, 8, 50, 52, 100, 102, 150, 152, 250, 252, 500, 502, 1000, 1002)


def sample(wrong_probability, rng, blocks=4, shots=1000):
    return [
        CountRecord(n, shots, rng.binomial(shots, wrong_probability(n, block)), time=block)
        for block in range(blocks)
        for n in LENGTHS
    ]


def rejected(certificate):
    return {check.name: check.lengths for check in certificate.checks if check.rejected}


def rabi_noise(n, block=0):
    """A pulse area that is Gaussian from shot to shot."""
    return (1 - 0.98 * math.exp(-((0.002 * n) ** 2) / 2)) / 2


def leakage(n, block=0):
    """What leaves the qubit reads as outcome 1."""
    kept = math.exp(-5e-4 * n)
    return kept * REFERENCE["dephased"].wrong_probability(n) + (1 - kept) * (n % 4 == 0)


@pytest.mark.parametrize("method", ["sharp", "paper"])
def test_a_drifting_angle_is_flagged_at_the_long_sequences(method):
    def drifting(n, block):
        return paper_model(over_rotation=3e-4 * block, s=1e-3, p01=0.005, p10=0.005).wrong_probability(n)

    result = analyze(sample(drifting, np.random.default_rng(0)), method=method)
    assert result.status == "conditional"
    assert "Run the robust method" in result.advice
    assert {1000, 1002} <= set(rejected(result)["drift"])
    assert "1000, 1002" in next(caveat.message for caveat in result.caveats if caveat.code == "drift")


@pytest.mark.parametrize("method", ["sharp", "paper"])
@pytest.mark.parametrize("wrong_probability", [rabi_noise, leakage])
def test_what_no_qubit_channel_does_is_flagged(wrong_probability, method):
    result = analyze(sample(wrong_probability, np.random.default_rng(0)), method=method)
    assert result.status == "conditional"
    expected = ["model", "leakage"] if wrong_probability is leakage else ["model"]
    assert list(rejected(result)) == expected
    assert rejected(result)["model"]
    assert result.error_budget is None


@pytest.mark.parametrize("wrong_probability", [rabi_noise, leakage])
def test_the_planners_own_lengths_show_it_too(wrong_probability):
    rng = np.random.default_rng(0)
    result = run_protocol(
        lambda shots: {n: rng.binomial(count, wrong_probability(n)) for n, count in shots.items()},
        shots=100_000,
        seed=0,
    )
    assert result.status == "conditional" and "model" in rejected(result)


def test_sound_channels_pass_even_with_very_many_shots():
    rng = np.random.default_rng(1)
    alarms = 0
    for shots in [100, 10_000, 10**6] * 20:
        model = random_gate(rng)
        records = sample(lambda n, _, model=model: model.wrong_probability(n), rng, shots=shots)
        alarms += bool(rejected(analyze(records)))
    assert alarms <= 2


def test_two_rare_errors_in_one_block_are_no_evidence_of_drift():
    records = [CountRecord(0, 20, 1, time=0), *(CountRecord(0, 1000, 0, time=t) for t in (1, 2, 3))]
    check = drift_check(records)
    assert check.statistic > 100 and not check.rejected


@pytest.mark.parametrize(
    ("name", "statistic", "dof"), [("23.07_RT_1ms_3pm", 556, 143), ("23.07_RT_0.5ms_6pm", 481, 144)]
)
@pytest.mark.parametrize("method", ["sharp", "paper"])
def test_the_papers_own_runs_drift(mainz, name, statistic, dof, method):
    result = analyze(mainz / f"{name}.jsonl", method=method)
    drift = result.checks[0]
    assert (drift.name, round(drift.statistic), drift.dof, drift.rejected) == ("drift", statistic, dof, True)
    assert result.status == "conditional"


@pytest.mark.parametrize("shots", [10**4, 10**6, 10**8])
def test_a_perfect_gate_passes(shots):
    assert analyze([CountRecord(n, shots, 0) for n in LENGTHS]).status == "certified"


def test_an_angle_that_evenly_spaced_lengths_alias_is_no_reason_to_reject():
    lengths = (0, 2, 4, 6, 8, 50, 52, 100, 102, 150, 152, 250, 252)
    for angle in (0.06, 0.13, 0.15):
        model = paper_model(over_rotation=angle, s=1e-4, alpha=0.4, beta=math.pi / 2, p01=0.05, p10=0.05)
        records = [CountRecord(n, 30_000, round(30_000 * model.wrong_probability(n))) for n in lengths]
        assert not rejected(analyze(records))
