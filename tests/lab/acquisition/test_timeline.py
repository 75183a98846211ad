"""What the kernels put on the simulated core's timeline, and what they count."""

import re
from itertools import groupby

import numpy as np
import pytest
from paths import ROOT
from simlab import CHANNELS, make_lab
from timeline import edges, kept, play, stored, trains

from qsq_core.base import load_experiment

COUNTER_CHANNEL = 8


def test_a_shot_follows_the_manuals_timing_diagram(tmp_path):
    manual = (ROOT / "docs/lab-setup.md").read_text("utf-8")
    names = ["cool_397", "pump_397", "repump_866", "quench_854", "729", "raman", "counter"]
    rows = re.findall(r" ([█_]{20,})\n", manual)
    drawn = [
        {name for name, mark in zip(names, column, strict=True) if mark == "█"}
        for column in zip(*rows, strict=True)
    ]

    lab = make_lab(tmp_path, trace=True)
    play(lab, 4)
    times = {beam: edges(lab, beam) for beam in CHANNELS}
    times["counter"] = [time for time, channel, _ in lab.crate.trace if channel == COUNTER_CHANNEL]
    moments = np.unique(np.concatenate(list(times.values())))
    # The diagram leaves out the waits between steps.
    played = [
        {name for name in names if np.searchsorted(times[name], moment, "right") % 2}
        for moment in moments[:-1][np.diff(moments) > 4000]
    ]
    assert played == [state for state, _ in groupby(drawn) if state - {"repump_866"}]


def test_every_step_takes_the_time_in_its_dataset(tmp_path):
    microseconds = {
        "cooling_time": 400, "sigma_time": 24, "pump_time": 12, "quench_time": 7, "shelve_time": 9,
        "detection_window": 720, "deshelve_time": 32, "presence_window": 1200,
    }  # fmt: skip
    datasets = {f"qsq.{name}": value * 1e-6 for name, value in microseconds.items()}
    lab = make_lab(tmp_path, trace=True, datasets=datasets | {"qsq.pump_cycles": 2})
    play(lab, 2, shots=2)
    gates = [time for time, channel, _ in lab.crate.trace if channel == COUNTER_CHANNEL]
    assert list(np.diff(edges(lab, "pump_397"))[::2]) == [24_000] * 2
    assert list(np.diff(edges(lab, "729"))[::2]) == [12_000, 12_000, 9_000] * 2
    assert list(np.diff(edges(lab, "quench_854"))[2:6:2]) == [7_000] * 2
    assert list(np.diff(gates[:4])) == [720_000, 32_000, 1_200_000]
    assert edges(lab, "cool_397")[3] - gates[3] == pytest.approx(400_000, abs=2000)


def test_every_gate_has_the_same_pulse_and_gap_across_dma_traces(tmp_path):
    lengths = [0, 1, 2, 3, 64, 65, 1023, 1024, 1025, 2047, 2048, 5001]
    # 8 µs is 7999 mu to ARTIQ's seconds_to_mu.
    lab = make_lab(tmp_path, trace=True, datasets={"qsq.pi2_time": 8e-6, "qsq.gate_gap": 1.003e-6})
    run = play(lab, *lengths, shots=2)
    assert [len(train) // 2 for train in trains(lab)] == [b.length for b in run.blocks for _ in b.photons]
    assert kept(run) == dict.fromkeys(lengths, 2)
    assert {step for train in trains(lab) for step in np.diff(train)[::2]} == {8000}
    assert {step for train in trains(lab) for step in np.diff(train)[1::2]} == {1008}


def test_a_million_gates_have_no_seam(tmp_path):
    lab = make_lab(tmp_path, trace=True)
    run = play(lab, 10**6)
    steps = np.diff(edges(lab, "raman"))
    assert len(steps) == 2 * 10**6 - 1
    assert (steps[::2] == 5000).all() and (steps[1::2] == 1000).all()
    assert [block.retries for block in run.blocks] == [0]


def test_preparation_and_readout_take_the_same_time_at_every_length(tmp_path):
    lab = make_lab(tmp_path, trace=True)
    run = play(lab, 0, 2, 130, 3000, shots=3)
    darkness = np.diff(edges(lab, "cool_397"))[1::2]
    lengths = np.array([block.length for block in run.blocks for _ in block.photons])
    assert len(set(darkness - 6000 * lengths)) == 1


@pytest.mark.parametrize("counter", ["edge", "ttl"])
def test_dark_is_outcome_0_and_the_ion_is_bright_again_for_the_check(tmp_path, counter):
    run = play(make_lab(tmp_path, counter=counter, bright_rate=20e3), 0, 2, shots=400)
    for length, photons in ((0, 0.1), (2, 20)):
        blocks = [block for block in run.blocks if block.length == length]
        assert np.concatenate([b.photons for b in blocks]).mean() == pytest.approx(photons, rel=0.05, abs=0.3)
        assert np.concatenate([b.presence for b in blocks]).mean() == pytest.approx(20, rel=0.05)
        assert sum(block.count_record().wrong for block in blocks) <= 5


def test_a_plain_input_never_credits_a_photon_to_the_wrong_gate(tmp_path):
    # The CPU lags behind the first gate here, so that photons of the second are already waiting.
    datasets = {"qsq.detection_window": 16e-6, "qsq.deshelve_time": 5e-6, "qsq.presence_window": 16e-6}
    lab = make_lab(tmp_path, counter="ttl", datasets=datasets, bright_rate=2.5e6)
    run = play(lab, 2, shots=300)
    assert np.concatenate([b.photons for b in run.blocks]).mean() == pytest.approx(40, abs=1.5)
    assert np.concatenate([b.presence for b in run.blocks]).mean() == pytest.approx(40, abs=1.5)


def test_blocks_are_small_and_shuffled_by_the_recorded_seed(tmp_path):
    def scan(folder, **seed):
        arguments = {"lengths": "0:20:4", "shots": 120, **seed}
        run = stored(make_lab(tmp_path / folder).run("ScanSignal", arguments).check())
        return run, [block.length for block in run.blocks]

    run, order = scan("fresh")
    assert kept(run) == dict.fromkeys(range(0, 24, 2), 120)
    assert max(len(block.photons) for block in run.blocks) <= 50
    assert len(list(groupby(order))) > 2 * len(kept(run))
    assert scan("again", seed=run.seed)[1] == order
    other, other_order = scan("other")
    assert other.seed != run.seed and other_order != order


@pytest.mark.parametrize("counter", ["edge", "ttl"])
def test_one_compilation_serves_all_rounds(tmp_path, counter):
    lab = make_lab(tmp_path, counter=counter)
    run = stored(lab.run("CertifyGate", {"shots": 2000, "seed": 1}).check())
    assert len(run.headline.rounds) > 1
    assert (lab.crate.compilations, lab.crate.launches) == (1, 2)  # the first only clears old errors
    assert 0.99 < run.headline.certificate["fidelity_lower_bound"] < run.true_fidelity


def test_settings_are_read_when_the_run_starts_and_not_when_it_is_prepared(tmp_path):
    lab = make_lab(tmp_path, trace=True)

    class PreparedEarly(load_experiment("ScanSignal")):
        def prepare(self):
            super().prepare()
            lab.datasets["qsq.pi2_time"] = 4e-6

    lab.run(PreparedEarly, {"lengths": "0", "shots": 1}).check()
    assert set(np.diff(edges(lab, "raman"))[::2]) == {4000}
