"""A gate that passes Recalibrate is fit for a circuit, or else the verdict says what was not checked."""

import json

import pytest
from simlab import make_lab

# isort: split
from plain_lab import PlainLab

from qsq_core import analyze
from qsq_core.data.record import Cycle, read_hdf5
from qsq_core.lab import Settings, load_experiment
from qsq_core.lab.acquisition import Acquisition
from qsq_core.lab.calibration import StepLimits, Store

CHECK_ONLY = {"seed": 1, "candidates": 0, "shots": 3000}
DETUNED = {"qsq.raman_frequency": 90.503e6}


def check(lab, experiment="Recalibrate", **arguments):
    path = lab.run(experiment, CHECK_ONLY | arguments).check().path
    return Cycle.of(read_hdf5(path)), analyze(path)


def is_valid(lab):
    return Store(lab.datasets.get, None).read()[0].verdict.valid


def test_a_good_gate_passes_by_its_four_pulses_and_every_figure_of_one_gate_is_there(tmp_path):
    lab = make_lab(tmp_path, seed=1, pi2_time=5e-6 / 1.004)
    cycle, found = check(lab, target_fidelity=0.998)
    assert cycle.outcome == "passed" and "four pulses" in cycle.reason and "unchecked" not in cycle.reason
    assert (found.method, found.gate_set.alphabet, found.robust.trimmed_share) == ("words", "pulses", 0.1)
    assert cycle.found_bound == cycle.bound == found.fidelity_lower_bound < found.simulation.true_fidelity
    assert found.short.sqrt_sum and found.long.j == 1
    assert cycle.angle_error == pytest.approx(0.004 * 1.571, abs=2e-3) and cycle.readout_error < 0.05
    assert json.loads(lab.datasets["qsq.certificate"]) == found.to_dict()


def test_a_detuning_that_one_gate_hides_fails_the_four_pulses(tmp_path):
    lab = make_lab(tmp_path, seed=1, datasets=DETUNED)
    cycle, _ = check(lab, method="robust", target_fidelity=0.998)
    assert cycle.outcome == "passed" and "detuning is unchecked" in cycle.reason
    cycle, found = check(lab, target_fidelity=0.998)
    assert cycle.outcome == "out_of_spec" and found.simulation.true_fidelity < 0.9985 and not is_valid(lab)


def test_a_run_of_words_withdraws_a_verdict_that_it_contradicts(tmp_path):
    lab = make_lab(tmp_path, seed=1, datasets={"qsq.raman_frequency": 90.506e6, "qsq.pi2_time": 4.952e-6})
    assert check(lab, method="robust", target_fidelity=0.997, trimmed_share=0.5)[0].outcome == "passed"
    lab.run("CertifyGateSet", {"shots": 1500, "seed": 1, "alphabet": "pulses"}).check()
    assert not is_valid(lab)


@pytest.mark.parametrize("method", ["words", "robust"])
def test_a_gate_with_a_fifth_of_its_shots_dead_does_not_pass(tmp_path, method):
    lab = make_lab(tmp_path, seed=2, bad_shot_share=0.2, bad_shot_infidelity=0.3)
    cycle, _ = check(lab, method=method, shots=6000)
    assert (cycle.outcome, cycle.bound, is_valid(lab)) == ("out_of_spec", None, False)
    assert "readout is not the cause" in cycle.reason or "although" in cycle.reason


def test_a_poor_readout_is_told_the_share_with_which_it_passes(tmp_path):
    lab = make_lab(tmp_path, seed=1, datasets={"qsq.threshold": 9})
    cycle, found = check(lab, target_fidelity=0.998)
    share = found.wider_bound.trimmed_share
    assert cycle.outcome == "out_of_spec" and f"set trimmed_share={share}" in cycle.reason
    assert (cycle.bound, cycle.found_share) == (None, share)
    assert check(lab, target_fidelity=0.998, trimmed_share=share)[0].outcome == "passed"


@pytest.mark.parametrize("why", ["set_phase", "qsq.min_slot_period"])
def test_where_words_cannot_be_played_one_gate_is_certified_and_the_verdict_says_so(tmp_path, why):
    lab = make_lab(tmp_path, seed=1, datasets={"qsq.min_slot_period": 20e-6})
    experiment = load_experiment("Recalibrate", PlainLab if why == "set_phase" else None)
    cycle, found = check(lab, experiment, target_fidelity=0.99)
    assert (cycle.outcome, found.method) == ("passed", "robust") and "detuning is unchecked" in cycle.reason
    assert why in cycle.steps[0]


@pytest.mark.parametrize(
    ("step", "refused"), [(9_990, False), (10_030, False), (-10_400, False), (11e3, True)]
)
def test_a_frequency_step_just_beyond_the_limit_stops_at_the_limit(step, refused):
    limits, present = StepLimits(10e3, 0.1, 2.0), Settings(raman_frequency=90.5000472e6)
    trimmed = limits.trim(present, Settings(raman_frequency=present.raman_frequency + step))
    assert bool(limits.refusal(present, trimmed)) == refused
    assert trimmed.raman_frequency - present.raman_frequency == pytest.approx(step, abs=401)


def test_a_mediocre_ion_keeps_its_corrections(tmp_path):
    ion = {"coherence_time": 1.5e-3, "scattering_rate": 400, "shelving_error": 0.035, "bright_rate": 6.5e3}
    lab = make_lab(
        tmp_path, seed=1, datasets={"qsq.pi2_time": 5.2e-6, "qsq.raman_frequency": 90.502e6}, **ion
    )
    cycle, _ = check(lab, target_fidelity=0.995, candidates=1, tune_readout=False)
    assert cycle.outcome == "improved" and not is_valid(lab)
    assert lab.datasets["qsq.pi2_time"] == pytest.approx(5e-6, rel=3e-3)
    assert lab.datasets["qsq.raman_frequency"] == pytest.approx(90.5e6, abs=400)
    assert cycle.bound == Store(lab.datasets.get, None).read()[0].entries[-1].bound > 0.9


def test_a_step_that_is_refused_is_named_as_not_applied(tmp_path):
    lab = make_lab(tmp_path, seed=1, datasets=DETUNED)
    cycle, _ = check(lab, candidates=1, tune_readout=False, max_frequency_step=1e3)
    assert cycle.outcome == "out_of_spec" and "not applied: drive frequency" in cycle.reason


def test_a_cycle_that_passes_still_estimates_the_pulse_and_plays_one_trial_word(tmp_path, monkeypatch):
    trials, try_word = [], Acquisition._try_word
    monkeypatch.setattr(Acquisition, "_try_word", lambda *given: trials.append(given) or try_word(*given))
    lab = make_lab(tmp_path, seed=1, datasets={"qsq.raman_frequency": 90.501e6, "qsq.pi2_time": 5.05e-6})
    cycle, found = check(lab, target_fidelity=0.997)
    assert cycle.outcome == "passed" and len(trials) == 1
    truths = {"pulse_error": 1 - found.simulation.true_fidelity, "detuning": 1000, "area_error": 0.01}
    for (name, truth), most in zip(truths.items(), (1e-3, 250, 1e-3), strict=True):
        bar = getattr(cycle, f"{name}_bar")
        assert abs(getattr(cycle, name) - truth) < 3 * bar < 3 * most
