"""The true fidelity of each of several ions in a run, against the master equation."""

import math
from functools import reduce

import numpy as np
import pytest
from master_equation import exact_fidelity, exact_gate, exact_set_fidelity, exact_word, set_fidelity_of
from simlab import make_lab
from timeline import stored

from qsq_core.lab import load_experiment
from qsq_core.sim.crate import _dma
from qsq_core.theory.words import ALPHABETS

QUARTERS = np.arange(4) * math.pi / 2
FREQUENCY = 90.501e6
DETUNING = 90.5e6 - round(FREQUENCY * 2**32 / 1e9) * 1e9 / 2**32


def certify(folder, experiment="CertifyGateSet", arguments=None, **crate):
    lab = make_lab(folder, datasets={"qsq.raman_frequency": FREQUENCY}, **crate)
    return lab, stored(lab.run(experiment, {"seed": 1, "shots": 400, **(arguments or {})}).check())


def gate(run, **ion):
    slot = next(block.slot_time for block in run.blocks if block.slot_time)
    return exact_gate(5e-6, slot - 5e-6, DETUNING, **ion)


def test_under_a_global_drive_each_ion_has_the_truth_of_its_own_place(tmp_path):
    _, run = certify(tmp_path, ions=3, uneven_beam=0.02, each_ion={2: {"scattering_rate": 600}})
    ions = [{"rabi_factor": 0.98}, {}, {"rabi_factor": 0.98, "scattering_rate": 600}]
    exact = [exact_set_fidelity(gate(run, **ion), QUARTERS, ALPHABETS["cliffords"].letters) for ion in ions]
    assert run.simulation["true_fidelities"] == pytest.approx(exact, abs=1e-8)
    assert run.true_fidelity == run.simulation["true_fidelities"][2]


@pytest.mark.parametrize("alphabet", ALPHABETS)
def test_an_addressed_ions_truth_is_that_of_a_whole_layer(tmp_path, alphabet):
    stray = [[1, 0.03, 0], [0.01, 1, 0.02], [0.04, 0, 1]]
    crate = {"ions": 3, "addressed": True, "stray_drive": stray, "trace": True}
    lab, run = certify(tmp_path, arguments={"alphabet": alphabet}, **crate)
    # The wait that a turn adds: of the times between two pulses, the second shortest less the shortest.
    starts = [time for time, channel, on in lab.crate.trace if channel == 11 and on]
    slot_ns = round(next(block.slot_time for block in run.blocks if block.slot_time) * 1e9)
    select_ns = min(apart for apart in np.diff(starts) if apart > slot_ns) - slot_ns
    selecting, letters = exact_gate(0, select_ns * 1e-9, DETUNING), ALPHABETS[alphabet].letters

    def turns(share):
        return [exact_word(gate(run, rabi_factor=share), QUARTERS, letter) @ selecting for letter in letters]

    for ion, shares in enumerate(stray):
        others = [np.mean(turns(share), axis=0) for share in shares]
        layers = [reduce(np.matmul, [*others[:ion], own, *others[ion + 1 :]][::-1]) for own in turns(1)]
        exact = set_fidelity_of(np.array(layers), letters)
        assert run.simulation["true_fidelities"][ion] == pytest.approx(exact, abs=1e-8)


def test_the_truth_of_a_run_on_one_ion_is_that_ions(tmp_path):
    crate = {"ions": 3, "each_ion": {0: {"coherence_time": 1e-3}, 1: {"coherence_time": 5e-3}}}
    exact = exact_fidelity(exact_gate(detuning=DETUNING, coherence_time=5e-3))
    for addressed in (False, True):
        _, run = certify(tmp_path / str(addressed), "CertifyGate", {"ion": 1}, addressed=addressed, **crate)
        assert run.true_fidelity == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("qubit", ["raman", "optical"])
def test_turns_that_are_simulated_at_once_equal_their_single_events(tmp_path, monkeypatch, qubit):
    def play(folder):
        # An ion outside the optical qubit would draw a random number for each piece that is played.
        ion = {"qubit": qubit, "pumping_error": 0}
        lab = make_lab(folder, ions=3, addressed=True, stray_drive=0.05, trace=True, **ion)
        arguments = {"seed": 1, "shots": 300}
        run = stored(lab.run(load_experiment("CertifyGateSet", qubit), arguments).check())
        return lab.crate.trace, [block.photons.tolist() for block in run.blocks], run.simulation

    played, at_once = [], _dma.Turns.play
    monkeypatch.setattr(_dma.Turns, "play", lambda *call: played.append(at_once(*call)) or played[-1])
    fast = play(tmp_path / "fast")
    monkeypatch.setattr(_dma, "as_turn", lambda *_: None)
    slow = play(tmp_path / "slow")
    assert played and all(played)
    assert fast[:2] == slow[:2]
    assert fast[2]["true_fidelities"] == pytest.approx(slow[2]["true_fidelities"], abs=1e-12)
