"""Each trouble of either qubit: its photons and its true fidelity, against a master equation."""

import math

import numpy as np
import pytest
from bare_shots import assert_share, make_bare_rig, take_shots
from master_equation import depolarised, exact_bright, exact_fidelity, exact_gate

from qsq_core.sim import Crate
from qsq_core.sim.crate import _dma
from qsq_core.sim.ion import _truth

either_qubit = pytest.mark.parametrize("qubit", ["raman", "optical"])
SETTINGS = (90.5e6, 0.5, 5e-6, 1e-6)
MIXED = [0, 1, 255, 0, 2, 1, 37, 0]


def true_fidelity(rig):
    return rig.core.crate.ion.true_fidelity()


def angle_errors(crate, times):
    return np.array([crate.true_gate(*SETTINGS, time=time).angle_error for time in times])


def test_wander_has_the_stated_size_and_a_memory_of_six_seconds():
    angles = angle_errors(Crate(wander=0.0014), np.arange(0, 9000, 3.0)) - angle_errors(Crate(), [0])
    assert math.sqrt(np.mean(angles**2)) == pytest.approx(0.0014, rel=0.08)
    for lag in 1, 2, 4, 10:
        assert np.corrcoef(angles[lag:], angles[:-lag])[0, 1] == pytest.approx(math.exp(-lag / 2), abs=0.08)


def test_wander_has_no_seams_and_depends_on_seed_and_clock_alone():
    times = np.arange(0, 9000, 120.0)
    before, after = (angle_errors(Crate(wander=1e-3), times + shift) for shift in (-0.03, 0.03))
    assert np.std(after - before) == pytest.approx(1e-3 * math.sqrt(2 * 0.06 / 6), rel=0.3)
    assert list(angle_errors(Crate(wander=1e-3), times[::-1] + 0.03)) == list(after[::-1])
    assert np.std(angle_errors(Crate(wander=1e-3, seed=1), times + 0.03) - after) > 1e-3


@either_qubit
def test_under_wander_each_shot_counts_once_whatever_its_length(tmp_path, qubit):
    rig, crate = make_bare_rig(tmp_path, qubit=qubit, wander=0.05), Crate(wander=0.05, seed=1)
    infidelities = []
    # An hour apart, so that weighting the gates or the traces would give another mean.
    for hour, length in enumerate(MIXED):
        rig.core.crate.wait_until(3600 * hour)
        _, (start,) = take_shots(rig, [length])
        infidelities.append(1 - crate.true_gate(*SETTINGS, time=start).fidelity)
    assert np.ptp(infidelities) > 5e-4
    assert 1 - true_fidelity(rig) == pytest.approx(np.mean(infidelities), rel=1e-3)


def test_the_photons_follow_the_wander(tmp_path):
    rig = make_bare_rig(tmp_path, wander=0.03, seed=2)
    flipped, starts = take_shots(rig, [41] * 300)
    errors = angle_errors(rig.core.crate, starts[::10])
    expected = np.mean([exact_bright(exact_gate(rabi_factor=1 + 2 * e / math.pi), 41) for e in errors])
    assert abs(expected - 0.5) > 0.2
    assert_share(flipped, expected)


@either_qubit
@pytest.mark.parametrize(
    ("ion", "gate"),
    [
        ({"frequency_noise": 8e3}, lambda draw: exact_gate(detuning=8e3 * draw)),
        ({"rabi_noise": 0.03}, lambda draw: exact_gate(rabi_factor=1 + 0.03 * draw)),
    ],
)
def test_noise_from_shot_to_shot_gives_the_gaussian_mean(tmp_path, monkeypatch, qubit, ion, gate):
    monkeypatch.setattr(_truth, "_BATCH", 100)
    rig = make_bare_rig(tmp_path, qubit=qubit, **ion)
    flipped, _ = take_shots(rig, [0, 1, 40] * 300)
    draws, weights = np.polynomial.hermite_e.hermegauss(30)
    assert_share(flipped[2::3], np.average([exact_bright(gate(x), 40) for x in draws], weights=weights))
    draws, weights = np.polynomial.hermite_e.hermegauss(3)
    infidelity = 1 - np.average([exact_fidelity(gate(x)) for x in draws], weights=weights)
    assert infidelity > 5.5e-4
    assert 1 - true_fidelity(rig) == pytest.approx(infidelity, rel=0.08)


@either_qubit
def test_bad_shots_are_bad_throughout_and_are_counted_one_by_one(tmp_path, qubit):
    rig = make_bare_rig(tmp_path, qubit=qubit, bad_shot_share=0.3, bad_shot_infidelity=0.02)
    flipped, _ = take_shots(rig, [0, 40] * 400)
    good, bad = exact_gate(), depolarised(exact_gate(), 0.02)
    assert not any(flipped[::2])
    assert_share(flipped[1::2], 0.7 * exact_bright(good, 40) + 0.3 * exact_bright(bad, 40))
    bad_shots = (
        800 * (exact_fidelity(good) - true_fidelity(rig)) / (exact_fidelity(good) - exact_fidelity(bad))
    )
    assert bad_shots == pytest.approx(round(bad_shots), abs=0.01)
    assert bad_shots == pytest.approx(240, abs=45)


@pytest.mark.parametrize(("qubit", "leaked_reads_1"), [("raman", True), ("optical", False)])
def test_a_leaked_ion_leaves_the_gates_and_is_bright(tmp_path, qubit, leaked_reads_1):
    rig = make_bare_rig(tmp_path, qubit=qubit, leakage=0.01)
    flipped, _ = take_shots(rig, [60, 62, 0] * 300)
    for first, length in enumerate((60, 62)):
        kept = 0.99**length
        assert_share(
            flipped[first::3], kept * exact_bright(exact_gate(), length) + (1 - kept) * leaked_reads_1
        )
    assert not any(flipped[2::3])
    assert true_fidelity(rig) == pytest.approx(exact_fidelity(0.99 * exact_gate()), abs=1e-7)
    assert Crate(leakage=0.01).true_gate(*SETTINGS).fidelity == pytest.approx(true_fidelity(rig), abs=1e-7)


@either_qubit
def test_gates_worsen_along_a_train_and_each_shot_starts_afresh(tmp_path, qubit):
    gates = [exact_gate()]
    for _ in range(13):
        gates.append(depolarised(gates[-1], 0.004))
    rig = make_bare_rig(tmp_path, qubit=qubit, worsening=0.004)
    flipped, _ = take_shots(rig, [0, 1, 14] * 400)
    assert_share(flipped[2::3], np.linalg.multi_dot(gates[::-1])[3, 0].real)
    by_shot = [exact_fidelity(gate) for gate in (gates[0], gates[0], np.mean(gates, axis=0))]
    assert true_fidelity(rig) == pytest.approx(np.mean(by_shot), abs=1e-7)


@either_qubit
def test_trains_played_at_once_meet_the_same_troubles_as_single_events(tmp_path, monkeypatch, qubit):
    def observe():
        troubles = {"wander": 0.02, "worsening": 1e-5, "mains_ripple": 3e3, "bad_shot_share": 0.2}
        rig = make_bare_rig(tmp_path, qubit=qubit, frequency_noise=1e3, **troubles)
        return take_shots(rig, MIXED * 8)[0], true_fidelity(rig)

    flipped, fidelity = observe()
    monkeypatch.setattr(_dma, "as_train", lambda events: None)
    assert observe() == (flipped, pytest.approx(fidelity, abs=1e-6))
