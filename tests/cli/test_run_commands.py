"""`qsq run` and `qsq demo`."""

import errno
import json
import os
import signal
from pathlib import Path

import h5py
import pytest
from click.testing import CliRunner

from qsq_core.base import master_folder
from qsq_core.cli import _demo, main
from qsq_core.data.record import read_hdf5
from qsq_core.sim.crate._rtio import Rtio
from qsq_core.sim.host import _runner, standin

SCAN = ("run", "ScanSignal", "lengths=0", "shots=20")
SWEEP = ("run", "SweepDetection", "windows=0.6e-3,1.4e-3", "shots=2000", "seed=1", "write_calibration=yes")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def qsq(*arguments, **environment):
    return CliRunner().invoke(main, arguments, env=environment, catch_exceptions=False)


def files():
    return sorted(str(path) for path in Path().rglob("*") if path.is_file())


def write_lab(extra="", name="device_db.py", **ion):
    text = (master_folder() / "device_db.py").read_text(encoding="utf-8")
    text += f"device_db['simulated_crate']['arguments'].update({ion!r})\n{extra}\n"
    Path(name).write_text(text, encoding="utf-8")
    return "--device-db", name


def test_the_demo_certifies_twice_and_its_files_repeat_the_live_certificates(monkeypatch):
    monkeypatch.setattr(_demo, "_GATE_SHOTS", 2000)
    monkeypatch.setattr(_demo, "_GATE_SET_SHOTS", 800)
    demo = qsq("demo", "--out", "out")
    written = ["out/demo-gate-set.h5", "out/demo-gate-set.html", "out/demo.h5", "out/demo.html"]
    assert (demo.exit_code, files()) == (0, written)
    assert demo.stdout.startswith("Certified: fidelity ≥ 99.")
    assert demo.stdout.count("Simulated") == 2
    assert ("stand-in" in demo.stderr) == standin.in_use()
    assert "The signal against the number of gates" in Path("out/demo.html").read_text(encoding="utf-8")

    certificates = []
    for path in "out/demo.h5", "out/demo-gate-set.h5":
        with h5py.File(path) as file:
            certificates.append(live := json.loads(file["datasets/qsq.certificate"][()]))
        assert json.loads(qsq("analyze", path, "--json").stdout) == live
        assert qsq("analyze", path).stdout in demo.stdout
        assert live["fidelity_lower_bound"] < live["simulation"]["true_fidelity"]
    gate, gate_set = certificates
    ion = read_hdf5(Path("out/demo.h5")).simulation["parameters"]
    assert (ion["wander"], gate["method"], gate_set["method"]) == (0.0014, "robust", "words")

    first = Path("out/demo.h5").read_bytes()
    assert json.loads(qsq("demo", "--out", "out", "--json").stdout) == gate | {
        "gate_set_certificate": gate_set
    }
    assert set(files()) == {*written, *(name.replace(".h", "-2.h") for name in written)}
    assert Path("out/demo.h5").read_bytes() == first


