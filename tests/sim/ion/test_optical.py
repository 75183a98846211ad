"""The optical qubit and the mains, through kernels written for the test, against a master equation."""

import math

import numpy as np
import pytest
from bare_shots import assert_share, make_bare_rig, take_shots
from master_equation import Z, exact_bright, exact_fidelity, exact_gate, lindblad

from qsq_core.sim.ion import Ion

# isort: split
from artiq.experiment import at_mu, delay_mu, now_mu


def optical_rig(folder, **ion):
    return make_bare_rig(folder, qubit="optical", **ion)


def ramsey(wait_mu, phase):
    def gates(dds):
        dds.sw.pulse_mu(5000)
        second_mu = now_mu() + wait_mu
        dds.set(200e6 if dds.chip_select == 5 else 90.5e6, phase, 0.5)
        at_mu(second_mu)
        dds.sw.pulse_mu(5000)

    return gates


@pytest.mark.parametrize(
    ("detuning", "ion"),
    [(0, {}), (8e3, {"light_shift": -2e3}), (-3e3, {"coherence_time": 2e-4, "scattering_rate": 3e3})],
)
def test_the_true_fidelity_and_the_counts_are_those_of_the_exact_channel(tmp_path, detuning, ion):
    rig, channel = optical_rig(tmp_path, **ion), exact_gate(detuning=detuning, **ion)
    lengths = [0, 1, 18, 75]
    flipped, _ = take_shots(rig, lengths * 200, detuning=detuning)
    for first, length in enumerate(lengths):
        assert_share(flipped[first::4], exact_bright(channel, length))
    crate = rig.core.crate
    assert crate.ion.true_fidelity() == pytest.approx(exact_fidelity(channel), abs=1e-7)
    assert crate.true_gate(200e6 - detuning, 0.5, 5e-6, 1e-6).fidelity == pytest.approx(
        crate.ion.true_fidelity()
    )


def test_the_upper_level_decays_in_the_gates_in_the_dark_and_in_the_window(tmp_path):
    ion = {"lifetime": 3e-3, "bright_rate": 1e7}
    channel, survives_window = exact_gate(lifetime=3e-3), math.exp(-1.01 / 3)
    rig = optical_rig(tmp_path, **ion)
    assert_share(take_shots(rig, [402] * 500)[0], exact_bright(channel, 402) * survives_window)
    assert rig.core.crate.ion.true_fidelity() == pytest.approx(exact_fidelity(channel), abs=1e-7)

    def flip_and_wait(dds):
        dds.sw.pulse_mu(10_000)
        delay_mu(3_000_000)

    assert_share(take_shots(rig, [0] * 500, gates=flip_and_wait)[0], math.exp(-1) * survives_window)


@pytest.mark.parametrize("detuning", [1e3, -1e3])
def test_a_ramsey_fringe_shows_the_sign_of_the_detuning(tmp_path, detuning):
    turn, ion = lindblad(Z / 2, [], math.pi / 2), {"coherence_time": 3e-4}
    second = turn @ exact_gate(gap=0, detuning=detuning, **ion) @ turn.conj().T
    channel = second @ exact_gate(gap=100e-6, detuning=detuning, **ion)
    rig = optical_rig(tmp_path, shelving_resonance=200e6 + detuning, **ion)
    assert_share(take_shots(rig, [0] * 500, gates=ramsey(100_000, 0.25))[0], channel[3, 0].real)


def test_854_nm_resets_the_qubit_and_raman_light_leaves_it_alone(tmp_path):
    rig = optical_rig(tmp_path, scattering_rate=0, coherence_time=1e9)

    def flip_and_reset(dds):
        rig.ttl6.on()
        dds.sw.pulse_mu(10_000)
        rig.ttl7.pulse_mu(20_000)
        delay_mu(10_000)
        rig.raman.set(90.5e6, amplitude=0.5)
        rig.raman.sw.pulse_mu(10_000)

    flipped, _ = take_shots(rig, [0, 2] * 300, gates=flip_and_reset)
    assert not any(flipped[::2])
    # Of the 6 % that return through D₃/₂, half land in the other sublevel.
    assert_share(flipped[1::2], 0.97)


