"""What a run broadcasts for the applets. Needs neither ARTIQ nor Qt."""

import json
import shlex
from collections import Counter
from pathlib import Path
from string import Template
from types import SimpleNamespace

import numpy as np
import pytest
from simlab import make_lab

import qsq_core.lab
from qsq_core.data.record import Block, Preparation, Run, read_hdf5
from qsq_core.lab.acquisition import APPLETS, Dashboard
from qsq_core.theory.circuits import Train


class Bench:
    """A Dashboard with a clock that the test turns, and a list of what it sent."""

    def __init__(self):
        self.time, self.sent = 0.0, []
        experiment = SimpleNamespace(
            get_device=lambda name: SimpleNamespace(issue=lambda *args, **kwargs: None),
            set_dataset=lambda key, text, **flags: self.sent.append((key, text)),
        )
        self.dashboard = Dashboard(experiment, Run(experiment="E", start_time=0), APPLETS, lambda: self.time)

    def add(self, photons, stage="scan", length=0, window=1e-3, shelve=True):
        presence = np.full(len(photons), 9)
        gate = {"raman_frequency": 1e8, "raman_amplitude": 0.5, "pi2_time": 5e-6}
        readout = {"window": window, "threshold": 3, "presence_threshold": 2}
        shot = {"circuit": Train(length), "preparation": Preparation.USUAL if shelve else Preparation.BRIGHT}
        counts = {"photons": np.array(photons), "presence": presence}
        self.dashboard.add(Block(stage=stage, start=0, end=1, **shot, **counts, **gate, **readout))

    def latest(self, name):
        return json.loads(dict(self.sent)[APPLETS[name][1]])


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    lab = make_lab(tmp_path_factory.mktemp("scan"), seed=1)
    return lab, lab.run("ScanSignal", {"lengths": "0, 400", "shots": 150}).check()


def test_a_run_asks_for_its_applets_and_feeds_each(scanned):
    lab, outcome = scanned
    folder = Path(qsq_core.lab.__file__).with_name("applets")
    assert [(service, args[0], options) for service, args, options in lab.ccb.issued] == [
        ("create_applet", title, {"group": "QSQ"}) for title in ("Progress", "Signal", "Photon histogram")
    ]
    for _, (_, command), _ in lab.ccb.issued:
        python, _, module, key = command.split()
        assert python == '"${python}"'
        assert (folder / f"{module.removeprefix('qsq_core.lab.applets.')}.py").is_file()
        assert json.loads(lab.datasets[key])["simulated"] is True
        assert key not in outcome.datasets
    assert not lab.datasets.persistent


def test_the_last_summaries_agree_with_the_raw_shots(scanned):
    lab, outcome = scanned
    progress, signal, histogram = (
        json.loads(lab.datasets[f"qsq.live.{name}"]) for name in ("progress", "signal", "histogram")
    )
    assert (progress["shots"], progress["total"], progress["state"]) == (600, 600, "finished")
    blocks = read_hdf5(outcome.path).blocks
    photons = {n: np.concatenate([b.kept_photons for b in blocks if b.length == n]) for n in (0, 2, 400, 402)}
    wrong = {n: np.mean((counts >= 3) != (n % 4 == 2)) for n, counts in photons.items()}
    expected = [[n, wrong[n] + wrong[n + 2]] for n in (0, 400)]
    assert np.array(signal["points"])[:, :2] == pytest.approx(np.array(expected), abs=1e-6)
    variance = sum(wrong[n] * (1 - wrong[n]) / 150 for n in (400, 402))
    assert signal["points"][1][2] == pytest.approx(variance**0.5, rel=0.1)
    assert histogram["threshold"] == 3
    assert histogram["histogram"]["shots"] == np.bincount(np.concatenate(list(photons.values()))).tolist()


def test_raw_shots_are_never_broadcast(scanned):
    lab, _ = scanned
    assert set(lab.datasets) == {"qsq.live.progress", "qsq.live.signal", "qsq.live.histogram", "qsq.signal"}


def test_blocks_are_broadcast_once_a_second_and_the_ending_at_once():
    bench = Bench()
    bench.sent.clear()
    for block in range(1, 350):
        bench.time = block / 64
        bench.add([0, 7])
    counts = Counter(key for key, _ in bench.sent)
    # The signal has no pair of lengths, and there are no words, so those change only with the stage.
    # No sweep is taken.
    assert counts == {
        "qsq.live.progress": 5,
        "qsq.live.histogram": 5,
        "qsq.live.signal": 1,
        "qsq.live.words": 1,
        "qsq.live.ions": 1,
    }
    bench.dashboard.set_state("finished")
    assert bench.latest("progress")["shots"] == 698


def test_summaries_stay_small_however_large_the_run():
    bench, rng = Bench(), np.random.default_rng(0)
    for length in range(0, 4000, 2):
        bench.add(rng.integers(0, 10**6, 5), length=length)
    bench.dashboard.set_state("paused")
    assert [bench.latest("signal")["points"][end][0] for end in (0, -1)] == [0, 3996]
    assert sum(bench.latest("histogram")["histogram"]["shots"]) == 10_000
    for window in np.linspace(1e-4, 1e-2, 200):
        for shelve in (True, False):
            bench.add(rng.integers(0, 10**6, 50), "sweep", window=window, shelve=shelve)
    bench.dashboard.set_state("finished")
    assert [bench.latest("sweep")["windows"][end]["window"] for end in (0, -1)] == [1e-4, 1e-2]
    assert max(len(text) for _, text in bench.sent) < 20_000


def test_a_new_stage_starts_afresh_and_a_verdict_keeps_the_name_of_its_own():
    bench = Bench()
    for length in (0, 2):
        bench.add([0, 9, 9], "first", length)
    bench.dashboard.show_verdict("certified", "Good")
    assert bench.latest("signal")["points"]
    bench.dashboard.expect("second", 50)
    assert (bench.latest("signal")["points"], bench.latest("histogram")["histogram"]) == ([], None)
    progress = bench.latest("progress")
    assert (progress["stage"], progress["shots"], progress["verdict"]["stage"]) == ("second", 0, "first")


def test_a_sweep_shows_its_errors_before_there_is_a_fit():
    bench = Bench()
    bench.add([0, 0, 1, 8], "sweep")
    bench.dashboard.set_state("paused")
    assert APPLETS["sweep"][1] not in dict(bench.sent)
    bench.add([5, 6, 7, 9], "sweep", shelve=False)
    bench.dashboard.set_state("paused")
    (row,) = bench.latest("sweep")["windows"]
    assert (row["threshold"], row["dark_error"][0], row["bright_error"][0]) == (2, 0.25, 0)


def test_a_cycle_that_takes_no_sweep_leaves_the_last_one_on_show(tmp_path):
    lab = make_lab(tmp_path, seed=2, datasets={"qsq.live.sweep": "the last sweep"})
    lab.run("Recalibrate", {"seed": 1, "target_fidelity": 0.9}).check()
    assert lab.datasets["qsq.live.sweep"] == "the last sweep"


def test_the_applets_start_from_a_python_with_spaces_in_its_path(scanned):
    python = r"C:\Program Files\Python\python.exe"
    # The dashboard doubles the backslashes, fills the command in, and splits it as a POSIX shell would.
    command = Template(scanned[0].ccb.issued[0][1][1]).safe_substitute(python=python.replace("\\", "\\\\"))
    assert shlex.split(command)[:2] == [python, "-m"]
