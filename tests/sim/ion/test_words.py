"""Pulses with phases of their own: the Bloch vector, the RTIO model, and the truth about the gate set."""

import math

import numpy as np
import pytest
from bare_shots import make_bare_rig, take_shots
from master_equation import X, Y, Z, exact_gate, exact_set_fidelity, exact_word, quarter_turn

from qsq_core.sim import Crate
from qsq_core.sim.crate import _dma
from qsq_core.sim.crate._rtio import CoreFault
from qsq_core.sim.ion import GatePart, Parameters, Tone, gate_set_fidelities
from qsq_core.theory.words import ALPHABETS

# isort: split
from artiq.coredevice.exceptions import RTIOUnderflow
from artiq.experiment import delay_mu, now_mu

QUARTERS = np.arange(4) * math.pi / 2
WORD = np.random.default_rng(1).integers(4, size=200).tolist()
# A phase write, 232 ns to settle, and 8 ns after the pulse.
GAP = 1496e-9


def play_word(folder, word=WORD, *, replay=True, pulse_mu=5000, write=None, during=None, **ion):
    """From |0⟩, 4 kHz below resonance. Gives the crate, and the clocks after each pair or the error."""
    rig = make_bare_rig(folder, trace=True, **ion)
    optical = ion.get("qubit") == "optical"
    dds, frequency = (rig.dds_729, 199.996e6) if optical else (rig.raman, 90.496e6)
    ftw, clocks = dds.frequency_to_ftw(frequency), []

    def slots(pulses):
        for pulse in pulses:
            write(rig, ftw, pulse << 14) if write else dds.set_mu(ftw, pulse << 14, 8192)
            delay_mu(232)
            dds.sw.pulse_mu(pulse_mu)
            delay_mu(8)

    def play(self):
        pairs = list(zip(word[::2], word[1::2], strict=True))
        for pair in set(pairs):
            with self.core_dma.record(str(pair)):
                slots(pair)
        handles = {pair: self.core_dma.get_handle(str(pair)) for pair in set(pairs)}
        self.core.reset()
        delay_mu(3_000_000 * (not replay) + -now_mu() % 8)
        dds.set_att(10.0)
        dds.set_mu(ftw, 0, 8192)
        self.ttl6.on()
        self.ttl5.pulse_mu(40_000)
        self.ttl6.off()
        delay_mu(1000)
        for index, pair in enumerate(pairs):
            self.core_dma.playback_handle(handles[pair]) if replay else slots(pair)
            clocks.append((now_mu(), self.core.get_rtio_counter_mu()))
            if during and index == len(pairs) // 2:
                during(self)
        dds.set_mu(ftw, 0, 8192)
        self.core.wait_until_mu(now_mu())

    try:
        rig.play(play)
    except (RTIOUnderflow, CoreFault) as error:
        clocks.append(str(error))
        rig.core.crate.rtio.drain()
    return rig.core.crate, clocks


def detuning_of(resonance):
    return resonance - round((resonance - 4e3) * 2**32 / 1e9) * 1e9 / 2**32


@pytest.mark.parametrize("qubit", ["raman", "optical"])
@pytest.mark.parametrize("replay", [True, False])
def test_a_word_moves_the_qubit_as_the_master_equation_does(tmp_path, qubit, replay):
    word = WORD[:20]
    ion = play_word(tmp_path, word, replay=replay, qubit=qubit, phase_error=0.05)[0].ion
    detuning = detuning_of(200e6 if qubit == "optical" else 90.5e6)
    axes = QUARTERS + np.array([0, 0.05, 0, 0.05])
    # The ion has been followed to the update of the last write, 1256 ns after the last pulse.
    last = exact_word(exact_gate(gap=1256e-9, detuning=detuning), axes, word[-1:])
    rho = (last @ exact_word(exact_gate(gap=GAP, detuning=detuning), axes, word[:-1]))[:, 0].reshape(2, 2)
    assert (ion.x, ion.y, ion.z) == pytest.approx([np.trace(rho @ p).real for p in (X, Y, Z)], abs=1e-6)


def retunes(rig, ftw, pow_):
    rig.raman.set_mu(ftw + 9000, pow_, 8192)


def clears_the_phase(rig, ftw, pow_):
    rig.raman.set_mu(ftw, pow_, 8192, phase_mode=1)


def writes_another_channel(rig, ftw, pow_):
    rig.dds_729.set_mu(0, pow_, 0)


