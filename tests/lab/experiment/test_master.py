"""The experiments under ARTIQ's own programs: artiq_master on loopback, artiq_run and artiq_browser."""

import json
import os
import shutil
import signal
import subprocess
import sys

import h5py
import pytest
from artiq_master import Master, child_environment, qsq_command, wait_for, write_master_folder
from paths import ROOT
from watched_counter import HOLD_AT, counted_shots, held_log, stored_shots, watch

from qsq_core.base import EXPERIMENTS
from qsq_core.data.record import read_checkpoint, read_hdf5
from qsq_core.lab.apparatus import LIMITS

pytestmark = pytest.mark.artiq


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    folder = tmp_path_factory.mktemp("master")
    watch(write_master_folder(folder, state_file=str(folder / "crate.json")))
    with Master(folder) as master:
        master.experiment_list()
        master.log_after_scan = master.log
        yield master


@pytest.fixture(scope="module")
def certified(master):
    return master.result(master.submit("certify_gate.py", "CertifyGate", {"shots": 2000, "seed": 1}))


@pytest.fixture
def held(master, request):
    """A CertifyGate in mid-run, or a CertifyGateSet if the test asks for words; its counter's log; and the
    call that lets it go on.
    """
    for log in master.folder.glob("*.counts"):
        log.unlink()
    hold = master.folder / "hold"
    hold.touch()
    if getattr(request, "param", None) == "words":
        rid = master.submit("certify_gate_set.py", "CertifyGateSet", {"shots": 1600, "seed": 2})
    else:
        rid = master.submit("certify_gate.py", "CertifyGate", {"shots": 3000, "seed": 2})
    yield rid, wait_for(lambda: held_log(master.folder)), hold.unlink
    hold.unlink(missing_ok=True)


def analyze(path):
    done = subprocess.run(qsq_command("analyze", path, "--json"), capture_output=True, text=True, check=False)
    assert done.returncode in (0, 1), done.stderr
    return json.loads(done.stdout)


def live_certificate(path):
    with h5py.File(path) as file:
        return json.loads(file["datasets/qsq.certificate"][()])


def codes(certificate):
    return {caveat["code"] for caveat in certificate["caveats"]}


def test_the_scan_is_clean_and_lists_each_experiment_once(master):
    assert sorted(entry["class_name"] for entry in master.published("explist").values()) == sorted(
        EXPERIMENTS
    )
    assert master.log_after_scan.strip() == "ARTIQ master is now ready."


def test_every_argument_has_a_group_a_tooltip_and_a_default_within_its_limits(master):
    arguments = [item for entry in master.experiment_list().values() for item in entry["arginfo"].values()]
    assert len(arguments) > 30
    for description, group, tooltip in arguments:
        assert group and tooltip and "default" in description
        if description["ty"] == "NumberValue":
            assert description["min"] <= description["default"] <= (description["max"] or float("inf"))
    certify = master.experiment_list()["CertifyGate"]["arginfo"]
    assert (certify["max_time"][0]["unit"], certify["assume_phase"][0]["unit"]) == ("s", "rad")


def test_a_submitted_run_certifies_and_its_file_replaces_its_checkpoint(master, certified):
    certificate = analyze(certified)
    assert certificate == live_certificate(certified) and certificate["status"] == "certified"
    master.wait_for_log("Certified: fidelity")
    wait_for(lambda: not certified.with_suffix(".checkpoint").exists())


def test_a_scan_of_the_signal(master):
    path = master.result(master.submit("scan_signal.py", "ScanSignal", {"lengths": "0, 8", "shots": 20}))
    assert [row[0] for row in master.dataset("qsq.signal")] == [0, 8]
    assert subprocess.run(qsq_command("analyze", path), capture_output=True, check=False).returncode == 0


def test_a_paused_run_resumes_with_no_shot_lost_or_doubled(master, held):
    rid, log, release = held
    urgent = master.submit("scan_signal.py", "ScanSignal", {"lengths": "4", "shots": HOLD_AT}, priority=1)
    wait_for(lambda: master.status(urgent) == "prepare_done")
    log.with_suffix(".go").touch()
    wait_for(lambda: master.status(urgent) == "running")
    assert master.status(rid) == "paused" and len(counted_shots(log)) <= HOLD_AT + 50
    release()
    path = master.result(rid)
    run = read_hdf5(path)
    assert read_hdf5(master.result(urgent)).ending == "finished"
    assert [block.start for block in run.blocks] == sorted(block.start for block in run.blocks)
    assert stored_shots(run) == counted_shots(log)
    assert run.ending == "finished" and len(stored_shots(run)) == run.headline.budget.shots > 2000
    assert analyze(path) == live_certificate(path) and "partial" not in codes(analyze(path))


def test_a_terminated_run_saves_every_shot(master, held):
    rid, log, release = held
    master.schedule.request_termination(rid)
    release()
    path = master.result(rid)
    run = read_hdf5(path)
    assert run.ending == "terminated" and stored_shots(run) == counted_shots(log)
    assert len(stored_shots(run)) <= HOLD_AT + 50
    assert analyze(path) == live_certificate(path) and "partial" in codes(analyze(path))
    assert f"ERROR:worker({rid}," not in master.log


def test_a_deleted_run_that_cannot_write_its_file_leaves_its_checkpoint(master, held):
    rid, log, _ = held
    master.schedule.delete(rid)
    wait_for(lambda: master.status(rid) is None)
    (checkpoint,) = master.folder.glob(f"results/*/*/{rid:09}-*")
    assert checkpoint.suffix == ".checkpoint"
    certificate = analyze(checkpoint)
    assert "partial" in codes(certificate) and certificate["fidelity_lower_bound"] > 0.5
    assert len(counted_shots(log)) == HOLD_AT


