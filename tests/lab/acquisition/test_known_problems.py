"""Sixteen problems that ARTIQ's users have reported in public, one test each."""

import ast
import json
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from artiq_master import qsq_command
from paths import ROOT
from simlab import make_lab
from timeline import COOLING, kept, light, play, stored, trains

# isort: split
from artiq.experiment import EnvExperiment, delay_mu, kernel, now_mu

import qsq_core
import qsq_core.lab
from qsq_core.data.record import read_checkpoint
from qsq_core.lab.apparatus import LIMITS, CounterFault, TimingFault
from qsq_core.sim import AD9910, CPLD

SCAN = {"lengths": "0, 100", "shots": 200, "seed": 1}
# The busiest timeline that the settings allow.
BUSIEST = {
    f"qsq.{name}": LIMITS[name].low
    for name in ("cooling_time", "switch_time", "sigma_time", "pump_time", "quench_time", "shelve_time",
                 "detection_window", "deshelve_time", "gate_gap")
} | {"qsq.pump_cycles": 100, "qsq.pi2_time": 1.15e-6}  # fmt: skip


class Neighbour(EnvExperiment):
    """Someone else's experiment. It sets an attenuator, and leaves every beam the wrong way round."""

    def build(self):
        self.setattr_device("core")
        self.card = self.get_device("urukul0_cpld")
        self.cooling = [self.get_device(f"qsq_{beam}") for beam in COOLING]
        self.others = [
            self.get_device(name) for name in ("qsq_pump_397", "ttl_urukul0_sw0", "ttl_urukul0_sw1")
        ]

    @kernel
    def run(self):
        self.core.reset()
        self.card.get_att_mu()
        self.card.set_att(3, 7.5)
        for on, off in zip(self.others, self.cooling, strict=True):
            on.on()
            off.off()
            delay_mu(1000)
        self.core.wait_until_mu(now_mu())


@pytest.mark.parametrize("counter", ["edge", "ttl"])
def test_a_full_lane_does_not_use_up_the_slack(tmp_path, counter):
    run = play(make_lab(tmp_path, counter=counter, datasets=BUSIEST), 0, 65, 1023, 20_000, shots=3)
    assert sum(kept(run).values()) == 12 and not any(block.retries for block in run.blocks)


def test_dma_is_not_taken_to_be_unlimited(tmp_path):
    fast = {"qsq.pi2_time": 0.3e-6, "qsq.gate_gap": 0.3e-6}
    with pytest.raises(qsq_core.InputError, match="min_gate_period"):
        play(make_lab(tmp_path, datasets=fast), 20_000)
    fast["qsq.min_gate_period"] = 0.2e-6
    assert kept(play(make_lab(tmp_path, datasets=fast), 20_000)) == {20_000: 1}
    with pytest.raises(TimingFault, match="DMA is too slow for the gate period"):
        play(make_lab(tmp_path, datasets=fast | {"qsq.pi2_time": 0.1e-6, "qsq.gate_gap": 0.1e-6}), 20_000)


def test_dma_traces_stay_small_and_are_replaced_by_later_runs(tmp_path):
    lab = make_lab(tmp_path)
    play(lab, 2**20 - 1)
    names = set(lab.crate.dma_traces)
    lab.datasets["qsq.pi2_time"] = 4e-6
    play(lab, 999_999)
    assert set(lab.crate.dma_traces) == names
    assert 17 * sum(len(trace.events) for trace in lab.crate.dma_traces.values()) < 70_000


def test_the_longest_window_does_not_overflow_a_plain_input(tmp_path):
    longest = {f"qsq.{name}": LIMITS[name].high for name in ("detection_window", "presence_window")}
    (block,) = play(make_lab(tmp_path, counter="ttl", datasets=longest, bright_rate=200e3), 2).blocks
    assert (block.photons[0], block.presence[0]) == pytest.approx((20_000, 20_000), rel=0.03)


def test_no_pulse_vanishes_in_silence(tmp_path):
    # On the simulated core a collision or a sequence error would be fatal. Hardware would only log it.
    lab = make_lab(
        tmp_path, datasets=BUSIEST | {"qsq.pi2_time": 1.153e-6}, trace=True, logged_error_times=[2.052]
    )
    run = play(lab, 2, shots=20, ramsey_wait=5e-6, ramsey_phase=0.3)
    assert [len(train) for train in trains(lab)] == [4] * 20
    assert all(block.suspect for block in run.blocks)


def test_the_connection_is_made_afresh_after_another_run_has_used_the_core(tmp_path):
    lab = make_lab(tmp_path)
    lab.at(3.0, lambda: lab.submit(Neighbour, priority=1))
    run = stored(lab.run("ScanSignal", SCAN).check())
    assert lab.outcomes[0].check().rid == 1 and sum(kept(run).values()) == 800


def test_every_switch_is_set_on_entry_and_cooling_is_on_at_the_exit(tmp_path):
    lab = make_lab(tmp_path, bright_rate=40e3)
    lab.run(Neighbour).check()
    assert light(lab) == {"pump_397", "raman", "729"}
    (block,) = play(lab, 0, shots=20).blocks
    assert (block.shots, block.bright) == (20, 0) and light(lab) == COOLING