@pytest.mark.parametrize(("cycles", "left"), [(0, 0.3), (1, 0.1)])
def test_an_ion_in_the_other_sublevel_stays_bright_until_729_nm_pumps_it(tmp_path, cycles, left):
    rig = optical_rig(tmp_path, pumping_error=0.3)

    def pump(dds):
        rig.ttl6.on()
        dds.set(206e6, amplitude=0.5)
        for _ in range(cycles):
            dds.sw.pulse_mu(10_000)
            rig.ttl7.pulse_mu(20_000)
        dds.set(200e6, amplitude=0.5)

    assert_share(take_shots(rig, [2] * 400, gates=pump)[0], 1 - left)
    assert rig.core.crate.ion.true_fidelity() == pytest.approx(exact_fidelity(exact_gate()), abs=1e-7)


def test_without_729_nm_the_ion_stays_bright(tmp_path):
    assert not any(take_shots(optical_rig(tmp_path, outages={"729": [[0, None]]}), [2] * 20)[0])


def test_a_train_is_played_at_once_even_with_866_nm_on(tmp_path, monkeypatch):
    trains, train = [], Ion.train
    monkeypatch.setattr(Ion, "train", lambda *arguments: trains.append(arguments[2]) or train(*arguments))
    rig = optical_rig(tmp_path)
    take_shots(rig, [258], gates=lambda dds: rig.ttl6.on())
    assert trains == [2, 256]


def test_the_line_trigger_rises_every_20_ms_and_is_seen_only_in_a_gate(tmp_path):
    rig = make_bare_rig(tmp_path)
    trigger = rig.get_device("qsq_line_trigger")

    def listen(self):
        self.core.reset()
        at_mu(10_001_000_000)
        seen = [trigger.timestamp_mu(trigger.gate_rising_mu(18_000_000))]
        at_mu(10_030_000_000)
        end_mu = trigger.gate_rising_mu(55_000_000)
        seen += [trigger.timestamp_mu(end_mu), self.core.get_rtio_counter_mu()]
        seen += [trigger.count(end_mu), trigger.timestamp_mu(end_mu + 50_000_000)]
        self.core.break_realtime()
        trigger.gate_rising_mu(10**9)
        self.core.wait_until_mu(now_mu() - 10**8)
        self.core.reset()
        return [*seen, trigger.timestamp_mu(now_mu() + 10**9)]

    assert rig.play(listen) == [-1, 10_040_000_000, 10_040_000_000, 2, -1, -1]


@pytest.mark.parametrize("qubit", ["raman", "optical"])
def test_mains_ripple_washes_out_a_ramsey_fringe_unless_the_shots_are_triggered(tmp_path, qubit):
    ripple, wait = 500, 2e-3
    rig = make_bare_rig(tmp_path, qubit=qubit, mains_ripple=ripple, coherence_time=1e9, light_shift=0)
    trigger, gates = rig.get_device("qsq_line_trigger"), ramsey(2_000_000, 0.25)

    def expected(starts):
        angles = math.tau * 50 * (np.array(starts) + 5e-6)
        phases = ripple / 50 * (np.cos(angles) - np.cos(angles + math.tau * 50 * wait))
        return np.mean(1 + np.sin(phases)) / 2

    def wait_for_mains():
        # The last shot's gate must have closed, and may have caught a second edge.
        delay_mu(20_000_000)
        trigger.count(now_mu() - 500_000)
        at_mu(trigger.timestamp_mu(trigger.gate_rising_mu(20_100_000)) + 200_000)

    flipped, starts = take_shots(rig, [0] * 200, gates=gates, before=wait_for_mains)
    assert abs(expected(starts) - 0.5) > 0.3
    assert_share(flipped, expected(starts))
    flipped, starts = take_shots(rig, [0] * 200, gates=gates)
    assert abs(expected(starts) - 0.5) < 0.1
    assert_share(flipped, expected(starts))
