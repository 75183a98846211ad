"""What changes with the crate's clock: drift, outages, losses and underflows, within and between runs."""

import json
import runpy
from itertools import pairwise

import numpy as np
import pytest
from simlab import Rig, make_lab

from qsq_core import InputError
from qsq_core.base import master_folder
from qsq_core.sim import Crate

SHORT_SCAN = {"lengths": "0", "shots": 50, "seed": 1}


def angle_error(crate, time=None):
    return crate.true_gate(90.5e6, 0.5, 5e-6, 1e-6, time=time).angle_error


def scan(lab, **arguments):
    return lab.run("ScanSignal", SHORT_SCAN | arguments).check().experiment.recorder.run


def photons(run):
    return np.concatenate([block.photons for block in run.blocks]).tolist()


def test_the_seed_fixes_the_counts_with_either_counter(tmp_path):
    first = photons(scan(make_lab(tmp_path, seed=5)))
    assert first == photons(scan(make_lab(tmp_path, seed=5)))
    assert first == photons(scan(make_lab(tmp_path, seed=5, counter="ttl")))
    assert first != photons(scan(make_lab(tmp_path, seed=6)))


def test_drift_starts_at_zero_is_smooth_and_has_the_stated_size():
    crates = [Crate(seed=seed, rabi_drift=0.01, drift_time=100) for seed in range(150)]
    start, soon, late = (np.array([angle_error(crate, time) for crate in crates]) for time in (0, 1, 1000))
    assert np.ptp(start) == 0
    assert np.abs(soon - start).max() < 1e-3
    assert np.std(late) == pytest.approx(0.01 * np.pi / 2, rel=0.2)


@pytest.mark.parametrize("method", ["sharp", "paper"])
def test_a_drifting_ion_is_flagged_and_a_steady_one_is_not(tmp_path, method):
    def is_flagged(seed, rabi_drift):
        lab = make_lab(tmp_path, seed=seed, rabi_drift=rabi_drift, drift_time=3)
        outcome = lab.run("CertifyGate", {"seed": seed, "method": method}).check()
        certificate = json.loads(outcome.datasets["qsq.certificate"])
        return "drift" in [caveat["code"] for caveat in certificate["caveats"]]

    # A single run can miss the drift, and which one does depends on the plan.
    assert any(is_flagged(seed, 0.01) for seed in range(3))
    assert not is_flagged(0, 0)


def test_drift_carries_on_from_run_to_run_whatever_was_played(tmp_path):
    busy, idle = (make_lab(tmp_path, rabi_drift=0.02, frequency_drift=500) for _ in range(2))
    before = scan(busy).true_fidelity
    for lab in busy, idle:
        lab.crate.wait_until(3600)
    after = scan(busy, lengths="4").true_fidelity
    assert abs(after - before) > 1e-5
    assert after == pytest.approx(idle.crate.true_gate(90.5e6, 0.5, 5e-6, 1e-6).fidelity, abs=1e-6)


def test_a_state_file_carries_the_clock_and_the_crate_to_the_next_process(tmp_path):
    first, second = (make_lab(tmp_path, rabi_drift=0.02, state_file=tmp_path / "state") for _ in range(2))
    first.crate.wait_until(3600)
    earlier = scan(first)
    second.run(Rig).experiment.play(lambda self: None)
    assert second.crate.time > first.crate.time
    assert second.crate.is_on("cool_397")
    assert second.crate.attenuators == first.crate.attenuators == [10, 10, 12, 20]
    assert angle_error(second.crate) == pytest.approx(angle_error(first.crate), abs=2e-3)
    assert abs(angle_error(second.crate)) > 5e-3
    assert photons(scan(second)) != photons(earlier)


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}'])
def test_a_damaged_state_file_is_named_and_kept(tmp_path, text):
    (tmp_path / "state").write_text(text)
    with pytest.raises(InputError, match="state is not a state of the simulated crate"):
        scan(make_lab(tmp_path, state_file=tmp_path / "state"))
    assert (tmp_path / "state").read_text() == text


def test_turning_drift_on_in_the_device_db_also_keeps_the_state(tmp_path):
    def crate_arguments(text):
        (tmp_path / "device_db.py").write_text(text, encoding="utf-8")
        return runpy.run_path(tmp_path / "device_db.py")["device_db"]["simulated_crate"]["arguments"]

    text = (master_folder() / "device_db.py").read_text(encoding="utf-8")
    assert "state_file" not in crate_arguments(text)
    drifting = crate_arguments(text.replace('"rabi_drift": 0.0', '"rabi_drift": 0.005'))
    assert drifting["state_file"] == str(tmp_path / "simulated_crate.json")


def test_a_spell_without_raman_light_starts_and_ends_on_time(tmp_path):
    lab = make_lab(tmp_path, start_time=0, outages={"raman": [[3, 4]]})
    blocks = [block for block in scan(lab, shots=800).blocks if block.length == 2]
    during = [block.bright / block.shots for block in blocks if block.start > 3 and block.end < 4]
    outside = [block.bright / block.shots for block in blocks if block.end < 3 or block.start > 4]
    assert max(during) < 0.1
    assert min(outside) > 0.9


def test_a_lost_ion_is_dark_until_it_is_reloaded(tmp_path):
    lab = make_lab(tmp_path, start_time=0, loss_rate=1, reload_time=5)
    blocks = scan(lab, shots=800).blocks
    waits = [after.start - block.end for block, after in pairwise(blocks) if block.lost]
    assert len(waits) >= 2
    # A fresh ion can be lost again before the lab has seen it.
    assert 5 <= min(waits) < 6


def test_losses_come_at_the_stated_rate_and_not_from_what_is_played():
    def absences(step):
        surroundings = Crate(loss_rate=0.01, reload_time=10)._surroundings
        return [not surroundings.at(time).ion_present for time in range(0, 20_000, step)]

    assert absences(10)[::7] == absences(70)
    assert np.mean(absences(10)) == pytest.approx(10 / 110, rel=0.25)


@pytest.mark.parametrize(
    ("faults", "fewest", "most"), [({"underflow_times": [2.2, 2.7]}, 2, 2), ({"underflow_rate": 2}, 3, 20)]
)
def test_injected_underflows_reach_the_kernel(tmp_path, faults, fewest, most):
    run = scan(make_lab(tmp_path, **faults), shots=600)
    assert fewest <= sum(block.retries for block in run.blocks) <= most


def test_an_injected_rtio_error_is_logged_when_its_kernel_ends(tmp_path):
    lab = make_lab(tmp_path, logged_error_times=[2.1])
    assert [any(block.suspect for block in scan(lab).blocks) for _ in range(2)] == [True, False]
