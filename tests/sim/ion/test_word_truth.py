"""What a run of words reports as its true fidelity, against the master equation."""

import math

import numpy as np
import pytest
from master_equation import depolarised, exact_gate, exact_set_fidelity
from simlab import make_lab
from timeline import stored

# isort: split
from artiq.experiment import delay, kernel
from hooked_lab import HookedLab

import qsq_core
from qsq_core.lab import load_experiment
from qsq_core.lab.acquisition import request_for
from qsq_core.theory.circuits import Germ, WordDraw
from qsq_core.theory.words import ALPHABETS

QUARTERS = np.arange(4) * math.pi / 2
CLIFFORDS = ALPHABETS["cliffords"].letters
WORDS = WordDraw("cliffords", 4, 30)


def gate_of(run, resonance=90.5e6, **ion):
    block = run.blocks[-1]
    detuning = resonance - round(block.raman_frequency * 2**32 / 1e9) * 1e9 / 2**32
    return exact_gate(block.pi2_time, block.slot_time - block.pi2_time, detuning, **ion)


def play(lab, *rounds, apparatus="raman"):
    """Each round is a circuit and its shots."""

    class Play(load_experiment("ScanSignal", apparatus)):
        def protocol(self, settings):
            for index, (circuit, shots) in enumerate(rounds):
                yield [request_for("play", circuit, shots, settings, index)]

        def analyze(self):
            pass

    return stored(lab.run(Play, {"seed": 1}).check())


@pytest.mark.parametrize(
    ("apparatus", "alphabet", "frequency", "ion"),
    [("raman", "cliffords", {"qsq.raman_frequency": 90.504e6}, {}),
     ("optical", "pulses", {"qsq.raman_frequency": 200.004e6}, {"resonance": 200e6, "lifetime": 1.2})],
)  # fmt: skip
def test_a_certificate_carries_the_quantity_that_it_bounds(tmp_path, apparatus, alphabet, frequency, ion):
    lab = make_lab(tmp_path, qubit=apparatus, phase_error=0.03, datasets=frequency)
    arguments = {"seed": 1, "shots": 1000, "alphabet": alphabet}
    outcome = lab.run(load_experiment("CertifyGateSet", apparatus), arguments).check()
    axes = QUARTERS + np.array([0, 0.03, 0, 0.03])
    exact = exact_set_fidelity(gate_of(stored(outcome), **ion), axes, ALPHABETS[alphabet].letters)
    certificate = qsq_core.analyze(outcome.path)
    assert certificate.simulation.true_fidelity == pytest.approx(exact, abs=1e-8)
    assert 0.9 < certificate.fidelity_lower_bound < exact


@pytest.mark.parametrize(("factor", "by_dma"), [(1.04, True), (1.04, False), (-1, True), (2, True)])
def test_the_axes_are_those_that_the_dds_gave(tmp_path, factor, by_dma):
    class Scaled(HookedLab):
        replay = by_dma

        @kernel
        def set_phase(self, turns):
            self.raman.set(self.frequency, factor * turns, self.amplitude)

        @kernel
        def gate(self):
            self.raman.sw.pulse(self.pulse)
            delay(70e-6)

    run = play(make_lab(tmp_path), (WORDS, 20), apparatus=Scaled)
    axes = np.round(factor * np.arange(4) * 2**14) / 2**16 * math.tau
    exact = exact_set_fidelity(gate_of(run), axes, CLIFFORDS, starts=1 if factor == 1.04 else 6)
    assert run.true_fidelity == pytest.approx(exact, abs=1e-6)


def test_only_the_latest_round_of_random_words_counts_and_each_shot_once(tmp_path, monkeypatch):
    lab = make_lab(tmp_path, bad_shot_share=0.5, bad_shot_infidelity=0.02)
    ion, bad = lab.crate.ion, []
    start_shot = ion._start_shot
    monkeypatch.setattr(ion, "_start_shot", lambda: (start_shot(), bad.append(ion._shot_contrast < 1)))
    run = play(lab, (WORDS, 30), (WORDS, 70), (Germ((0, 1), 3), 40))
    share, gate = np.mean(bad[-110:-40]), gate_of(run)
    good, poor = (exact_set_fidelity(g, QUARTERS, CLIFFORDS) for g in (gate, depolarised(gate, 0.02)))
    assert share != np.mean(bad) and run.true_fidelity == pytest.approx(
        good + share * (poor - good), abs=1e-8
    )


def test_each_shot_has_a_basis_of_its_own(tmp_path, monkeypatch):
    lab = make_lab(tmp_path, frequency_noise=5e3)
    ion, offsets = lab.crate.ion, []
    start_shot = ion._start_shot
    monkeypatch.setattr(ion, "_start_shot", lambda: (start_shot(), offsets.append(ion._frequency_jitter)))
    run = play(lab, (WordDraw("pulses", 10, 30), 6))
    gates = [gate_of(run, 90.5e6 + offset) for offset in offsets[-6:]]
    exact = np.mean([exact_set_fidelity(gate, QUARTERS, ALPHABETS["pulses"].letters) for gate in gates])
    assert run.true_fidelity == pytest.approx(exact, abs=1e-8)
