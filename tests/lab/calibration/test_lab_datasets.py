"""Settings that live in a lab's own datasets, by `Apparatus.dataset_names`."""

import json
from copy import deepcopy
from datetime import datetime, timedelta

import pytest
from artiq_master import HOST, Master, write_master_folder
from click.testing import CliRunner
from simlab import make_lab
from timeline import stored

from qsq_core import InputError
from qsq_core.cli import main
from qsq_core.data.record import read_hdf5
from qsq_core.lab import load_experiment
from qsq_core.lab.apparatus.calcium import Raman
from qsq_core.lab.calibration import Overview, Store

NAMES = {"pi2_time": "raman.t_pi2", "raman_frequency": "raman.f"}
SHOWN = {"unit": "ns", "scale": 1e-9, "precision": 1}
CYCLE = {"seed": 1, "shots": 1500, "target_fidelity": 0.997, "trimmed_share": 0.25, "tune_readout": False}
NIGHTLY = f"""
from qsq_core.lab import load_experiment
from qsq_core.lab.apparatus.calcium import Raman

class Ours(Raman):
    dataset_names = {NAMES}

class Nightly(load_experiment("Recalibrate", Ours)):
    pass
"""


def run(lab, name, names=NAMES, **arguments):
    return lab.run(load_experiment(name, type("Ours", (Raman,), {"dataset_names": names})), arguments)


def verdict(lab):
    return Overview.read(lab.datasets.get, lab.now()).verdict


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """The datasets after each write of a cycle that commits, as a kill would leave them."""
    lab = make_lab(tmp_path_factory.mktemp("commit"), datasets={"raman.f": 90.503e6, "qsq.pi2_time": 9e-6})
    lab.datasets.entries["raman.t_pi2"] = (True, 5.3e-6, SHOWN)
    states = []

    def keep(key, _):
        if key in ("qsq.calibration", *NAMES.values()):
            states.append(deepcopy({key: item for key, item in lab.datasets.entries.items() if item[0]}))

    lab.datasets.listeners.append(keep)
    run(lab, "Recalibrate", **CYCLE).check()
    return states


def lab_with(folder, entries):
    lab = make_lab(folder)
    lab.datasets.entries.update(deepcopy(entries))
    return lab


def test_a_commit_writes_the_labs_dataset_in_its_unit_and_an_edit_makes_the_verdict_lapse(tmp_path, history):
    lab = lab_with(tmp_path, history[-1])
    assert lab.datasets.entries["raman.t_pi2"] == (True, pytest.approx(5e-6, rel=2e-3), SHOWN)
    assert lab.datasets["raman.f"] == pytest.approx(90.5e6, abs=400)
    assert lab.datasets["qsq.pi2_time"] == 9e-6 and "qsq.raman_frequency" not in lab.datasets
    assert verdict(lab).startswith("Valid")
    lab.datasets["raman.t_pi2"] = 5.1e-6
    assert verdict(lab).startswith("Not valid. raman.t_pi2 changed")
    assert {b.pi2_time for b in stored(run(lab, "ScanSignal", lengths="0", shots=2)).blocks} == {5.1e-6}
    lab.datasets["raman.t_pi2"] = 5.1
    assert verdict(lab).startswith("Not valid. raman.t_pi2 must lie between")


def test_a_kill_within_a_commit_shows_and_the_next_cycle_mends_it(tmp_path, history):
    torn = [state for state in history if json.loads(state["qsq.calibration"][1])["replacing"]]
    assert len(torn) == 3
    for state in torn:
        lab = lab_with(tmp_path, state)
        assert verdict(lab).startswith("Not valid. A commit was cut off")
        run(lab, "Recalibrate", **CYCLE, candidates=0).check()
        assert all(lab.datasets.entries[key] == history[-1][key] for key in NAMES.values())
        assert verdict(lab).startswith("Valid")


def test_a_setting_that_leaves_the_labs_dataset_keeps_its_value(tmp_path, history):
    lab = lab_with(tmp_path, history[-1])
    run(lab, "ScanSignal", {}, lengths="0", shots=2).check()
    assert lab.datasets["qsq.pi2_time"] == lab.datasets["raman.t_pi2"] and verdict(lab).startswith("Valid")
    assert not Store(lab.datasets.get, None).read()[0].datasets


@pytest.mark.parametrize(
    "names",
    [["raman.t"], {"t_pi": "raman.t"}, {"pi2_time": "qsq.gate_gap"}, {"pi2_time": "t", "gate_gap": "t"}],
)
def test_bad_names_are_refused_before_anything_is_written(tmp_path, names):
    lab = make_lab(tmp_path)
    error = run(lab, "ScanSignal", names).error
    assert (
        isinstance(error, InputError) and "Ours.dataset_names" in str(error) and not lab.datasets.persistent
    )


def test_a_setting_on_the_command_line_reaches_the_labs_dataset(tmp_path):
    (tmp_path / "ours.py").write_text(NIGHTLY)
    words = [
        "run",
        "ScanSignal",
        "lengths=0",
        "shots=2",
        "qsq.pi2_time=5.1e-6",
        "--out",
        f"{tmp_path}/run.h5",
    ]
    assert CliRunner().invoke(main, [*words, "--apparatus", f"{tmp_path}/ours.py:Ours"]).exit_code == 0
    assert read_hdf5(tmp_path / "run.h5").settings["pi2_time"] == 5.1e-6


@pytest.mark.artiq
def test_a_renamed_cycle_with_its_own_datasets_on_a_master(tmp_path):
    def qsq(*words):
        return CliRunner().invoke(main, [*words, "--server", HOST, "--port", str(master.port)])

    (write_master_folder(tmp_path) / "repository" / "nightly.py").write_text(NIGHTLY)
    with Master(tmp_path) as master:
        master.datasets.set("raman.t_pi2", 5.3e-6, True, SHOWN)
        master.result(master.submit("nightly.py", "Nightly", CYCLE))
        assert master.dataset("raman.t_pi2") == pytest.approx(5e-6, rel=2e-3)
        assert (status := qsq("status")).exit_code == 0 and "raman.t_pi2" in status.stdout
        assert qsq("rollback").exit_code == 0 and master.dataset("raman.t_pi2") == 5.3e-6
        assert master.datasets.get_metadata("raman.t_pi2") == SHOWN

        opens = datetime.now() + timedelta(hours=3)
        plan = [
            "schedule",
            f"window={opens:%H:%M}-{opens + timedelta(hours=1):%H:%M}",
            "--file",
            "nightly.py",
        ]
        assert "--class-name" in qsq(*plan, "-c", "Daily").stderr
        assert qsq(*plan).exit_code == 0
        master.result(1)
        assert [run["expid"]["class_name"] for run in master.schedule.get_status().values()] == ["Nightly"]
        assert "exists already" in qsq(*plan).stderr and "has ended" in qsq("schedule", "--stop").stdout
