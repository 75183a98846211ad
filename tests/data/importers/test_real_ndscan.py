"""Scans that the real ndscan and ARTIQ write, under artiq_run and under a master, read alike."""

import subprocess
import sys

import pytest
from artiq_master import Master, child_environment

from qsq_core import InputError, analyze

pytestmark = pytest.mark.artiq

LENGTHS = [0, 2, 4, 6, 8, 50, 52, 200, 202]
EXPERIMENTS = f"""
import numpy as np
from ndscan.experiment import *

LENGTHS = {LENGTHS}


def measure(random, n, floor=0.01):
    wrong = random.random(400) < floor * (1 + n / 50)
    return random.poisson(np.where(wrong != bool(n % 4), 25, 10 * floor))


class Train(ExpFragment):
    def build_fragment(self):
        self.setattr_param("n_gates", IntParam, "Number of gates", 0)
        self.setattr_param("floor", FloatParam, "Readout error", 0.01)
        self.setattr_param("stop", IntParam, "Points until a fault", 1000)
        self.setattr_result("counts", OpaqueChannel)
        self.random, self.points = np.random.default_rng(1), 0

    def run_once(self):
        self.points += 1
        if self.points > self.stop.get():
            raise RuntimeError("the ion is gone")
        self.counts.push(measure(self.random, self.n_gates.get(), self.floor.get()))


class Outer(ExpFragment):
    def build_fragment(self):
        self.setattr_fragment("train", Train)
        self.setattr_param("detuning", FloatParam, "Detuning", 0.0)
        setattr_subscan(self, "scan", self.train, [(self.train, "n_gates")])

    def run_once(self):
        self.scan.run([(self.train.n_gates, ListGenerator(LENGTHS, False))])


class Plain(EnvExperiment):
    def run(self):
        random = np.random.default_rng(1)
        for key in ("train/n_gates", "train/counts"):
            self.set_dataset(key, [], broadcast=True)
        for n in LENGTHS:
            self.append_to_dataset("train/n_gates", n)
            self.append_to_dataset("train/counts", measure(random, n))


TrainScan, OuterScan = make_fragment_scan_exp(Train), make_fragment_scan_exp(Outer)
"""


def scan(name=None, values=(), repeats=1, **overrides):
    axis = {"fqn": f"trains.{name}", "path": "*", "type": "list"}
    axes = [axis | {"range": {"values": values, "randomise_order": False}}] if name else []
    options = {"axes": axes, "num_repeats": 1, "num_repeats_per_point": repeats, "no_axes_mode": "single"}
    changed = {f"trains.Train.{key}": [{"path": "*", "value": value}] for key, value in overrides.items()}
    return {
        "ndscan_params": repr({"scan": options | {"randomise_order_globally": False}, "overrides": changed})
    }


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    pytest.importorskip("ndscan")
    folder = tmp_path_factory.mktemp("lab")
    (folder / "repository").mkdir()
    (folder / "repository/trains.py").write_text(
        EXPERIMENTS + "Train.__module__ = Outer.__module__ = 'trains'\n"
    )
    (folder / "device_db.py").write_text(
        "device_db = {'core': {'type': 'local', 'module': 'argparse', 'class': 'ArgumentParser'}}"
    )
    with Master(folder) as master:
        yield master


def both_files(master, name, arguments):
    rid, alone = master.submit("trains.py", name, arguments), master.folder / "alone.h5"
    command = [sys.executable, "-m", "artiq.frontend.artiq_run", "--dataset-db=alone.mdb", "-o", alone]
    command += ["-c", name, "repository/trains.py", *(f"{key}={value!r}" for key, value in arguments.items())]
    subprocess.run(command, cwd=master.folder, env=child_environment(), check=True)
    return master.result(rid), alone


@pytest.mark.filterwarnings("ignore:.*artiq_run stores")
@pytest.mark.parametrize(
    ("name", "arguments", "options", "shots"),
    [
        ("TrainScan", scan("Train.n_gates", LENGTHS), {}, 3600),
        ("TrainScan", scan("Train.n_gates", LENGTHS, repeats=2, floor=0.0), {}, 7200),
        ("OuterScan", scan(), {}, 3600),
        ("Plain", {}, {"lengths": "n_gates", "counts": "counts"}, 3600),
    ],
    ids=["scan", "honest repeats of a perfect gate", "subscan alone", "no ndscan"],
)
def test_artiq_run_and_a_master_give_the_same_certificate(master, name, arguments, options, shots):
    first, second = (analyze(path, threshold=5, **options) for path in both_files(master, name, arguments))
    assert first == second and (first.status, first.shots) == ("certified", shots)


def test_a_subscan_inside_a_scan_is_named(master):
    for path in both_files(master, "OuterScan", scan("Outer.detuning", [0.0, 1.0])):
        with pytest.raises(InputError, match="belongs to a subscan"):
            analyze(path, threshold=5)


def test_a_scan_that_failed_keeps_its_points(master):
    rid = master.submit("trains.py", "TrainScan", scan("Train.n_gates", LENGTHS, stop=7))
    certificate = analyze(master.result(rid), threshold=5)
    assert certificate.shots == 2800 and "partial" in [caveat.code for caveat in certificate.caveats]
