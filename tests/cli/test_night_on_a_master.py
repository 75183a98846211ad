"""What only a real master shows: its ways of submitting a run, its disk, and its log."""

import json
import subprocess
import sys
import time
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest
from artiq_master import HOST, Controller, Master, wait_for, write_master_folder
from click.testing import CliRunner

from qsq_core.cli import main
from qsq_core.lab.calibration import Standing

pytestmark = pytest.mark.artiq

CHECK = ["every=600", "shots=300", "target_fidelity=0.9", "candidates=0"]


def qsq(master, *words):
    return CliRunner().invoke(main, [*words, "--port", str(master.port)])


def submit(master, *words):
    import artiq

    true = "True" if artiq.__version__.startswith("8") else "true"
    client = [sys.executable, "-m", "artiq.frontend.artiq_client", "-s", HOST, "--port", str(master.port)]
    arguments = [f"repeat={true}", 'window="00:00-00:00"', *CHECK]
    done = subprocess.run([*client, "submit", *words, *arguments], cwd=master.folder, capture_output=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout.split()[-1])


def test_a_chain_is_known_however_it_was_submitted(tmp_path):
    repository = write_master_folder(tmp_path) / "repository"
    (repository / "qsq").mkdir()
    (repository / "recalibrate.py").rename(repository / "qsq" / "recalibrate.py")
    (tmp_path / "night.py").write_text((repository / "qsq" / "recalibrate.py").read_text())
    for words in "init", "add qsq", "-c user.name=lab -c user.email=lab@example.org commit -m start":
        subprocess.run(["git", *words.split()], cwd=repository, check=True, capture_output=True)
    with Master(tmp_path, git=True) as master, Controller(master):
        assert "starts at the repository's root" in qsq(master, "schedule").stderr
        wait_for(lambda: master.dataset("qsq.live.watch"))
        for words in (
            ["-R", "qsq/recalibrate.py"],
            ["night.py"],
            ["--content", "night.py"],
            ["-c", "Recalibrate", "night.py"],
        ):
            rid = submit(master, *words)
            master.result(rid)
            assert list(master.schedule.get_status()) == [rid + 1]
            status = qsq(master, "status")
            assert status.exit_code == 0 and f"Next cycle: RID {rid + 1}" in status.stdout
            assert "exists already" in qsq(master, "schedule", "--file", "qsq/recalibrate.py").stderr
            assert f"RID {rid + 1} has ended" in qsq(master, "schedule", "--stop").stdout
            master.wait_until_idle()
    assert "died" not in (tmp_path / "controller.log").read_text()


def test_a_cycle_that_cannot_save_takes_no_shots_and_the_chain_recovers(tmp_path):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("a limit on the size of the workers' files stands in for a full disk")

    def limit(size):
        resource.prlimit(master.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def alerts():
        log = (tmp_path / "controller.log").read_text()
        return [
            event for event in ("unsaved", "invalid", "recovered") for _ in range(log.count(f"({event})"))
        ]

    with Master(write_master_folder(tmp_path)) as master, Controller(master):
        limit(2**20)
        assert qsq(master, "schedule", "window=00:00-00:00", *CHECK).exit_code == 0
        master.result(0)
        wait_for(alerts)
        assert qsq(master, "status").stdout.startswith("Not valid. Results cannot be saved in")
        assert json.loads(master.dataset("qsq.live.progress"))["shots"] == 0
        history = CliRunner().invoke(main, ["history", str(tmp_path / "results")])
        assert (history.exit_code, history.stdout[:10]) == (1, "Not saved.")
        limit(resource.RLIM_INFINITY)
        master.result(master.submit("recalibrate.py", "Recalibrate", {"shots": 300, "target_fidelity": 0.9}))
        wait_for(lambda: "recovered" in alerts())
        assert alerts() == ["unsaved", "recovered"]
        assert Standing.read(master.dataset).active


def test_history_follows_a_new_schedule_that_waits_for_its_window(tmp_path, monkeypatch):
    def history(hours):
        monkeypatch.setattr(
            "qsq_core.cli._history.time", SimpleNamespace(time=lambda: time.time() + 3600 * hours)
        )
        return CliRunner().invoke(main, ["history", str(tmp_path / "results")]).stdout

    opens = datetime.now() + timedelta(hours=15)
    with Master(write_master_folder(tmp_path)) as master:
        qsq(master, "schedule", "window=00:00-00:00", *CHECK)
        master.result(0)
        qsq(master, "schedule", "--stop")
        master.wait_until_idle()
        assert history(12).startswith("Overdue.")
        qsq(master, "schedule", f"window={opens:%H:%M}-{opens + timedelta(hours=1):%H:%M}")
        master.result(2)
    assert history(12).startswith("Latest cycle")
    assert history(17).startswith(f"Overdue. The cycle that was due at {opens:%Y-%m-%d %H:%M}")
    analysis = CliRunner().invoke(main, ["analyze", str(tmp_path / "results")])
    assert (analysis.exit_code, "Skipped" in analysis.stderr) == (0, True)


def test_a_workers_log_reaches_the_master_from_a_legacy_code_page(tmp_path, monkeypatch):
    (write_master_folder(tmp_path) / "repository" / "talker.py").write_text(
        "import logging\n"
        "from qsq_core.lab import QsqExperiment\n"
        "class Talker(QsqExperiment):\n"
        "    def run(self):\n"
        "        logging.warning('5 \\u00b5s, and the rest of the log')\n"
        "    def analyze(self): ...\n"
    )
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    with Master(tmp_path) as master:
        master.result(master.submit("talker.py", "Talker"))
        wait_for(lambda: b"5 \xb5s, and the rest of the log" in (tmp_path / "master.log").read_bytes())
