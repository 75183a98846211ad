"""`qsq check`, and --apparatus."""

import ast
import json

import pytest
from click.testing import CliRunner
from paths import ROOT

from qsq_core.cli import main

PLAIN = (ROOT / "tests/support/plain_lab.py").read_text("utf-8")
OWN = ("--apparatus", "my_lab.py:PlainLab")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_lab.py").write_text(PLAIN, "utf-8")


def qsq(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def fault(*words):
    result = qsq("check", "seed=1", "--json", *words)
    found = json.loads(result.stdout)
    assert (result.exit_code, found["passed"]) == (1, False) and "Traceback" not in result.output
    assert "\n" not in found["verdict"] and found["verdict"] not in result.stderr
    return found["verdict"]


@pytest.mark.parametrize("words", [(), ("--apparatus", "optical", "line_trigger=yes"), OWN])
def test_a_sound_apparatus_passes_and_nothing_is_saved(tmp_path, words):
    result = qsq("check", "seed=1", *words)
    assert (
        result.exit_code == 0 and "is ready to certify on the simulated ion." in result.stdout.split("\n")[0]
    )
    assert "3,071 × 6.000 µs" in result.stdout and result.stdout.count("  ok  ") == (4 if words == OWN else 5)
    assert ("set_pi2_time" in result.stdout) == (words == OWN)
    assert {path.name for path in tmp_path.iterdir()} <= {"my_lab.py", "__pycache__"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("return self.pmt.f", "return 40 - self.pmt.f", ["inverted", "bright_outcome = 0 in PlainLab"]),
        ("self.red.sw.pulse(10e-6)", "delay(10e-6)", ["never dark", "shelving in PlainLab.detect"]),
        ("self.raman.set(90.5e6", "self.raman.set(70e6", ["do not flip", "PlainLab.gate"]),
        ("return self.pmt.fetch_count()", "return self.pmt.fetch_count() // 99", ["never bright", ".detect"]),
        ("NumberValue(5e-6", "NumberValue(10e-6", ["far from π/2", "PlainLab.gate", "not by π"]),
        ("return self.pmt.f", "return 100 + self.pmt.f", ["qsq.threshold = 3 does not", "Set it to 10"]),
        ("return self.pmt.f", "return -50 + self.pmt.f", ["PlainLab.detect", "0 or more"]),
        ("delay(1e-3)", "delay(0.0)", ["underflow", "PlainLab.initialise"]),
        ("self.sigma.pulse(20e-6)", "raise ValueError('no lock')", ["PlainLab.initialise raised", "no lock"]),
        ("self.sigma.pulse(20e-6)", "with parallel: pass", ["PlainLab.initialise", "cannot be simulated"]),
        ("def gate(", "def gates(", ["PlainLab has no method gate"]),
    ],
)
def test_each_fault_of_a_labs_kernels_gets_one_message(tmp_path, old, new, words):
    assert old in PLAIN
    (tmp_path / "my_lab.py").write_text(PLAIN.replace(old, new) + "from artiq.experiment import *", "utf-8")
    verdict = fault(*OWN)
    assert [word for word in words if word not in verdict] == [], verdict


@pytest.mark.parametrize(
    ("ion", "settings", "words"),
    [
        ({"outages": {"ion": [[0, None]]}}, (), "No ion"),
        ({"outages": {"raman": [[0, None]]}}, (), "check qsq_raman"),
        ({"outages": {"729": [[0, None]]}}, (), "729 nm light of qsq_729"),
        ({"dds_initialised": False}, (), "The DDS qsq_raman does not read back"),
        ({"logged_error_times": [2.5]}, (), "The core logged a collision"),
        ({}, ("qsq.shelve_frequency=206e6",), "The readout is inverted"),
    ],
)
def test_each_fault_of_the_built_in_ion_names_its_alias(tmp_path, ion, settings, words):
    text = f"from qsq_core.base import simulated_device_db\ndevice_db = simulated_device_db(**{ion})"
    (tmp_path / "faulty.py").write_text(text)
    assert words in fault("--device-db", "faulty.py", *settings)


@pytest.mark.artiq
def test_with_real_drivers_it_compiles_and_says_what_does_not(tmp_path):
    (tmp_path / "real.py").write_text("from real_crate import hardware\ndevice_db = hardware()")
    found = json.loads(qsq("check", "--json", "--device-db", "real.py", *OWN).stdout)
    assert found["steps"] == ["The kernels compile."] and "has core no host" in found["verdict"]
    (tmp_path / "my_lab.py").write_text(PLAIN.replace("self.window = 1e-3", "pass"), "utf-8")
    assert "PlainLab.detect does not compile. Every attribute" in fault("--device-db", "real.py", *OWN)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("zeeman", "must be raman, optical or FILE.py:Class"),
        ("absent.py:Lab", "there is no file absent.py"),
        ("my_lab.py:Lab", "my_lab.py has no class Lab"),
        ("my_lab.py:NumberValue", "an Apparatus or an ndscan fragment"),
    ],
)
@pytest.mark.parametrize("command", [("check",), ("run", "ScanSignal"), ("init", "lab")])
def test_a_bad_choice_of_apparatus_is_named(tmp_path, command, choice, message):
    result = qsq(*command, "--apparatus", choice)
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "lab").exists()


def test_init_and_the_manual_give_a_controller_that_the_manager_starts_and_that_alerts():
    printed = qsq("init", "lab").stdout
    manual = (ROOT / "docs/overnight.md").read_text("utf-8")
    for text in printed, manual:
        start = text.index("{", text.index('device_db["qsq_watch"]'))
        entry = ast.literal_eval(text[start : text.index("\n}", start) + 2])
        # artiq_ctlmgr reaches the master at localhost, and skips in silence a host with another address.
        assert entry["host"] == "localhost"
        assert "--alert" in entry["command"]


def test_schedule_takes_the_arguments_of_the_apparatus():
    assert "no argument 'pulse'" in qsq("schedule", "pulse=x").stderr
    assert "pulse must be a plain finite number" in qsq("schedule", "pulse=x", *OWN).stderr
