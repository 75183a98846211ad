"""The sweep, the check and the calibration of a trap with several ions."""

import json

import pytest
from simlab import make_lab
from timeline import stored

# isort: split
from plain_lab import PlainLab

import qsq_core
from qsq_core.data.analysis import sweep_result
from qsq_core.lab import load_experiment
from qsq_core.lab.calibration import Overview, Store
from qsq_core.theory.readout._photon_model import ReadoutModel

SWEEP = {"shots": 3000, "seed": 1, "windows": {"ty": "ExplicitScan", "sequence": [0.25e-3, 0.7e-3, 2e-3]}}
BLIND = {"bright_rate": 100.0, "background_rate": 100.0}


def check(folder, apparatus="raman", **ions):
    outcome = make_lab(folder, **{"seed": 1, **ions}).run(load_experiment("CheckApparatus", apparatus))
    return json.loads(outcome.check().datasets["qsq.check"])


@pytest.mark.parametrize("addressed", [False, True])
def test_the_check_passes_good_ions_with_some_crosstalk(tmp_path, addressed):
    result = check(tmp_path, ions=4, addressed=addressed, uneven_beam=0.05, stray_light=0.01)
    assert result["passed"] and "4 ions" in result["verdict"]


@pytest.mark.parametrize(
    ("fault", "found"),
    [
        ({"each_ion": {2: BLIND}}, "detector of ion 2 does not tell"),
        ({"detector_sees": [0, 1, 1]}, "detectors of ions 1 and 2 see the same ion"),
        ({"dead_ions": [1]}, "flip ion 1 in less than half"),
        ({"addressed": True, "beam_hits": [0, 2, 1]}, "aimed at ion 1 flips ion 2. Beams or detectors are"),
        ({"addressed": True, "detector_sees": [1, 0, 2]}, "aimed at ion 0 flips ion 1. Beams or detectors"),
        ({"datasets": {"qsq.ion_thresholds": [3, 3, 40]}}, "threshold 40 does not tell dark from bright for"),
    ],
)
def test_the_check_names_the_ion_at_fault(tmp_path, fault, found):
    result = check(tmp_path, ions=3, **fault)
    assert not result["passed"] and found in result["verdict"]


@pytest.mark.parametrize("ions", [2, 5])
def test_the_check_finds_several_ions_on_one_pmt(tmp_path, ions):
    result = check(tmp_path, PlainLab, ions=ions)
    assert not result["passed"] and "seems to see several ions" in result["verdict"]


def overview(lab):
    return Overview.read(lab.datasets.persistent.get, lab.crate.epoch + lab.crate.time)


def test_one_sweep_finds_a_threshold_for_each_ion_and_a_rollback_undoes_them_all(tmp_path):
    rates = [(12e3, 100.0), (40e3, 4e3), (20e3, 1e3)]
    each_ion = {ion: {"bright_rate": pair[0], "background_rate": pair[1]} for ion, pair in enumerate(rates)}
    # Thresholds that are left from a shorter string must not stand in the way.
    lab = make_lab(tmp_path, ions=3, each_ion=each_ion, seed=1, datasets={"qsq.ion_thresholds": [3, 3]})
    outcome = lab.run("SweepDetection", {**SWEEP, "write_calibration": True}).check()
    window, thresholds = (
        lab.datasets.persistent[f"qsq.{key}"] for key in ("detection_window", "ion_thresholds")
    )
    assert thresholds[0] < thresholds[2] < thresholds[1]
    for (bright, background), threshold in zip(rates, thresholds, strict=True):
        truth = ReadoutModel(bright_rate=bright, background_rate=background)
        assert truth.summed_error(window, threshold) < 1.5 * truth.summed_error(
            window, truth.threshold(window)
        )
    assert ", ".join(map(str, thresholds)) in str(sweep_result(stored(outcome)))

    datasets = dict(lab.datasets.persistent)
    Store(datasets.get, lambda key, value, unit: datasets.update({key: value})).rollback(None, time=1e9)
    assert (datasets["qsq.detection_window"], datasets["qsq.ion_thresholds"]) == (1e-3, [3, 3])


def test_a_sweep_with_one_blind_detector_names_it_and_writes_nothing(tmp_path):
    lab = make_lab(tmp_path, ions=3, each_ion={1: {"bright_rate": 9e3, "background_rate": 9e3}}, seed=1)
    sweep = sweep_result(stored(lab.run("SweepDetection", {**SWEEP, "write_calibration": True}).check()))
    assert sweep.recommendation is None and "Ion 1:" in str(sweep) and not lab.datasets.persistent


@pytest.mark.parametrize("change", ["thresholds", "sweep", "ions"])
def test_a_calibration_speaks_of_one_ion_and_lapses_with_the_readout_or_the_string(tmp_path, change):
    lab = make_lab(tmp_path, ions=3, seed=1, datasets={"qsq.ion_thresholds": [3, 2, 3]})
    cycle = {"ion": 2, "target_fidelity": 0.98, "shots": 1000, "method": "robust", "seed": 1}
    lab.run("Recalibrate", cycle).check()
    assert overview(lab).calibration.ion == 2 and overview(lab).verdict.startswith("Valid for ion 2 only")
    if change == "thresholds":
        lab.datasets.update({"qsq.ion_thresholds": [3, 4, 3]})
    elif change == "sweep":
        lab.run("SweepDetection", {**SWEEP, "write_calibration": True}).check()
    else:
        del lab.device_db["qsq_pmt_2"]
        lab.run("ScanSignal", {"lengths": "0", "shots": 1})
    assert not overview(lab).calibration.valid and "changed" in overview(lab).verdict


@pytest.mark.parametrize("experiment", ["CertifyGate", "CertifyGateSet"])
@pytest.mark.parametrize(("detectors", "status"), [([0, 1], "certified"), ([0, 0], "conditional")])
def test_one_chosen_ion_is_checked_for_a_copying_detector_too(tmp_path, experiment, detectors, status):
    lab = make_lab(tmp_path, seed=1, ions=2, detector_sees=detectors)
    outcome = lab.run(experiment, {"ion": 1, "shots": 800, "seed": 1}).check()
    found = qsq_core.analyze(outcome.path)
    assert found.status == json.loads(outcome.datasets["qsq.certificate"])["status"] == status
    assert any("that of ion 0" in caveat.message for caveat in found.caveats) == (status == "conditional")