def going_back(mu, action):
    def during(rig):
        delay_mu(-mu)
        action(rig)
        delay_mu(mu)

    return during


@pytest.mark.parametrize(
    ("case", "error"),
    [
        ({}, ""),
        ({"qubit": "optical"}, ""),
        ({"mains_ripple": 2e3, "worsening": 1e-6}, ""),
        ({"write": retunes}, ""),
        ({"write": clears_the_phase}, ""),
        ({"write": writes_another_channel}, ""),
        ({"during": lambda rig: delay_mu(800)}, ""),
        ({"during": lambda rig: rig.core.reset()}, ""),
        ({"during": lambda rig: rig.raman.cpld.cfg_sw(0, True)}, ""),
        ({"during": going_back(3000, lambda rig: rig.raman.set_att(11.0))}, ""),
        ({"during": going_back(6400, lambda rig: rig.raman.set_att(11.0))}, "busy"),
        ({"during": going_back(5004, lambda rig: rig.raman.sw.off())}, "collision"),
        ({"pulse_mu": 400, "word": WORD * 2}, "underflow"),
        ({"underflow_times": [2.03588]}, "underflow"),
    ],
)
def test_slots_played_at_once_equal_their_single_events(tmp_path, monkeypatch, case, error):
    crate, clocks = play_word(tmp_path, **case)
    monkeypatch.setattr(_dma, "as_slots", lambda events, duration: None)
    slow, slow_clocks = play_word(tmp_path, **case)
    assert len(clocks) > 10 and clocks == slow_clocks and crate.trace == slow.trace
    assert error in clocks[-1] if error else isinstance(clocks[-1], tuple)
    assert crate.urukul.chips == slow.urukul.chips
    # Ripple is held for 0.2 ms, and a burst changes it between two pulses instead of within one.
    tolerance = 0.02 if "mains_ripple" in case else 1e-9
    states = [(each.ion.x, each.ion.y, each.ion.z) for each in (crate, slow)]
    assert states[0] == pytest.approx(states[1], abs=tolerance)


def test_a_word_reaches_the_ion_as_one_burst(tmp_path, monkeypatch):
    bursts = []
    monkeypatch.setattr("qsq_core.sim.ion.Ion.train", lambda ion, time, pulses, *rest: bursts.append(pulses))
    play_word(tmp_path)
    assert bursts == [len(WORD)]


@pytest.mark.parametrize("alphabet", ["cliffords", "pulses"])
def test_the_true_gate_set_is_that_of_the_master_equation(alphabet):
    crate = Crate(phase_error=-0.04)
    gate = exact_gate(pulse=5.1e-6, gap=GAP, detuning=detuning_of(90.5e6))
    exact = exact_set_fidelity(gate, QUARTERS - [0, 0.04, 0, 0.04], ALPHABETS[alphabet].letters)
    assert crate.true_gate_set(90.496e6, 0.5, 5.1e-6, GAP, alphabet=alphabet) == pytest.approx(
        exact, abs=1e-9
    )


@pytest.mark.parametrize("factor", [-1, 0, 2, 0.5])
def test_the_best_basis_is_found_however_wrong_the_phases(factor):
    alphabet, drive = ALPHABETS["cliffords"], (GatePart(Tone(90.5e6, 8192 / 16383 / 0.5), 5000, 1000),)
    found = gate_set_fidelities(alphabet, Parameters(), drive, [[((1, 0), 1, 1)]], np.arange(4) * factor / 4)
    exact = exact_set_fidelity(exact_gate(), factor * QUARTERS, alphabet.letters, starts=6)
    assert 1 - found == pytest.approx(1 - exact, rel=1e-4)
    assert (exact > 0.999) == (factor == -1)


def test_the_fidelity_in_the_labs_frame_sees_the_detuning_that_the_best_gauge_hides(tmp_path):
    rig = make_bare_rig(tmp_path)
    take_shots(rig, [4], detuning=4e3)
    ideal = np.kron(quarter_turn(0), quarter_turn(0).conj())
    process = np.trace(ideal.conj().T @ exact_gate(detuning=detuning_of(90.5e6))).real / 4
    ion = rig.core.crate.ion
    assert ion.true_fidelity(lab_frame=True) == pytest.approx((1 + 2 * process) / 3, abs=1e-8)
    assert 1 - ion.true_fidelity(lab_frame=True) > 5 * (1 - ion.true_fidelity())
