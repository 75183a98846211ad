"""What a result file holds."""

import json
import re

import h5py
import numpy as np
import pytest
from paths import ROOT
from simlab import make_lab
from timeline import kept, stored

import qsq_core
from qsq_core.lab.apparatus import LIMITS, Settings

DOCS = ROOT / "docs"
START = 1_800_000_000.0


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    lab = make_lab(tmp_path_factory.mktemp("lab"), datasets={"qsq.threshold": 4}, start_time=START)
    return lab.run("CertifyGate", {"shots": 1000, "method": "sharp", "seed": 7, "confidence": 0.95}).check()


def test_the_file_alone_repeats_the_live_certificate(outcome):
    live = json.loads(outcome.datasets["qsq.certificate"])
    assert qsq_core.analyze(outcome.path).to_dict() == live == stored(outcome).headline.certificate
    assert (live["status"], live["confidence"]) == ("certified", 0.95)


def test_the_file_says_how_it_was_measured(outcome):
    run = stored(outcome)
    assert (run.experiment, run.ending, run.seed) == ("CertifyGate", "finished", 7)
    assert {**run.settings, "ion_thresholds": ()} == vars(Settings(threshold=4))
    assert (run.units["pi2_time"], run.units["raman_frequency"]) == ("s", "Hz")
    assert (run.arguments["shots"], run.arguments["method"]) == (1000, "sharp")
    assert run.versions["qsq_core"] == qsq_core.__version__ and run.versions["numpy"] == np.__version__
    assert run.versions["artiq"]
    assert run.simulation["true_fidelity"] == pytest.approx(1 - 4e-4, abs=2e-4)
    assert {block.threshold for block in run.blocks} == {4}


def test_the_blocks_are_those_of_the_stored_plan_and_have_times(outcome):
    run = stored(outcome)
    planned = {}
    for planned_round in run.headline.rounds:
        for length, shots in planned_round.shots.items():
            planned[length] = planned.get(length, 0) + shots
    assert kept(run) == planned and sum(planned.values()) <= 1000
    times = [time for block in run.blocks for time in (block.start, block.end)]
    assert times == sorted(times) and START < times[0] < START + 5
    for block in run.blocks:
        assert block.end - block.start == pytest.approx(
            len(block.photons) * (3.15e-3 + 6e-6 * block.length), rel=0.01
        )


def test_the_paper_method_and_the_limits_reach_the_planner(tmp_path):
    lab = make_lab(tmp_path)
    paper = stored(lab.run("CertifyGate", {"shots": 400, "method": "paper", "j": 5, "ell": 60}).check())
    assert {10, 20, 30, 60, 62} <= set(kept(paper)) and max(kept(paper)) == 62
    limited = stored(lab.run("CertifyGate", {"max_length": 100, "max_time": 2.0, "seed": 1}).check())
    assert max(kept(limited)) <= 100
    assert 1 < sum(block.end - block.start for block in limited.blocks) <= 2.001


def test_a_scan_gives_the_signal_of_a_planted_over_rotation(tmp_path):
    lab = make_lab(tmp_path, datasets={"qsq.pi2_time": 5.1e-6})
    outcome = lab.run("ScanSignal", {"lengths": "0:100:20", "shots": 200, "seed": 1}).check()
    n, epsilon, error = outcome.datasets["qsq.signal"].T
    expected = sum(np.sin(0.02 * np.pi / 4 * length) ** 2 for length in (n, n + 2))
    assert list(n) == [0, 20, 40, 60, 80, 100]
    assert np.all(np.abs(epsilon - expected) < 4 * error + 0.08)
    assert "qsq.certificate" not in outcome.datasets


def test_the_manual_names_every_dataset_in_the_file(outcome):
    manual = (DOCS / "experiments.md").read_text("utf-8")
    with h5py.File(outcome.path) as file:
        keys = {re.sub(r"^(qsq\.\w+)\..*", r"\1.*", key) for key in file["datasets"]}
    assert len(keys) > 4 and [key for key in keys if f"`{key}`" not in manual] == []


def test_the_manual_gives_every_setting_with_its_default_and_range():
    rows = re.findall(
        r"^\| `qsq\.(\w+)` \| (.*?) \| (.*?) \|", (DOCS / "lab-setup.md").read_text("utf-8"), re.M
    )
    documented = {
        name: f"{default}; {span}".replace("µ", "u").replace(",", "") for name, default, span in rows
    }
    for name, limits in LIMITS.items():
        default, low, high = map(limits.show, (getattr(Settings(), name), limits.low, limits.high))
        assert documented.pop(name) == f"{default}; {low} to {high}"
    assert not documented