def test_counts_survive_an_exception_in_the_kernel(tmp_path):
    lab = make_lab(
        tmp_path, counter="ttl", bright_rate=5e6, outages={"cool_397": [[0, 3.0]]}, background_rate=2e4
    )
    outcome = lab.run("ScanSignal", SCAN)
    assert isinstance(outcome.error, CounterFault) and "use an EdgeCounter" in str(outcome.error)
    assert sum(kept(stored(outcome)).values()) >= 200 and light(lab) == COOLING


def test_there_is_a_readable_file_in_mid_run_and_the_last_one_says_how_the_run_ended(tmp_path):
    lab, seen = make_lab(tmp_path), []
    lab.at(3.0, lambda: seen.extend(map(read_checkpoint, tmp_path.glob("*.checkpoint"))))
    run = stored(lab.run("ScanSignal", SCAN).check())
    (partial,) = seen
    assert (partial.ending, run.ending) == ("running", "finished")
    assert len(partial.blocks) > 3
    assert all(np.array_equal(a.photons, b.photons) for a, b in zip(partial.blocks, run.blocks, strict=False))


@pytest.mark.parametrize("moment", [0.0, 3.0])
def test_an_interrupted_run_has_flat_keys_and_rectangular_arrays(tmp_path, moment):
    lab = make_lab(tmp_path, outages={"ion": [[2.5, 2.6]]})
    lab.at(moment, lambda: lab.scheduler.request_termination(0))
    with h5py.File(lab.run("CertifyGate").check().path) as file:
        assert "expid" in file and "qsq.shot.photons" in file["datasets"]
        for key, dataset in file["datasets"].items():
            assert key.startswith("qsq.") and isinstance(dataset, h5py.Dataset)
            assert dataset.shape == () or dataset.dtype.kind in "biuf"


def test_other_channels_keep_their_attenuation_even_if_it_changes_in_a_pause(tmp_path):
    lab = make_lab(tmp_path, datasets={"qsq.raman_attenuation": 9.0})
    theirs = lab.crate.attenuators[2:]
    play(lab, 2)
    assert lab.crate.attenuators == [9.0, 10.0, *theirs]
    lab.at(lab.crate.time + 3, lambda: lab.submit(Neighbour, priority=1))
    lab.run("ScanSignal", SCAN).check()
    assert lab.crate.attenuators == [9.0, 10.0, theirs[0], 7.5]


def test_trains_lie_on_the_coarse_grid_and_no_run_initialises_a_dds(tmp_path, monkeypatch):
    for driver in (AD9910, CPLD):
        monkeypatch.setattr(driver, "init", lambda *_: pytest.fail("a device was initialised"))
    awkward = {"qsq.pi2_time": 5.003e-6, "qsq.gate_gap": 1.001e-6, "qsq.switch_time": 1.005e-6}
    lab = make_lab(tmp_path, datasets=awkward, trace=True)
    play(lab, 3, 1500, shots=3)
    assert {int(start) % 8 for train in trains(lab) for start in train[::2]} == {0}


def test_repository_files_need_only_the_installed_package_whose_version_is_recorded(tmp_path):
    subprocess.run(qsq_command("init", tmp_path), check=True, capture_output=True)
    imports = {
        node.module
        for file in (tmp_path / "repository").iterdir()
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom)
    }
    assert imports == {"qsq_core.lab"}
    assert play(make_lab(tmp_path), 0).versions["qsq_core"] == qsq_core.__version__


def test_no_kernel_uses_with_parallel():
    files = [
        *Path(qsq_core.lab.__file__).parent.rglob("*.py"),
        *ROOT.glob("repository/*.py"),
    ]
    contexts = {
        ast.unparse(node.context_expr)
        for file in files
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.withitem)
    }
    assert any("dma.record" in context for context in contexts)
    assert not [context for context in contexts if "parallel" in context or "interleave" in context]


def test_occasional_underflows_do_not_add_up_to_end_a_long_run(tmp_path):
    stalls = [2.2 + 0.35 * k for k in range(8)]
    lab = make_lab(tmp_path, underflow_times=stalls, datasets={"qsq.underflow_retries": 1})
    run = stored(lab.run("ScanSignal", SCAN).check())
    assert sum(block.retries for block in run.blocks) == 8 and sum(kept(run).values()) == 800


def test_only_small_and_few_summaries_are_broadcast(tmp_path):
    lab, sent = make_lab(tmp_path), []
    lab.datasets.listeners.append(lambda key, value: sent.append((key, value)))
    started = time.monotonic()
    run = stored(lab.run("ScanSignal", {"lengths": "0:400:4", "shots": 5}).check())
    # Three summaries, once a second and at the start and the end.
    assert len(run.blocks) > 200 and len(sent) <= 3 * (time.monotonic() - started + 4)
    assert {key.split(".")[1] for key, _ in sent} == {"live", "signal"}
    assert max(len(json.dumps(np.asarray(value).tolist())) for _, value in sent) < 20_000