def test_json_is_all_that_is_printed_and_arguments_and_settings_take_effect():
    words = ["shots=1e3", "method='Sharp'", "confidence=0.9", "seed=1", "qsq.detection_window=1.3e-3"]
    done = qsq("run", "CertifyGate", *words, *write_lab("print('a chatty lab')", "lab.py"), "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["status"], result["confidence"]) == (0, "certified", 0.9)
    assert 500 < result["shots"] <= 1000
    (path,) = Path("results").iterdir()
    assert str(path) in done.stderr
    assert {block.window for block in read_hdf5(path).blocks} == {1.3e-3}


def test_a_gate_that_does_nothing_is_not_certified():
    done = qsq("run", "CertifyGate", "shots=600", "qsq.raman_amplitude=0", "--json")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (1, "not_certified")


@pytest.mark.parametrize("words", [SCAN, ("run", "InitDevices")])
def test_a_run_that_is_due_no_certificate_is_done(words):
    done = qsq(*words)
    assert (done.exit_code, done.stdout[:5]) == (0, "Done:")


def test_a_scan_can_have_a_report():
    assert qsq(*SCAN, "--out", "scan.h5", "--report", "pages/scan.html").exit_code == 0
    assert files() == ["pages/scan.html", "scan.h5"]


def test_the_progress_bar_is_drawn_on_a_terminal_only():
    on_terminal = qsq(*SCAN, FORCE_COLOR="1", TTY_COMPATIBLE="1", TERM="xterm")
    assert "40/40" in on_terminal.stderr
    assert "40/40" not in on_terminal.stdout
    assert "40/40" not in qsq(*SCAN, FORCE_COLOR=None, TTY_COMPATIBLE=None).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("Certify", "choose from CertifyGate"),
        ("CertifyGate shot=100", "no argument 'shot'; it has shots"),
        ("CertifyGate threshold=2", "write qsq.threshold"),
        ("CertifyGate shots", "expected name=value"),
        ("CertifyGate shots=", "shots must be a plain finite number"),
        ("CertifyGate shots=900 shots=800", "given twice"),
        ("CertifyGate shots=900.5", "shots must be a whole number"),
        ("CertifyGate shots=-900", "shots must be at least"),
        ("CertifyGate shots=1e300", "shots must be at most"),
        ("CertifyGate shots=30*30", "shots must be a plain finite number"),
        ("CertifyGate shots=open('evaluated','w')", "shots must be a plain finite number"),
        ("ScanSignal lengths=open('evaluated','w')", "is not a number"),
        ("SweepDetection windows=[open('evaluated','w')]", "windows must be a plain finite number"),
        ("CertifyGate confidence=1", "confidence must lie strictly between 0 and 1"),
        ("CertifyGate confidence=nan", "confidence must be a plain finite number"),
        ("CertifyGate method=best", "method must be robust or sharp or paper"),
        ("CertifyGate j=4", "j must be odd"),
        ("CertifyGate ell=251", "ell must be even"),
        ("CertifyGate seed=-5", "seed must be at least"),
        ("ScanSignal lengths=3", "lengths must be even"),
        ("ScanSignal lengths=-2", "lengths must be at least 0"),
        ("ScanSignal lengths=1e8", "the limit is"),
        ("SweepDetection windows=0,1e-3", "τ must be above 0"),
        ("SweepDetection certify=maybe", "certify must be True or False"),
        ("Recalibrate repeat=true", "use qsq schedule"),
        ("CertifyGate qsq.detection_window=0", "qsq.detection_window must lie between"),
        ("CertifyGate qsq.detection_window=1ms", "with no unit"),
        ("CertifyGate qsq.window=1", "there is no setting 'qsq.window'"),
        ("CertifyGate qsq.pi2_time=1e-7 qsq.gate_gap=1e-7", "qsq.min_gate_period"),
        ("CertifyGate --device-db absent.py", "cannot load the device database absent.py"),
        ("CertifyGate --out same.html --report same.html", "different files"),
    ],
)
def test_bad_input_gets_one_message_before_any_pulse(monkeypatch, words, message):
    monkeypatch.setattr(Rtio, "output", lambda *_: pytest.fail("a pulse was played"))
    done = qsq("run", *words.split(), "--json")
    (line,) = done.stderr.replace(standin.NOTICE, "").strip().splitlines()
    assert (done.exit_code, done.stdout, files()) == (2, "", [])
    assert message in line


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("del device_db['qsq_729']", "device qsq_729 is missing"),
        ("device_db['qsq_pmt'] = 'ttl4'", "device qsq_pmt must be"),
        ("device_db['qsq_pmt'] = 'qsq_pmt'", "point at each other"),
        ("device_db['ttl0_counter']['arguments']['channel'] = 3", "on RTIO channel 8, not 3"),
        ("device_db['simulated_crate']['arguments']['colour'] = 1", "no parameter 'colour'"),
        ("del device_db['simulated_crate']", "simulated_crate"),
        ("device_db = []", "does not define a dictionary"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_bad_device_database_is_named_and_leaves_no_file(extra, message):
    done = qsq(*SCAN, *write_lab(extra, "lab.py"), "--out", "run.h5")
    assert (done.exit_code, done.stdout, files()) == (2, "", ["lab.py"])
    assert message in done.stderr.splitlines()[-1]


def test_a_device_database_can_import_its_neighbours():
    Path("lab").mkdir()
    Path("lab/our_wiring.py").write_text("PMT = 'ttl0'")
    lab = write_lab("from our_wiring import PMT\ndevice_db['qsq_pmt'] = PMT", "lab/devices.py")
    assert qsq(*SCAN, *lab).exit_code == 0


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("--out", "old", "exists already"),
        ("--report", "old", "exists already"),
        ("--out", "old/run.h5", "cannot be written"),
    ],
)
def test_an_output_that_is_taken_or_unwritable_is_refused_at_the_start(option, name, message):
    Path("old").write_text("an earlier run")
    done = qsq(*SCAN, option, name)
    assert (done.exit_code, files(), Path("old").read_text()) == (2, ["old"], "an earlier run")
    assert message in done.stderr


