"""No experiment spends the ion's time on shots that it cannot save, or commits without them."""

import errno
import json
import os

import pytest
from simlab import make_lab

from qsq_core.data.record import Checkpoint, read_checkpoint
from qsq_core.lab.calibration import Store

CYCLE = {"seed": 1, "shots": 300, "target_fidelity": 0.9, "trimmed_share": 0.5}
SWEEP = {"windows": {"ty": "ExplicitScan", "sequence": [5e-4, 1e-3]}, "shots": 800, "seed": 1}


@pytest.fixture
def fill(monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    return lambda: monkeypatch.setattr(os, "fsync", refuse)


@pytest.mark.parametrize("name", ["CertifyGate", "ScanSignal", "SweepDetection", "Recalibrate"])
def test_an_experiment_says_so_before_its_first_pulse(tmp_path, fill, name):
    lab = make_lab(tmp_path)
    fill()
    lab.run(name)
    progress = json.loads(lab.datasets["qsq.live.progress"])
    assert (progress["state"], lab.crate.launches) == ("failed", 0)
    assert progress["message"] == f"Results cannot be saved in {tmp_path}: No space left on device."


def test_a_run_ends_when_the_disk_fills(tmp_path, fill, monkeypatch):
    monkeypatch.setattr("qsq_core.data.record._checkpoint._SYNC_SECONDS", -1)
    lab = make_lab(tmp_path)
    lab.at(1.0, fill)
    run = lab.run("ScanSignal", {"lengths": "0, 400", "shots": 1000}).experiment.recorder.run
    assert run.ending_message.startswith("Results cannot be saved")
    assert 0 < sum(block.shots for block in run.blocks) < 1000


@pytest.mark.parametrize(
    ("name", "arguments"), [("Recalibrate", CYCLE), ("SweepDetection", SWEEP | {"write_calibration": True})]
)
def test_nothing_is_committed_if_its_shots_have_not_reached_the_disk(
    tmp_path, fill, monkeypatch, name, arguments
):
    # Only the commit's own check can then notice.
    monkeypatch.setattr("qsq_core.data.record._checkpoint._SYNC_SECONDS", float("inf"))
    lab = make_lab(tmp_path, seed=2)
    # After the first block, whose checkpoint is written at once.
    lab.at(2.5, fill)
    outcome = lab.run(name, arguments)
    assert outcome.experiment.recorder.run.ending_message.endswith("Nothing was committed.")
    record, _ = Store(lab.datasets.get, None).read()
    assert not record.entries and not (record.verdict and record.verdict.valid)


def test_the_checkpoint_resumes_once_there_is_room(tmp_path, monkeypatch):
    def refuse_once(checkpoint, block):
        monkeypatch.undo()
        raise OSError(errno.ENOSPC, "No space left on device")

    lab, saved = make_lab(tmp_path), []
    lab.at(2.5, lambda: monkeypatch.setattr(Checkpoint, "add", refuse_once))
    # What a kill at this moment would leave.
    lab.at(4.0, lambda: saved.extend(read_checkpoint(next(tmp_path.glob("*.checkpoint"))).blocks))
    run = lab.run("ScanSignal", {"lengths": "0", "shots": 600, "seed": 1}).check().experiment.recorder.run
    assert len(saved) >= sum(block.end < run.start_time + 4.0 for block in run.blocks) > 10
