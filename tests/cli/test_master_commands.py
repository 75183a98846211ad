"""qsq schedule, status and rollback, against a real artiq_master and against none."""

import json
import socket
import sys
import threading
from datetime import datetime, timedelta

import pytest
from artiq_master import HOST, Master, wait_for, write_master_folder
from click.testing import CliRunner

from qsq_core.cli import main
from qsq_core.data import read_history
from qsq_core.data.record import TUNED

COMMANDS = [["schedule"], ["schedule", "--stop"], ["status"], ["rollback"]]

# Holder keeps the first cycle waiting until Intruder is being prepared, and Intruder becomes ready only once
# that cycle is taking shots. So the pause does not depend on how fast the machine is.
NEIGHBOURS = """
import json
import time

from artiq.experiment import EnvExperiment

from qsq_core.lab import current_calibration


class Holder(EnvExperiment):
    def run(self):
        while not self.get_dataset("intruder_waits", False, archive=False):
            time.sleep(0.05)


class Intruder(EnvExperiment):
    def prepare(self):
        self.set_dataset("intruder_waits", True, broadcast=True)
        while not json.loads(self.get_dataset("qsq.live.progress", "{}", archive=False)).get("shots"):
            time.sleep(0.02)

    def run(self):
        runs = self.get_device("scheduler").get_status()
        self.set_dataset("paused", [rid for rid in runs if runs[rid]["status"] == "paused"], broadcast=True)


class Reader(EnvExperiment):
    def run(self):
        calibration = current_calibration(self)
        self.set_dataset("read", [calibration.valid, calibration.values["pi2_time"]], broadcast=True)
"""


def qsq(port, *words):
    return CliRunner().invoke(main, [*words, "--server", HOST, "--port", str(port)])


def cycles(master):
    return json.loads(master.dataset("qsq.history", '{"cycles": []}'))["cycles"]


def values(master):
    return {name: master.dataset(f"qsq.{name}") for name in TUNED}


def read_by_another_experiment(master):
    master.result(master.submit("neighbours.py", "Reader"))
    return master.dataset("read")


@pytest.fixture
def reserved():
    """A port of our own, on which nothing listens."""
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        yield holder


@pytest.mark.artiq
def test_three_chained_cycles_one_preempted_then_a_restart_and_a_rollback(tmp_path):
    folder = write_master_folder(tmp_path, pi2_time=5.4e-6, raman_resonance=90.502e6)
    (folder / "repository" / "neighbours.py").write_text(NEIGHBOURS)
    plan = ["every=0.01", "window=00:00-00:00", "shots=1500", "target_fidelity=0.997", "seed=1"]
    with Master(folder) as master:
        holder = master.submit("neighbours.py", "Holder")
        wait_for(lambda: master.status(holder) == "running")
        assert qsq(master.port, "schedule", *plan).exit_code == 0
        first = holder + 1
        wait_for(lambda: master.status(first) == "prepare_done")
        master.submit("neighbours.py", "Intruder")

        def three_are_over():
            waiting = ("pending", "preparing", "prepare_done")
            runs = master.schedule.get_status().values()
            assert (
                sum(r["status"] in waiting and r["expid"]["class_name"] == "Recalibrate" for r in runs) <= 1
            )
            assert "Traceback" not in master.log, master.log
            return len(cycles(master)) >= 3

        wait_for(three_are_over, 600)
        assert qsq(master.port, "status").exit_code == 0
        assert qsq(master.port, "schedule", "--stop").exit_code == 0
        master.wait_until_idle()
        assert master.dataset("paused") == [first]
        assert [cycle["outcome"] for cycle in cycles(master)][:3] == ["committed", "passed", "passed"]
        tuned = values(master)
        assert tuned["pi2_time"] == pytest.approx(5.4e-6, abs=5e-9)
        assert tuned["raman_frequency"] == pytest.approx(90.502e6, abs=500)

    history = read_history(folder / "results")
    assert not history.problems
    assert [(cycle.outcome, cycle.values) for cycle in history.cycles[:3]] == [
        (outcome, tuned) for outcome in ("committed", "passed", "passed")
    ]

    with Master(folder) as master:
        assert values(master) == tuned
        assert read_by_another_experiment(master) == [True, tuned["pi2_time"]]
        status = qsq(master.port, "status")
        assert status.exit_code == 1
        assert status.stdout.startswith("Stopped.")
        assert "\nValid." in status.stdout
        assert "Simulated" in status.stdout
        assert "No repeating cycle" in status.stdout

        assert qsq(master.port, "rollback", "7").exit_code == 2
        assert qsq(master.port, "rollback").exit_code == 0
        # Killed at once, so that only the command itself can have saved the rollback.
        master.process.kill()

    with Master(folder) as master:
        assert read_by_another_experiment(master) == [False, 5e-6]
        assert master.datasets.get_metadata("qsq.pi2_time") == {"unit": "us"}
        status = qsq(master.port, "status")
        assert status.exit_code == 1
        assert "rollback to 1" in status.stdout
        assert "Simulated" in status.stdout

        master.datasets.set("qsq.pi2_time", "five")
        assert "qsq.pi2_time must be" in qsq(master.port, "status").stdout
        assert qsq(master.port, "rollback", "2").exit_code == 0
        assert values(master) == tuned


