"""What a later CertifyGate does to the verdict, and how a verdict is logged."""

import json
import re
from dataclasses import replace

import pytest
from click.testing import CliRunner
from simlab import make_lab

from qsq_core import analyze
from qsq_core.cli import main
from qsq_core.data.record import Record, read_hdf5
from qsq_core.lab.calibration import Overview, contradiction


@pytest.fixture(scope="module")
def certified(tmp_path_factory):
    lab = make_lab(tmp_path_factory.mktemp("certified"), seed=2)
    cycle = lab.run("Recalibrate", {"seed": 1, "shots": 3000, "target_fidelity": 0.998, "candidates": 0})
    assert Overview.read(lab.datasets.get, 0).calibration.valid
    return lab.datasets.persistent, cycle.path


def certify(folder, certified, shots, settings=(), method="robust", seed=1, **ion):
    datasets, cycle = certified
    (folder / cycle.name).write_bytes(cycle.read_bytes())
    after = json.loads(datasets["qsq.calibration"])["verdict"]["time"] + 60
    lab = make_lab(folder, seed=seed + 2, datasets=datasets | dict(settings), start_time=after, **ion)
    name, arguments = "CertifyGate", {"method": method}
    if method == "words":
        name, arguments = "CertifyGateSet", {"alphabet": "pulses"}
    outcome = lab.run(name, {"shots": shots, "seed": seed, **arguments}).check()
    return json.loads(outcome.datasets["qsq.certificate"]), Overview.read(lab.datasets.get, after)


@pytest.mark.parametrize("method", ["robust", "sharp"])
def test_a_gate_that_is_found_far_off_is_no_longer_valid(tmp_path, certified, method):
    _, overview = certify(tmp_path, certified, 2000, method=method, pi2_time=5.5e-6)
    assert overview.verdict.startswith("Not valid. CertifyGate (RID 0) later found the gate below 99.8 %")
    assert float(re.search(r"(\S+) rad", overview.verdict)[1]) == pytest.approx(0.14, abs=0.02)
    history = CliRunner().invoke(main, ["history", str(tmp_path)])
    assert history.exit_code == 1
    assert history.stdout.startswith("Not valid. CertifyGate")


def test_a_low_bound_from_few_shots_contradicts_nothing(tmp_path, certified):
    certificate, overview = certify(tmp_path, certified, 300)
    assert (certificate["fidelity_lower_bound"] or 0) < 0.998
    assert overview.calibration.valid


@pytest.mark.parametrize("method", ["robust", "sharp", "words"])
@pytest.mark.parametrize(
    "fault", [{"outages": {"raman": [[0, None]]}}, {"raman_resonance": 90.7e6}, {"shelving_error": 0.7}]
)
def test_a_run_with_nothing_to_fit_withdraws_the_verdict(tmp_path, certified, method, fault):
    _, overview = certify(tmp_path, certified, 600, method=method, **fault)
    assert not overview.calibration.valid and "later found" in overview.verdict


@pytest.mark.parametrize("method", ["robust", "words"])
def test_small_runs_of_a_gate_that_only_just_meets_the_target_raise_no_alarm(tmp_path, certified, method):
    for seed in range(4):
        ion = {"pi2_time": 5.28e-6, "shelving_error": 0.05}
        certificate, overview = certify(tmp_path, certified, 150, method=method, seed=seed, **ion)
        assert 0.998 < certificate["simulation"]["true_fidelity"] < 0.9987 and overview.calibration.valid


@pytest.mark.parametrize(("named", "withdrawn"), [(0, False), (1, True), (None, False)])
def test_of_several_ions_the_one_that_the_verdict_names_is_judged(tmp_path, certified, named, withdrawn):
    verdict = Record.from_json(certified[0]["qsq.calibration"]).verdict
    verdict = replace(verdict, time=0.0, certificate={**verdict.certificate, "ion": named})
    blocks, ions = [], []
    for ion, fault in enumerate([{}, {"outages": {"raman": [[0, None]]}}]):
        path = make_lab(tmp_path, **fault).run("CertifyGate", {"shots": 300, "seed": 1}).check().path
        blocks += [replace(block, ion=ion) for block in read_hdf5(path).blocks]
        ions.append(replace(analyze(path), ion=ion))
    run, certificate = replace(read_hdf5(path), blocks=blocks), replace(ions[1], ions=tuple(ions))
    reason = contradiction(run, certificate, verdict)
    assert bool(reason) == ("ion 1" in reason) == withdrawn


def test_a_run_with_other_settings_says_nothing_of_the_verdict(tmp_path, certified):
    _, overview = certify(tmp_path, certified, 1000, {"qsq.pi2_time": 5.6e-6})
    assert overview.record.verdict.valid


@pytest.mark.parametrize(
    ("ion", "lead"),
    [
        ({"pi2_time": 5.6e-6}, "Out of specification."),
        ({"outages": {"raman": [[0, None]]}}, "Failed."),
        ({"outages": {"ion": [[0, None]]}, "datasets": {"qsq.reload_timeout": 1}}, "Failed."),
    ],
)
def test_a_verdict_is_logged_once_as_a_warning_and_as_simulated(tmp_path, caplog, ion, lead):
    make_lab(tmp_path, **ion).run("Recalibrate", {"seed": 1, "shots": 600, "candidates": 0})
    (record,) = [record for record in caplog.records if record.name == "qsq" or lead in record.getMessage()]
    assert record.levelname == "WARNING"
    assert record.getMessage().startswith(lead)
    assert "Simulated" in record.getMessage()


def test_a_cycle_that_lacks_a_device_is_still_labelled_as_simulated(tmp_path):
    lab = make_lab(tmp_path)
    del lab.device_db["qsq_raman"]
    assert lab.run("Recalibrate").error
    assert Overview.read(lab.datasets.get, 0).simulated
