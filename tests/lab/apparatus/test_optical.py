"""The built-in optical qubit, on the simulated ion."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from simlab import CHANNELS, make_lab
from timeline import COOLING, edges, light, stored

import qsq_core
from qsq_core.base import load_device_db
from qsq_core.cli import main
from qsq_core.data.record import Cycle
from qsq_core.lab import LabFault, load_experiment
from qsq_core.sim.crate._gateware import MainsInput
from qsq_core.sim.host import Host


def optical_lab(folder, **arguments):
    lab = make_lab(folder, qubit="optical", **arguments)
    del lab.device_db["qsq_raman"]
    return lab


def run(lab, name, **arguments):
    return lab.run(load_experiment(name, "optical"), {"seed": 1, **arguments}).check()


def test_qsq_run_needs_no_other_option_and_bright_is_outcome_0(tmp_path):
    out = tmp_path / "run.h5"
    words = [
        "run",
        "CertifyGate",
        "shots=1500",
        "seed=1",
        "--apparatus",
        "optical",
        "--json",
        "--out",
        str(out),
    ]
    certificate = json.loads(CliRunner().invoke(main, words, catch_exceptions=False).stdout)
    assert certificate["status"] == "certified"
    assert 0.995 < certificate["fidelity_lower_bound"] < certificate["simulation"]["true_fidelity"]
    assert qsq_core.analyze(out).fidelity_lower_bound == certificate["fidelity_lower_bound"]
    empty = [block for block in qsq_core.data.record.read_hdf5(out).blocks if block.length == 0]
    assert sum(block.ones for block in empty) < 3 < sum(block.bright for block in empty)


def test_the_folder_of_qsq_init_brings_up_the_crate_and_scans(tmp_path):
    CliRunner().invoke(main, ["init", str(tmp_path), "--apparatus", "optical"], catch_exceptions=False)
    device_db, names = load_device_db(tmp_path / "device_db.py"), {}
    device_db["simulated_crate"]["arguments"]["dds_initialised"] = False
    for file in (tmp_path / "repository").iterdir():
        exec(file.read_text("utf-8"), names)
    lab = Host(device_db, tmp_path)
    lab.run(names["InitDevices"]).check()
    assert lab.datasets["qsq.raman_frequency"] == 200e6 and "qsq.shelve_time" not in lab.datasets
    blocks = stored(lab.run(names["ScanSignal"], {"lengths": "0", "shots": 50, "seed": 1}).check()).blocks
    assert sum(block.count_record().wrong for block in blocks) <= 2 and light(lab) == COOLING


def test_the_sweep_tells_dark_from_bright(tmp_path):
    outcome = run(optical_lab(tmp_path), "SweepDetection", shots=4000)
    best = json.loads(outcome.datasets["qsq.sweep"])["recommendation"]
    assert 0.7e-3 <= best["window"] <= 2e-3 and 2 <= best["threshold"] <= 5


def test_recalibrate_finds_the_line_and_the_pulse(tmp_path):
    lab = optical_lab(tmp_path, datasets={"qsq.pi2_time": 5.2e-6, "qsq.raman_frequency": 200.002e6})
    assert Cycle.of(stored(run(lab, "Recalibrate", tune_readout=False))).outcome == "committed"
    assert lab.datasets["qsq.pi2_time"] == pytest.approx(5e-6, rel=1e-3)
    assert lab.datasets["qsq.raman_frequency"] == pytest.approx(200e6, abs=400)


def test_the_planned_cost_of_a_shot_is_what_it_takes(tmp_path):
    lab = optical_lab(tmp_path, trace=True, bright_rate=40e3)
    experiment = run(lab, "ScanSignal", lengths="10", shots=2).experiment
    shot_time, gate_time = experiment.costs.of(experiment.read_settings())
    taken = sorted(np.diff(edges(lab, "cool_397")[1::2])[::2] * 1e-9)
    assert taken == pytest.approx([shot_time + n * gate_time for n in (10, 12)], abs=1e-9)


@pytest.mark.parametrize("counter", ["edge", "ttl"])
def test_with_the_line_trigger_every_shot_starts_at_one_phase_of_the_mains(tmp_path, counter):
    lab = optical_lab(tmp_path, trace=True, counter=counter)
    record = stored(run(lab, "ScanSignal", lengths="0, 4000", shots=20, line_trigger=True))
    starts = [time for time, channel, on in lab.crate.trace if channel == CHANNELS["cool_397"] and not on]
    assert len(starts) >= 80 and len({start % 20_000_000 for start in starts}) == 1
    assert np.median(np.diff(starts)) <= 40e6 and not any(block.retries for block in record.blocks)
    assert record.apparatus["arguments"] == {"line_trigger": True} and lab.crate.compilations == 1


def test_a_noisy_line_trigger_is_not_blamed_on_the_photon_counter(tmp_path, monkeypatch):
    def chatter(line, is_open):
        line.fifo.extend([0] * 200 * is_open)

    monkeypatch.setattr(MainsInput, "set_gate", chatter)
    lab = optical_lab(tmp_path)
    with pytest.raises(LabFault, match="qsq_line_trigger saw more edges than its input can hold"):
        run(lab, "ScanSignal", line_trigger=True)
    assert light(lab) == COOLING


def test_a_silent_line_trigger_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(MainsInput, "set_gate", lambda *_: None)
    lab = optical_lab(tmp_path)
    with pytest.raises(LabFault, match="qsq_line_trigger saw no rising edge in 50 ms"):
        run(lab, "ScanSignal", line_trigger=True)
    assert light(lab) == COOLING
