import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from gate_sets import GateSets, pulses
from gates import PAULIS, REFERENCE
from sample_runs import COUNTS, jsonl_text, scan_run, word_run, write_hdf5

from qsq_core.cli import main
from qsq_core.theory.studies import gauge_example, paper_model
from qsq_core.theory.studies._word_model import WordModel
from qsq_core.theory.words import ALPHABETS


def simulate(*words):
    return CliRunner().invoke(main, ["simulate", *map(str, words)], catch_exceptions=False)


def study(*words):
    return json.loads(simulate(*words, "--json").stdout)


def table_of(gate, folder):
    lengths = [n + step for n in (0, 4, 30, 60, 90, 130, 260, 390, 520, 780) for step in (0, 2)]
    wrong = REFERENCE[gate].sample(dict.fromkeys(lengths, 20_000), np.random.default_rng(0))
    path = folder / "counts.csv"
    path.write_text("n,shots,wrong\n" + "".join(f"{n},20000,{count}\n" for n, count in wrong.items()))
    return path


@pytest.fixture
def counts(tmp_path):
    return table_of("rotated", tmp_path)


@pytest.mark.parametrize("gate", ["dephased", "rotated"])
def test_bounds_fall_slowly_with_readout_error_and_stay_below_the_truth(gate):
    result = study("nines", "--gate", gate)
    for curve in result["curves"]:
        assert curve["bounds"] == sorted(curve["bounds"], reverse=True)
        assert 0.999 < curve["bounds"][-1] < curve["bounds"][0] < result["true_fidelity"]


def test_the_revival_at_780_beats_820_as_in_the_paper():
    at_780, at_820 = study("nines", "--gate", "rotated", "--lengths", 15, 780, "--lengths", 15, 820)["curves"]
    assert all(first > second for first, second in zip(at_780["bounds"], at_820["bounds"], strict=True))


def test_gauge_excess_is_the_papers():
    result, a = study("gauge", "--modulus", 0.9), 0.9
    for b, apparent in zip(result["contrasts"], result["apparent"], strict=True):
        excess = a / 6 * min((1 - a) ** 2 / a, (1 - b) ** 2 / b)
        assert apparent - result["true_fidelity"] == pytest.approx(excess, abs=1e-12)


@pytest.mark.parametrize("b", [0.8, 0.95])
def test_the_gauge_twin_is_physical_and_has_the_same_statistics(b):
    model, twin = gauge_example(0.9, b)
    choi = sum(
        twin.transfer_matrix[i, k] * np.kron(PAULIS[k].T, PAULIS[i]) for i in range(4) for k in range(4)
    )
    assert np.linalg.eigvalsh(choi).min() > -1e-12
    assert max(np.linalg.norm(twin.state), np.linalg.norm(twin.effect)) <= 1
    assert [twin.epsilon(n) for n in range(0, 20, 2)] == pytest.approx(
        [model.epsilon(n) for n in range(0, 20, 2)]
    )


def test_the_fit_finds_the_planted_model(counts):
    result = study("fit", counts)
    assert result["good"]
    for name, planted in {"over_rotation": 0.012, "s": 0.0004, "alpha": 0.02 * math.pi}.items():
        assert abs(result["parameters"][name] - planted) < 4 * result["errors"][name] < planted / 2


def test_the_fit_to_the_papers_data_has_the_papers_fidelity(mainz):
    result = study("fit", mainz / "23.07_RT_1ms_3pm.jsonl")
    assert result["fidelity_estimate"] == pytest.approx(0.9992, abs=3e-5)
    assert not result["good"]


def test_a_fit_to_simulated_counts_says_so(counts, tmp_path):
    scan = write_hdf5(tmp_path / "scan.h5", scan_run(simulation={"true_fidelity": 0.9995}))
    assert "Simulated data." in simulate("fit", scan).stdout
    assert (study("fit", scan)["simulated"], study("fit", counts)["simulated"]) == (True, False)


def test_a_study_says_what_it_left_out_of_a_file(tmp_path):
    path = tmp_path / "cut.jsonl"
    path.write_text(jsonl_text([(3, 5, 5), *COUNTS])[:-20])
    output = simulate("fit", path).output
    assert "Line 8, the last, is cut off" in output and "at n = 3" in output


