"""The ion, seen through the kernels' photon counts, against a master equation."""

import math
import re
from dataclasses import asdict

import numpy as np
import pytest
from master_equation import Z, exact_bright, exact_fidelity, exact_gate, lindblad
from paths import ROOT
from scipy.stats import binomtest, poisson
from simlab import make_lab

from qsq_core import InputError
from qsq_core.lab import QsqExperiment
from qsq_core.lab.acquisition import Request
from qsq_core.lab.apparatus import IonLost
from qsq_core.sim import Crate

PERFECT_READOUT = {"pumping_error": 0, "shelving_error": 0, "background_rate": 0, "lifetime": 1e9}


def measure(folder, lengths, shots=400, settings=None, ion=None, **request):
    """The blocks of each length. `settings` are the lab's, and `ion` is the truth."""

    class Measure(QsqExperiment):
        def protocol(self, settings):
            yield [Request("test", n, shots, settings, **request) for n in lengths]

    datasets = {f"qsq.{name}": value for name, value in (settings or {}).items()}
    outcome = make_lab(folder, datasets=datasets, **(ion or {})).run(Measure, {"seed": 1}).check()
    return [[block for block in outcome.experiment.recorder.blocks if block.length == n] for n in lengths]


def assert_bright(blocks, probability):
    bright, shots = sum(block.bright for block in blocks), sum(block.shots for block in blocks)
    assert binomtest(bright, shots, probability).pvalue > 1e-3, f"{bright} of {shots}, not {probability:.4f}"


@pytest.mark.parametrize(
    ("pulse", "detuning", "ion"),
    [
        (5e-6, 0, {}),
        (5.2e-6, 0, {}),
        (5e-6, 8e3, {"light_shift": -2e3}),
        (4.8e-6, -3e3, {"coherence_time": 2e-4, "scattering_rate": 3e3}),
    ],
)
def test_the_true_fidelity_and_the_counts_are_those_of_the_exact_channel(tmp_path, pulse, detuning, ion):
    channel = exact_gate(pulse, detuning=detuning, **ion)
    settings = {"pi2_time": pulse, "raman_frequency": 90.5e6 - detuning}
    lab = make_lab(tmp_path, datasets={f"qsq.{name}": value for name, value in settings.items()}, **ion)
    run = lab.run("ScanSignal", {"lengths": "6", "shots": 1}).check().experiment.recorder.run
    assert run.true_fidelity == pytest.approx(exact_fidelity(channel), abs=1e-7)
    assert lab.crate.true_gate(90.5e6 - detuning, 0.5, pulse, 1e-6).fidelity == pytest.approx(
        run.true_fidelity
    )

    lengths = [1, 18, 75, 1030]
    counted = measure(tmp_path, lengths, 300, settings | {"threshold": 1}, ion | PERFECT_READOUT)
    for length, blocks in zip(lengths, counted, strict=True):
        assert_bright(blocks, exact_bright(channel, length))


def test_the_defaults_resemble_the_mainz_trap_and_do_not_drift():
    crate = Crate()
    gate = crate.true_gate(90.5e6, 0.5, 5e-6, 1e-6)
    assert 1 - gate.fidelity == pytest.approx(4e-4, rel=0.05)
    assert gate == crate.true_gate(90.5e6, 0.5, 5e-6, 1e-6, time=30_000)


def test_six_decibels_halve_the_angle():
    gate = Crate(light_shift=0).true_gate(90.5e6, 0.5, 5e-6, 1e-6, attenuation=16)
    assert gate.angle_error == pytest.approx((10**-0.3 - 1) * math.pi / 2, abs=1e-3)


def test_a_sound_sequence_gives_dark_bright_dark(tmp_path):
    for wanted, blocks in zip((0.002, 0.998, 0.003), measure(tmp_path, [0, 2, 4]), strict=True):
        assert_bright(blocks, wanted)


def test_without_pumping_the_outcome_is_a_coin_toss(tmp_path):
    for blocks in measure(tmp_path, [0, 2], settings={"sigma_time": 0, "pump_cycles": 0}):
        assert_bright(blocks, 0.5)


@pytest.mark.parametrize(("cycles", "left"), [(0, 0.3), (1, 0.1), (2, 0.1 / 3)])
def test_each_cycle_of_the_second_pumping_stage_leaves_a_third_of_the_error(tmp_path, cycles, left):
    ion = PERFECT_READOUT | {"pumping_error": 0.3}
    assert_bright(*measure(tmp_path, [0], 1000, {"pump_cycles": cycles}, ion), left)


@pytest.mark.parametrize("fault", ["beam", "wire"])
def test_without_866_nm_the_ion_stays_dark(tmp_path, fault):
    outages = {"repump_866": [[0, None]]} if fault == "beam" else {}
    lab = make_lab(tmp_path, datasets={"qsq.reload_timeout": 1}, outages=outages)
    if fault == "wire":
        lab.device_db["ttl6"]["arguments"]["channel"] = 20
    outcome = lab.run("ScanSignal", {"lengths": "0"})
    assert isinstance(outcome.error, IonLost)
    assert max(max(*block.photons, *block.presence) for block in outcome.experiment.recorder.blocks) <= 1