def test_a_run_that_fails_keeps_its_shots():
    lab = write_lab(outages={"ion": [[3, None]]})
    done = qsq("run", "ScanSignal", "qsq.reload_timeout=1", *lab, "--out", "run.h5", "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, read_hdf5("run.h5").ending) == (1, "failed")
    assert "Error: No ion" in done.stderr
    assert result["shots"] > 100
    assert result == json.loads(qsq("analyze", "run.h5", "--json").stdout)


@pytest.mark.parametrize("signals", [[signal.SIGINT], [signal.SIGTERM], [signal.SIGINT] * 2])
def test_a_run_that_is_stopped_keeps_its_shots_and_leaves_the_cooling_on(monkeypatch, signals):
    pending, crates, reset = list(signals), set(), _runner.Crate.reset
    check_pause = _runner.RunScheduler.check_pause

    def stop_after_a_second(scheduler):
        while pending and any(crate.time > 3 for crate in crates):
            signal.raise_signal(pending.pop())
        return check_pause(scheduler)

    monkeypatch.setattr(_runner.Crate, "reset", lambda crate: crates.add(crate) or reset(crate))
    monkeypatch.setattr(_runner.RunScheduler, "check_pause", stop_after_a_second)
    handler = signal.getsignal(signal.SIGINT)
    done = qsq("run", "CertifyGate", "--out", "run.h5", "--json")
    result = json.loads(done.stdout)
    assert (files(), read_hdf5("run.h5").ending) == (["run.h5"], "terminated")
    assert "partial" in [caveat["code"] for caveat in result["caveats"]]
    assert 100 < sum(block.shots for block in read_hdf5("run.h5").blocks) < 4400
    assert done.exit_code == 1 or (result["status"], len(signals)) == ("certified", 1)
    assert crates.pop().is_on("cool_397")
    assert signal.getsignal(signal.SIGINT) is handler


def test_if_the_disk_is_full_the_checkpoint_stays_and_is_named(monkeypatch):
    fsync = os.fsync

    def full_for_results(descriptor):
        if Path("run.h5").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", full_for_results)
    done = qsq(*SCAN, "--out", str(Path("run.h5").absolute()), "--json")
    (checkpoint,) = files()
    assert (done.exit_code, json.loads(done.stdout)["shots"]) == (1, 40)
    assert checkpoint in done.stderr
    assert "No space left" in done.stderr
    assert json.loads(qsq("analyze", checkpoint, "--json").stdout)["shots"] == 40


def test_a_calibration_that_is_not_kept_is_said_to_be():
    assert "not kept for later runs" in qsq(*SWEEP).stderr
    assert "not kept" not in qsq(*SCAN).stderr


def window_of_a_scan(*words):
    assert qsq(*SCAN, *words, "--out", "scan.h5").exit_code == 0
    window = read_hdf5("scan.h5").settings["detection_window"]
    Path("scan.h5").unlink()
    return window


@pytest.mark.artiq
def test_a_master_folders_datasets_are_read_and_written():
    from artiq.master.databases import DatasetDB

    database = DatasetDB("dataset_db.mdb")
    database.set("qsq.detection_window", 2e-3, persist=True)
    database.set("someone.else", 7, persist=True)
    database.save()
    database.close_db()
    lab = write_lab()
    assert window_of_a_scan(*lab) == 2e-3
    assert window_of_a_scan(*lab, "qsq.detection_window=3e-3") == 3e-3
    assert window_of_a_scan(*write_lab(name="toy.py")) == 1e-3

    assert "not kept" in qsq(*SWEEP, *lab, "qsq.cooling_time=2e-3").stderr
    assert window_of_a_scan(*lab) == 2e-3
    sweep = qsq(*SWEEP, *lab)
    assert "Datasets stored in dataset_db.mdb" in sweep.stderr
    assert f"window {window_of_a_scan(*lab) * 1e3:.3g} ms" in sweep.stdout
    database = DatasetDB("dataset_db.mdb")
    assert (database.get("someone.else"), database.get_metadata("qsq.detection_window")["unit"]) == (7, "ms")
    assert "qsq.live.progress" not in database.data.raw_view
    database.close_db()


def test_a_dataset_database_that_cannot_be_read_is_never_passed_over_in_silence():
    Path("dataset_db.mdb").write_text("damaged")
    done = qsq(*SCAN, *write_lab())
    expected = (0, "is not read") if standin.in_use() else (2, "cannot open it")
    assert (done.exit_code, Path("dataset_db.mdb").read_text()) == (expected[0], "damaged")
    assert expected[1] in done.stderr


@pytest.mark.artiq
def test_artiq_can_decode_the_files_expid():
    from sipyco import pyon

    qsq("run", "InitDevices", "init_urukul=no", "--out", "run.h5")
    with h5py.File("run.h5") as file:
        expid = pyon.decode(file["expid"][()].decode())
    assert (expid["arguments"], Path(expid["file"]).name) == ({"init_urukul": False}, "init_devices.py")
