"""Random words on the simulated core: what is played, and what happens when that goes wrong."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from simlab import make_lab
from timeline import COOLING, edges, light, stored, trains

# isort: split
from artiq.experiment import EnvExperiment, delay, kernel
from hooked_lab import HookedLab
from plain_lab import PlainLab

import qsq_core
from qsq_core.lab import LabFault, Request, load_experiment
from qsq_core.lab.acquisition import request_for
from qsq_core.lab.apparatus import TimingFault
from qsq_core.sim import CoreDMA
from qsq_core.sim.crate._core import COMPILE_COST_MU, LOAD_COST_MU
from qsq_core.theory.circuits import Germ, Train, WordDraw

WORDS = WordDraw("cliffords", 8, 100)
# With the usual errors of readout and gate. A word with one wrong phase is wrong in a third of its shots.
FEW_WRONG = 0.08
FAST = {"qsq.pi2_time": 1.25e-6, "qsq.raman_amplitude": 1.0, "qsq.raman_attenuation": 4.0}


class Played(HookedLab):
    replay = False

    @kernel
    def gate(self):
        self.raman.sw.pulse(self.pulse)
        delay(70e-6)


class Thrifty(HookedLab):
    """Skips the write of a phase that has not changed, but keeps its time."""

    def build(self):
        super().build()
        self.turns, self.skipped_time = -1.0, 1.256e-6

    @kernel
    def set_phase(self, turns):
        if turns == self.turns:
            delay(self.skipped_time)
        else:
            self.raman.set(self.frequency, turns, self.amplitude)
        self.turns = turns


class Recording(HookedLab):
    @kernel
    def begin_block(self):
        self.raman.cpld.set_all_att_mu(0x5F9FAFAF)
        with self.dma.record("own"):
            self.sigma.off()

    def build(self):
        super().build()
        self.dma = self.get_device("core_dma")


def play(lab, *circuits, shots=100, apparatus="raman", seed=1):
    class Play(load_experiment("ScanSignal", apparatus)):
        def protocol(self, settings):
            yield [request_for("play", circuit, shots, settings) for circuit in circuits]

        def analyze(self):
            pass

    return stored(lab.run(Play, {"seed": seed}).check())


def words_of(run):
    return [pulses for b in run.blocks for pulses, _ in b.words()]


def wrong_share(run):
    return sum(block.outcomes().wrong for block in run.blocks) / sum(len(b.photons) for b in run.blocks)


def certify(lab, apparatus="raman", **arguments):
    return lab.run(load_experiment("CertifyGateSet", apparatus), {"seed": 1, "shots": 600, **arguments})


@pytest.mark.parametrize("apparatus", ["raman", "optical", HookedLab, Played, Thrifty, Recording])
def test_the_ion_ends_where_the_recorded_word_says(tmp_path, apparatus):
    qubit = "optical" if apparatus == "optical" else "raman"
    lab = make_lab(tmp_path, qubit=qubit, datasets={"qsq.pi2_time": 5e-6})
    run = play(lab, WORDS, WordDraw("pulses", 10, 100), apparatus=apparatus)
    assert wrong_share(run) < FEW_WRONG and not any(block.retries for block in run.blocks)
    assert light(lab) == COOLING and lab.crate.compilations == 1


@pytest.mark.parametrize(
    ("datasets", "pulse", "gap"),
    [({}, 5000, 1496), ({"qsq.gate_gap": 3e-6}, 5000, 3000), (FAST, 1250, 1494)],
    ids=["pairs", "long gap", "fours"],
)
def test_every_pulse_of_every_word_has_the_same_slot(tmp_path, datasets, pulse, gap):
    lab = make_lab(tmp_path, trace=True, datasets=datasets)
    run = play(lab, WORDS)
    assert [len(train) // 2 for train in trains(lab)] == [*map(len, words_of(run))]
    assert {step for train in trains(lab) for step in np.diff(train)[::2]} == {pulse}
    assert {step for train in trains(lab) for step in np.diff(train)[1::2]} == {gap}
    assert wrong_share(run) < FEW_WRONG and run.blocks[0].slot_time == pytest.approx((pulse + gap) * 1e-9)
    # Nothing else in a shot depends on its word.
    darkness = np.diff(edges(lab, "cool_397"))[1::2]
    assert len({dark - (pulse + gap) * len(w) for dark, w in zip(darkness, words_of(run), strict=True)}) == 1


def test_germs_trains_and_ramsey_pairs_can_be_shuffled_among_words(tmp_path):
    class Mixed(load_experiment("ScanSignal")):
        def protocol(self, settings):
            yield [
                *(request_for("word", circuit, 100, settings) for circuit in (WORDS, Germ((0, 2, 1), 6))),
                Request("train", 2, 100, settings),
                Request("pair", 2, 100, settings, ramsey_wait=5e-6, ramsey_phase=0.5),
            ]

        def analyze(self):
            pass

    for block in stored(make_lab(tmp_path).run(Mixed, {"seed": 1}).check()).blocks:
        flipped = block.shots - block.ones if block.stage == "pair" else block.ones
        assert (block.outcomes().wrong if block.circuit == WORDS else block.shots - flipped) <= 3


def test_new_settings_reach_the_traces(tmp_path):
    class Dimmed(load_experiment("ScanSignal")):
        def protocol(self, settings):
            for change in ({}, {"raman_amplitude": 0.0}, {}, {"raman_frequency": 80e6}):
                yield [request_for("germ", Germ((1,), 2), 20, replace(settings, **change))]

        def analyze(self):
            pass

    blocks = stored(make_lab(tmp_path).run(Dimmed, {"seed": 1}).check()).blocks
    assert [round(block.ones / 20) for block in blocks] == [1, 0, 1, 0]


@pytest.mark.parametrize("trouble", [{"underflow_times": [2.2]}, {"outages": {"ion": [[2.2, 3.0]]}}])
def test_a_word_that_was_begun_is_kept_as_wrong_and_no_number_comes_twice(tmp_path, trouble):
    lab = make_lab(tmp_path, trace=True, **trouble)
    run = play(lab, WORDS)
    assert sum(block.lost for block in run.blocks) == 1 and sum(block.shots for block in run.blocks) == 100
    assert 0 < wrong_share(run) < FEW_WRONG and len(trains(lab)) <= 101
    numbers = [block.first_word + shot for block in run.blocks for shot in range(len(block.photons))]
    assert len(set(numbers)) == 101


def test_only_the_same_given_seed_and_rid_repeat_a_key(tmp_path, monkeypatch):
    def keys(folder, seed):
        lab = make_lab(tmp_path / folder)
        return [play(lab, WORDS, shots=1, seed=seed).blocks[0].word_key for _ in range(2)]

    # Fresh seeds have 31 bits, so two runs may draw the same.
    monkeypatch.setattr("secrets.randbelow", lambda limit: 1)
    given = keys("a", 1)
    assert given == keys("b", 1) and len({*given, *keys("c", -1), *keys("d", -1)}) == 6


def test_long_words_make_short_blocks(tmp_path):
    run = play(make_lab(tmp_path), WordDraw("pulses", 30_000, 30_000), shots=4)
    assert [block.shots for block in run.blocks] == [2, 2]


def test_a_kernel_that_plays_other_words_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr("qsq_core.lab.acquisition._words._random_bits", lambda *arguments: sum(arguments))
    with pytest.raises(LabFault, match="other words"):
        play(make_lab(tmp_path), WORDS)


def test_an_apparatus_without_set_phase_is_told_what_to_add(tmp_path):
    lab = make_lab(tmp_path)
    assert "Add a kernel set_phase(self, turns)" in str(certify(lab, PlainLab).error)
    assert lab.crate.compilations == 0
    with pytest.raises(qsq_core.InputError, match="PlainLab cannot play words"):
        play(lab, WORDS, apparatus=PlainLab)


def test_a_set_phase_that_skips_its_time_is_refused(tmp_path):
    class Hasty(Thrifty):
        def build(self):
            super().build()
            self.skipped_time = 0.0

    with pytest.raises((TimingFault, qsq_core.InputError), match="set_phase"):
        certify(make_lab(tmp_path), Hasty).check()


def test_a_period_below_the_setting_is_refused_before_any_pulse(tmp_path):
    lab = make_lab(tmp_path, trace=True, datasets={"qsq.pi2_time": 0.5e-6})
    with pytest.raises(qsq_core.InputError, match=r"lasts 1.992 µs.*min_slot_period = 2.5 µs.*qsq.gate_gap"):
        certify(lab).check()
    assert len(edges(lab, "raman")) == 0 and light(lab) == COOLING


@pytest.mark.parametrize("by", ["DMA", "CPU"])
def test_a_period_that_the_core_cannot_sustain_is_refused_before_any_shot(tmp_path, by):
    lab = make_lab(tmp_path, datasets={"qsq.pi2_time": 0.5e-6, "qsq.min_slot_period": 1e-6})
    outcome = certify(lab, "raman" if by == "DMA" else type("Slow", (HookedLab,), {"replay": False}))
    assert isinstance(outcome.error, TimingFault) and "cannot sustain" in str(outcome.error)
    assert not stored(outcome).blocks and light(lab) == COOLING


@pytest.mark.parametrize(
    ("alphabet", "slot", "holds"),
    [("pulses", 2.5e-6, False), ("pulses", 3e-6, False), ("pulses", 3.4e-6, True), ("cliffords", 3e-6, True)],
)
def test_the_kernels_own_instructions_limit_the_slot(tmp_path, alphabet, slot, holds):
    lab = make_lab(tmp_path, datasets={"qsq.pi2_time": slot - 1.488e-6}, pi2_time=slot - 1.488e-6)
    error = certify(lab, alphabet=alphabet, shots=100).error
    assert error is None if holds else "cannot sustain" in str(error)


@pytest.mark.parametrize(("apparatus", "recordings"), [("raman", 21), (HookedLab, 21), (Thrifty, 41)])
def test_a_trace_is_recorded_twice_only_if_set_phase_skips_writes(
    tmp_path, monkeypatch, apparatus, recordings
):
    names, record = [], CoreDMA.record
    monkeypatch.setattr(CoreDMA, "record", lambda dma, name: names.append(name) or record(dma, name))
    play(make_lab(tmp_path), WORDS, Train(80), Train(17), shots=60, apparatus=apparatus)
    assert sum("word" in name for name in names) == recordings
    # A train of a fixed length needs only the traces of its binary digits. Two gates time an apparatus.
    assert sorted(int(name[10:]) for name in names if "train" in name and name != "qsq_train_2") == [
        1,
        16,
        64,
    ]


@pytest.mark.parametrize(("datasets", "seconds"), [({}, 1.0), (FAST, 1.5)], ids=["pairs", "fours"])
def test_recording_delays_a_pause_no_more_than_the_manual_says(tmp_path, datasets, seconds):
    """The pause is asked for as the first block begins, which records the traces and is as long as any."""
    started = []
    lab = make_lab(tmp_path, datasets=datasets | {"qsq.cooling_time": 6e-3})
    visitor = type("Visitor", (EnvExperiment,), {"run": lambda _: started.append(lab.crate.time)})
    lab.at(COMPILE_COST_MU * 1e-9, lambda: lab.submit(visitor, priority=1))
    play(lab, WordDraw("cliffords", 10, 100), shots=96)
    assert 0.4 < started[0] - (COMPILE_COST_MU + 2 * LOAD_COST_MU) * 1e-9 < seconds


def test_a_pause_costs_no_shot_and_a_changed_gate_gets_a_new_certificate(tmp_path):
    class Visitor(EnvExperiment):
        def run(self):
            if len(lab.outcomes):
                self.set_dataset("qsq.pi2_time", 5.001e-6, persist=True)

    lab = make_lab(tmp_path)
    for time in (2.5, 3.2):
        lab.at(time, lambda: lab.submit(Visitor, priority=1))
    outcome = certify(lab, shots=1200, max_length=1000).check()
    run = stored(outcome)
    assert [entry.stage for entry in run.certifications] == ["certify", "certify 2"]
    assert sum(block.shots for block in run.blocks) == 1200 and lab.crate.compilations == 1
    drawn = [block for block in run.blocks if isinstance(block.circuit, WordDraw)]
    assert all(b.first_word >= a.first_word + len(a.photons) for a, b in pairwise(drawn))
    assert 0.95 < qsq_core.analyze(outcome.path).fidelity_lower_bound < run.true_fidelity


def test_a_set_phase_that_dma_cannot_replay_is_refused_for_words_alone(tmp_path):
    class Restless(HookedLab):
        @kernel
        def set_phase(self, turns):
            self.core.break_realtime()
            self.raman.set(self.frequency, turns, self.amplitude)

    lab = make_lab(tmp_path)
    assert "Restless.set_phase calls break_realtime" in str(certify(lab, Restless).error)
    lab.run(load_experiment("ScanSignal", Restless), {"lengths": "0", "shots": 1}).check()


def test_a_drive_10_khz_off_resonance_is_not_passed_and_the_detuning_is_named(tmp_path):
    """With this pulse time the angle is right, so that CertifyGate gives 99.9 % about the gate's own axis."""
    lab = make_lab(tmp_path, datasets={"qsq.raman_frequency": 90.51e6, "qsq.pi2_time": 4.868e-6})
    outcome = certify(lab, shots=3000, seed=9000).check()
    certificate = qsq_core.analyze(outcome.path)
    assert (certificate.fidelity_lower_bound or 0) < stored(outcome).true_fidelity < 0.97
    found = certificate.gate_set.estimates
    assert found.causes[0].name == "detuning" and found.detuning_hz.value == pytest.approx(10e3, rel=0.4)