def test_larger_subsamples_give_better_bounds_around_one_estimate(tmp_path):
    words = ("--j", 15, "--ell", 260, "--each", 5000, "--each", 20_000, "--repeats", 10)
    part, whole = study("subsample", table_of("lab", tmp_path), *words)["results"]
    assert part["low"] < part["high"] < whole["low"] == whole["high"] < REFERENCE["lab"].fidelity
    assert part["estimate"] == pytest.approx(whole["estimate"], abs=3e-5)


def test_a_higher_target_needs_more_shots():
    easy, hard = (
        study("shots", target, "--runs", 2, "--method", "sharp")["shots"] for target in (0.998, 0.99954)
    )
    assert 1000 <= easy <= 2200 < hard <= 50_000


def test_words_tell_the_ion_time_and_keep_to_the_longest_word():
    words = ("shots", 0.998, "--method", "words", "--runs", 1, "--max-length", 2000, "--shot-time", 1e-3)
    found = study(*words, "--pulse-time", 1e-12, "--trimmed-share", 0.05)
    assert found["ion_time"] == pytest.approx(1e-3 * found["shots"], rel=1e-4) and found["shots"] <= 10_000
    assert 100 < found["longest"] <= 2000 and found["trimmed_share"] == 0.05
    assert all(trial["median_bound"] < found["true_fidelity"] for trial in found["trials"])


@pytest.mark.parametrize("alphabet", ALPHABETS)
def test_the_model_of_words_agrees_with_the_exact_channels(alphabet):
    model = WordModel(paper_model(over_rotation=0.03, s=2e-3, p01=0.01, p10=0.02), ALPHABETS[alphabet])
    exact, lengths = GateSets([pulses(2e-3, 0.03)], alphabet, 0.01, 0.02), np.array([0, 1, 300, 7, 7])
    assert model.contrast(lengths) == pytest.approx(exact.contrast * exact.signal(0 * lengths, lengths))
    assert 1 - model.fidelity == pytest.approx(exact.infidelities[0], rel=1e-4)


def test_like_takes_the_error_of_a_run_of_words(tmp_path):
    file = write_hdf5(tmp_path / "run.h5", word_run(3000, error=2e-3))
    found = study("shots", 0.9999, "--method", "words", "--like", file)
    assert 1 - found["true_fidelity"] == pytest.approx(2e-3, rel=0.25) and found["shots"] is None


def test_the_shots_are_for_the_method_that_certify_gate_runs_unless_another_is_named():
    robust, sharp = (study("shots", 0.9992, "--runs", 2, *words) for words in ((), ("--method", "sharp")))
    assert (robust["method"], sharp["method"]) == ("robust", "sharp")
    assert (robust["trimmed_share"], sharp["trimmed_share"]) == (0.1, None)
    assert sharp["shots"] < robust["shots"] <= 22_000


def test_a_target_above_the_true_fidelity_is_out_of_reach():
    result = simulate("shots", 0.9999)
    assert result.exit_code == 1 and "not that good" in result.stdout


def test_each_study_draws_its_figure(counts, tmp_path):
    for words in (("nines", "--like", counts), ("gauge",), ("fit", counts)):
        assert simulate(*words, "--figures", tmp_path).exit_code == 0
    simulate("subsample", counts, "--j", 15, "--ell", 780, "--repeats", 3, "--figures", tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"nines", "gauge", "fit", "subsample"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("nines", "--lengths", 24, 250), "j must be odd"),
        (("nines", "--p01", 2), "p01 must lie between"),
        (("nines", "--s", "nan"), "finite"),
        (("nines", "--gate", "lab", "--like", "FILE"), "not both"),
        (("gauge", "--modulus", 1), "--modulus"),
        (("shots", 99.9), "the target"),
        (("shots", 0.9999, "--confidence", 99), "confidence must lie"),
        (("shots", 0.999, "--alphabet", "pulses"), "need --method words"),
        (("shots", 0.9999, "--trimmed-share", 0.05), "needs the words method"),
        (("shots", 0.999, "--method", "words", "--pulse-time", 0), "--pulse-time"),
        (("subsample", "FILE"), "fewer than 250 shots at n = 50"),
    ],
)
def test_bad_input_is_named(words, message, counts):
    result = simulate(*(counts if word == "FILE" else word for word in words))
    assert result.exit_code == 2 and message in result.output