@pytest.mark.artiq
def test_a_chain_waits_for_its_window_is_not_doubled_and_stops(tmp_path):
    opens = (datetime.now() + timedelta(hours=3)).replace(second=0, microsecond=0)
    window = f"window={opens:%H:%M}-{opens + timedelta(hours=1):%H:%M}"
    with Master(write_master_folder(tmp_path)) as master:
        for file in "nowhere.py", "scan_signal.py":
            refused = qsq(master.port, "schedule", window, "--file", file)
            assert refused.exit_code == 2
            assert file in refused.stderr
        assert "no earlier calibration" in qsq(master.port, "rollback").stderr
        assert not master.schedule.get_status()

        assert qsq(master.port, "schedule", window).exit_code == 0
        master.result(0)
        (successor,) = master.schedule.get_status().values()
        assert (successor["due_date"], successor["priority"]) == (opens.timestamp(), -10)
        assert f"RID 1, due at {opens:%Y-%m-%d %H:%M}" in qsq(master.port, "status").stdout
        assert "exists already" in qsq(master.port, "schedule", window).stderr
        assert "RID 1 has ended" in qsq(master.port, "schedule", "--stop").stdout
        master.wait_until_idle()


@pytest.mark.artiq
@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_no_master_is_said_so(reserved, words):
    port = reserved.getsockname()[1]
    result = qsq(port, *words)
    assert result.exit_code == 2
    assert f"no artiq_master answers at {HOST}, port {port} (connection refused)" in result.stderr


@pytest.mark.artiq
@pytest.mark.parametrize("answer", [None, b"", b"HTTP/1.1 400 Bad Request\r\n\r\n"])
def test_another_service_is_not_taken_for_a_master(reserved, answer, monkeypatch):
    def serve():
        with reserved.accept()[0] as connection:
            connection.recv(100)
            connection.sendall(answer)

    monkeypatch.setattr("qsq_core.cli._master_client.CONNECT_TIMEOUT", 0.3)
    reserved.listen()
    if answer is not None:
        threading.Thread(target=serve, daemon=True).start()
    result = qsq(reserved.getsockname()[1], "status")
    assert result.exit_code == 2
    assert "no artiq_master answers" in result.stderr


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_no_sipyco_is_said_so(reserved, words, monkeypatch):
    monkeypatch.setitem(sys.modules, "sipyco.pc_rpc", None)
    result = qsq(reserved.getsockname()[1], *words)
    assert result.exit_code == 2
    assert "sipyco, which is not installed" in result.stderr


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("window=22-6", "window must be"),
        ("evry=5", "no argument 'evry'"),
        ("target_fidelity=99.9", "target_fidelity must"),
        ("repeat=false", "always repeats"),
    ],
)
def test_a_bad_plan_is_refused_in_the_evening(reserved, word, message):
    result = qsq(reserved.getsockname()[1], "schedule", word)
    assert result.exit_code == 2
    assert message in result.stderr