@pytest.mark.parametrize("held", ["words"], indirect=True)
def test_a_gate_set_is_certified_through_a_pause_with_no_word_lost_or_doubled(master, held):
    rid, log, release = held
    urgent = master.submit("scan_signal.py", "ScanSignal", {"lengths": "4", "shots": HOLD_AT}, priority=1)
    wait_for(lambda: master.status(urgent) == "prepare_done")
    log.with_suffix(".go").touch()
    wait_for(lambda: master.status(urgent) == "running")
    assert master.status(rid) == "paused"
    release()
    path = master.result(rid)
    master.result(urgent)
    run, certificate = read_hdf5(path), analyze(path)
    # The first shot is the trial word.
    assert run.ending == "finished" and stored_shots(run) == counted_shots(log)[1:]
    assert certificate == live_certificate(path) and certificate["method"] == "words"
    assert 0.9 < certificate["fidelity_lower_bound"] < run.true_fidelity
    assert json.loads(master.dataset("qsq.live.words"))["rid"] == rid
    assert f"ERROR:worker({rid}," not in master.log


@pytest.mark.parametrize("held", ["words"], indirect=True)
def test_a_killed_run_of_words_is_certified_from_the_shots_up_to_its_last_block(master, held):
    rid, log, _ = held
    os.kill(int(log.stem), signal.SIGKILL)
    wait_for(lambda: master.status(rid) is None)
    (checkpoint,) = master.folder.glob(f"results/*/*/{rid:09}-*")
    stored = stored_shots(read_checkpoint(checkpoint))
    assert len(stored) >= HOLD_AT - 51 and stored == counted_shots(log)[1 : len(stored) + 1]
    certificate = analyze(checkpoint)
    assert "partial" in codes(certificate) and certificate["fidelity_lower_bound"] > 0.9


def test_a_bad_argument_is_named_in_the_first_line_of_the_error(master):
    rid = master.submit("certify_gate.py", "CertifyGate", {"method": "paper", "j": 24})
    wait_for(lambda: master.status(rid) is None)
    master.wait_for_log("Terminating with exception (InputError: j must be odd, not 24)")


def test_init_devices_creates_the_settings_with_units_and_overwrites_none(master):
    master.datasets.set("qsq.cooling_time", 2e-3, persist=True)
    rid = master.submit("init_devices.py", "InitDevices")
    master.result(rid)
    datasets = master.published("datasets")
    assert all(datasets[f"qsq.{name}"][0] for name in LIMITS)
    assert datasets["qsq.cooling_time"][1] == 2e-3
    assert datasets["qsq.pi2_time"][1:] == (5e-6, {"unit": "us", "scale": 1e-6})
    assert f"ERROR:worker({rid}," not in master.log


def test_the_git_backend_lists_and_runs_the_experiments(tmp_path):
    import pygit2

    repository = pygit2.init_repository(write_master_folder(tmp_path) / "repository")
    repository.index.add_all()
    author = pygit2.Signature("Test", "test@example.org")
    repository.create_commit("HEAD", author, author, "Add QSQ", repository.index.write_tree(), [])
    with Master(tmp_path, git=True) as master:
        assert sorted(master.experiment_list()) == sorted(EXPERIMENTS)
        assert master.log.strip() == "ARTIQ master is now ready."
        path = master.result(master.submit("certify_gate.py", "CertifyGate", {"shots": 500, "seed": 1}))
    assert analyze(path) == live_certificate(path)


def test_artiq_run_writes_a_file_that_qsq_analyze_reads(tmp_path):
    command = [
        "artiq.frontend.artiq_run",
        "repository/certify_gate.py",
        "shots=1000",
        "seed=1",
        "-o",
        "out.h5",
    ]
    subprocess.run([sys.executable, "-m", *command], cwd=write_master_folder(tmp_path), check=True)
    assert analyze(tmp_path / "out.h5") == live_certificate(tmp_path / "out.h5")
    assert read_hdf5(tmp_path / "out.h5").arguments["shots"] == 1000
    assert not list(tmp_path.glob("*.checkpoint"))


def test_a_failed_artiq_run_writes_no_file_and_so_keeps_its_checkpoint(tmp_path):
    folder = write_master_folder(tmp_path, outages={"ion": [[4.0, None]]})
    command = [sys.executable, "-m", "artiq.frontend.artiq_run", "repository/certify_gate.py", "-o", "out.h5"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert "Load an ion" in done.stderr and not (folder / "out.h5").exists()
    (checkpoint,) = folder.glob("*.checkpoint")
    assert "partial" in codes(analyze(checkpoint))


def test_analyze_in_artiq_browser_repeats_the_certificate(master, certified, tmp_path):
    path = shutil.copy(certified, tmp_path)
    with h5py.File(path, "r+") as file:
        del file["datasets/qsq.certificate"]
    script, experiment = (
        ROOT / "tests/support/press_analyze.py",
        master.folder / "repository/certify_gate.py",
    )
    done = subprocess.run(
        [sys.executable, script, path, experiment],
        cwd=tmp_path,
        env=child_environment() | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=180,
        check=False,
    )
    assert done.returncode == 0 and done.stdout, done.stderr
    shown = json.loads(done.stdout)
    assert [line for level, line in shown["log"] if level not in ("DEBUG", "INFO")] == []
    assert any("Certified: fidelity" in line for _, line in shown["log"])
    assert json.loads(shown["datasets"]["qsq.certificate"]) == live_certificate(certified)