def test_without_854_nm_a_shelved_ion_fails_the_presence_check(tmp_path):
    def lost(outages):
        (blocks,) = measure(tmp_path, [1], 30, ion={"outages": outages})
        return sum(block.lost for block in blocks)

    assert lost({}) == 0
    assert lost({"quench_854": [[0, None]]}) > 10


@pytest.mark.parametrize("offset", [30e3, 1e6])
def test_a_wrong_shelving_frequency_leaves_the_ion_bright_as_rabis_formula_says(tmp_path, offset):
    rabi_frequency = 50e3
    widened = math.hypot(rabi_frequency, offset)
    shelved = (rabi_frequency / widened * math.sin(math.pi * widened * 10e-6)) ** 2
    assert_bright(*measure(tmp_path, [0], settings={"shelve_frequency": 200e6 + offset}), 1 - shelved)


def test_a_pulse_2_percent_too_long_inverts_the_outcome_after_100_gates(tmp_path):
    assert_bright(*measure(tmp_path, [100]), 0.035)
    half, whole = measure(tmp_path, [48, 100], settings={"pi2_time": 5.1e-6})
    assert_bright(half, 0.47)
    assert_bright(whole, 0.965)


def test_without_raman_light_the_gates_do_nothing(tmp_path):
    for blocks in measure(tmp_path, [0, 2], 100, ion={"outages": {"raman": [[0, None]]}}):
        assert_bright(blocks, 0.002)


@pytest.mark.parametrize("detuning", [1e3, -1e3])
def test_a_ramsey_fringe_shows_the_sign_of_the_detuning(tmp_path, detuning):
    wait, pulse = 100e-6, exact_gate(gap=0, detuning=detuning)
    # The phase of the drive is the azimuth of the rotation axis.
    turn = lindblad(Z / 2, [], math.pi / 2)
    channel = turn @ pulse @ turn.conj().T @ exact_gate(gap=wait, detuning=detuning)
    ion = {"raman_resonance": 90.5e6 + detuning}
    assert_bright(*measure(tmp_path, [2], ion=ion, ramsey_wait=wait, ramsey_phase=0.25), channel[3, 0].real)


def test_bright_counts_are_poissonian(tmp_path):
    (blocks,) = measure(tmp_path, [0], 2000, shelve=False)
    photons = np.concatenate([block.photons for block in blocks])
    assert photons.mean() == pytest.approx(12.2, abs=0.3)
    assert photons.var() == pytest.approx(12.2, abs=1.4)


def test_the_shelved_ion_decays_during_the_window(tmp_path):
    lifetime, window, rate = 4e-3, 1e-3, 12.2e3
    decays = (np.arange(1000) + 0.5) * window / 1000
    seen = np.exp(-decays / lifetime) / lifetime * poisson.sf(2, rate * (window - decays))
    ion = PERFECT_READOUT | {"lifetime": lifetime}
    assert_bright(*measure(tmp_path, [0], 1500, ion=ion), seen.mean() * window)


def test_shot_to_shot_rabi_noise_gives_a_gaussian_decay(tmp_path):
    ideal = {"coherence_time": 1e9, "scattering_rate": 0, "light_shift": 0}
    for n, blocks in zip(
        (40, 80), measure(tmp_path, [40, 80], ion=ideal | {"rabi_noise": 0.01}), strict=True
    ):
        assert_bright(blocks, (1 - math.exp(-((n * math.pi / 2 * 0.01) ** 2) / 2)) / 2)


@pytest.mark.parametrize(("ion", "counts"), [({"stuck_count": 7}, {7}), ({"max_count": 2}, {2})])
def test_a_detector_can_stick_or_saturate(tmp_path, ion, counts):
    (blocks,) = measure(tmp_path, [0], 50, ion=ion, shelve=False)
    assert {int(count) for block in blocks for count in block.photons} == counts


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"rabi_drfit": 1}, "no parameter 'rabi_drfit'"),
        ({"pi2_time": 0}, "pi2_time must be above 0"),
        ({"loss_rate": -1}, "loss_rate must not be negative"),
        ({"pumping_error": 2}, "pumping_error is a probability"),
        ({"bright_rate": "12k"}, "bright_rate must be a finite number"),
        ({"bright_rate": 1}, "includes background_rate"),
        ({"underflow_times": 3}, "underflow_times must be a list"),
        ({"outages": {"raman": [0, 1]}}, "outages must look like"),
        ({"outages": {"raman": [[5, 1]]}}, "must stop after it starts"),
        ({"outages": {"423": [[0, 1]]}}, "no outage of '423'"),
        ({"dds_initialised": "no"}, "dds_initialised must be True or False"),
        ({"qubit": "hyperfine"}, "qubit must be 'raman' or 'optical'"),
        ({"leakage": 2}, "leakage is a probability"),
        ({"worsening": 0.5}, "worsening must be below 0.5"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_a_bad_parameter_is_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Crate(**parameters)


def test_the_manual_gives_every_parameter_its_default():
    manual = (ROOT / "docs" / "simulator.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"^\| `(\w+)` \| (.+?) \|", manual, re.MULTILINE))
    for name, default in asdict(Crate().parameters).items():
        if isinstance(default, float):
            assert float(stated[name]) == pytest.approx(default, rel=1e-3), name
        else:
            assert stated[name].strip('`"') == str(default or "none"), name
