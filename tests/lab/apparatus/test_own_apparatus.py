"""A lab's own apparatus on the simulated ion: with the five methods alone, and with every hook."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from paths import ROOT
from simlab import make_lab
from timeline import COOLING, edges, kept, light, stored, trains

# isort: split
from artiq.experiment import EnvExperiment, delay, kernel
from hooked_lab import HookedLab
from plain_lab import PlainLab

import qsq_core
from qsq_core.cli import main
from qsq_core.data.record import Cycle
from qsq_core.lab import Request, load_experiment
from qsq_core.lab.calibration import Store
from qsq_core.theory.circuits import DrawnTrain

PLAIN = ROOT / "tests/support/plain_lab.py"


def run(lab, name, apparatus, **arguments):
    return lab.run(load_experiment(name, apparatus), {"seed": 1, **arguments})


def test_five_methods_certify_through_qsq_run_and_the_record_names_them(tmp_path):
    assert len(PLAIN.read_text("utf-8").splitlines()) <= 60
    out = tmp_path / "run.h5"
    words = ["run", "CertifyGate", "shots=1500", "seed=1", "pulse=5.001e-6", "--json", "--out", str(out)]
    words += ["--report", str(tmp_path / "run.html")]
    result = CliRunner().invoke(main, [*words, "--apparatus", f"{PLAIN}:PlainLab"], catch_exceptions=False)
    certificate = json.loads(result.stdout)
    assert (result.exit_code, certificate["status"]) == (0, "certified")
    assert 0.995 < certificate["fidelity_lower_bound"] < certificate["simulation"]["true_fidelity"]
    assert qsq_core.analyze(out).fidelity_lower_bound == certificate["fidelity_lower_bound"]
    record = qsq_core.data.record.read_hdf5(out)
    assert record.apparatus["name"] == "PlainLab" and record.apparatus["arguments"] == {"pulse": 5.001e-6}
    assert record.apparatus["constants"] == {"pulse": 5.001e-6, "window": 1e-3}
    assert "pi2_time" not in record.settings and record.settings["threshold"] == 3
    page = (tmp_path / "run.html").read_text("utf-8")
    assert (
        "PlainLab" in page
        and "Photon counts in the shots that were kept" in page
        and "Photon counts of the check" not in page
    )


@pytest.mark.parametrize("replay", [True, False])
def test_trains_have_no_seam_and_the_planner_learns_their_cost(tmp_path, replay):
    lab = make_lab(tmp_path, trace=True)
    kind = type("Lab", (PlainLab,), {"replay": replay})
    outcome = run(lab, "ScanSignal", kind, lengths="2050", shots=1, pulse=5.003e-6).check()
    long = [train for train in trains(lab) if len(train) > 4]
    assert sorted(len(train) // 2 for train in long) == [2050, 2052]
    assert {(step[0], step[1]) for train in long for step in np.diff(train)[:-1].reshape(-1, 2)} == {
        (5003, 1005)
    }
    shot_time, gate_time = outcome.experiment.costs.of(qsq_core.lab.Settings())
    assert gate_time == pytest.approx(6.008e-6) and shot_time == pytest.approx(2.17e-3, rel=0.02)
    assert lab.crate.compilations == 1 and bool(lab.crate.dma_traces) == replay and light(lab) == COOLING


def test_a_pause_an_underflow_and_a_lost_ion_are_survived(tmp_path):
    class Visitor(EnvExperiment):
        def run(self):
            seen.append(light(lab))

    lab, seen = make_lab(tmp_path, underflow_times=[2.4], outages={"ion": [[3.5, 5.0]]}), []
    lab.at(2.8, lambda: lab.submit(Visitor, priority=1))
    record = stored(run(lab, "ScanSignal", HookedLab, lengths="0", shots=400).check())
    assert seen == [COOLING] and kept(record) == {0: 400, 2: 400} and lab.crate.compilations == 1
    assert sum(block.retries for block in record.blocks) == 1
    assert sum(block.lost for block in record.blocks) >= 1
    assert sum(block.count_record().wrong for block in record.blocks) < 25


def test_a_drawn_shot_that_underflows_is_lost_even_without_a_presence_check(tmp_path):
    class Drawn(load_experiment("ScanSignal", PlainLab)):
        def protocol(self, settings):
            yield [Request("drawn", 121, 50, settings, _circuit=DrawnTrain(10.0, 0.05, 121))]

    cut, rest = stored(make_lab(tmp_path, underflow_times=[2.15]).run(Drawn, {"seed": 1}).check()).blocks
    assert (cut.lost, cut.outcomes().lost[-1], cut.shots + rest.shots) == (1, True, 50) and cut.shots > 5


def test_with_hooks_recalibrate_mends_a_4_percent_area_error_and_a_rollback_undoes_it(tmp_path):
    lab = make_lab(tmp_path)
    outcome = run(lab, "Recalibrate", HookedLab, trimmed_share=0.25).check()
    cycle = Cycle.of(stored(outcome))
    assert cycle.outcome == "committed" and not [step for step in cycle.steps if "Skipped" in step]
    assert lab.datasets["qsq.pi2_time"] == pytest.approx(5e-6, rel=1e-3) and lab.crate.compilations == 1
    Store(lab.datasets.get, lambda key, value, _: lab.datasets.update({key: value})).rollback(None, time=1.0)
    assert {b.pi2_time for b in stored(run(lab, "ScanSignal", HookedLab, lengths="0")).blocks} == {5.2e-6}


def test_recalibrate_names_each_step_that_it_skips_and_its_hook(tmp_path):
    outcome = run(make_lab(tmp_path), "Recalibrate", PlainLab, pulse=5.2e-6, shots=1000, tune_readout=False)
    cycle = Cycle.of(stored(outcome.check()))
    assert cycle.outcome == "out_of_spec" and "no hook to tune the gate" in cycle.reason
    for hook in [
        "presence",
        "set_detection_window",
        "initialise_bright",
        "set_frequency",
        "set_phase",
        "set_pi2_time",
    ]:
        assert any(step.startswith("Skipped") and f"PlainLab.{hook}" in step for step in cycle.steps)


def test_the_amplitude_alone_can_mend_the_area(tmp_path):
    class AmplitudeOnly(HookedLab):
        defaults = {"raman_frequency": 90.5e6, "raman_amplitude": 0.52, "detection_window": 1e-3}  # noqa: RUF012
        set_pi2_time = PlainLab.set_pi2_time

    lab = make_lab(tmp_path)
    # This lab's preparation and readout lose 3 % of the contrast, which is too much for the best 90 %.
    run(lab, "Recalibrate", AmplitudeOnly, tune_readout=False, trimmed_share=0.25).check()
    assert lab.datasets["qsq.raman_amplitude"] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(("apparatus", "windows", "skips"), [(PlainLab, 1, 3), (HookedLab, 3, 0)])
def test_the_sweep_uses_what_is_offered(tmp_path, apparatus, windows, skips):
    scan = {"ty": "ExplicitScan", "sequence": [0.5e-3, 1e-3, 2e-3]}
    outcome = run(make_lab(tmp_path), "SweepDetection", apparatus, shots=2400, windows=scan).check()
    record, shown = stored(outcome), CliRunner().invoke(main, ["analyze", str(outcome.path)]).stdout
    assert len({block.window for block in record.blocks}) == windows
    assert json.loads(outcome.datasets["qsq.sweep"])["recommendation"]["threshold"] in (2, 3, 4, 5)
    assert shown.count("Skipped") == skips


def test_a_hook_may_write_to_a_device_whatever_came_before(tmp_path):
    class Direct(HookedLab):
        @kernel
        def set_frequency(self, hertz):
            self.frequency = hertz
            self.raman.set(hertz)
            self.red.set(hertz)

    record = stored(run(make_lab(tmp_path), "ScanSignal", Direct, lengths="0", shots=60).check())
    assert not any(block.retries for block in record.blocks)


def test_the_end_of_a_kernel_does_not_cut_off_the_rest_that_follows_its_last_block(tmp_path):
    """The pulse stands for the transfers of a DDS write, and outlasts the simulated core's slow RPC."""

    class Slow(PlainLab):
        @kernel
        def rest(self):
            PlainLab.rest(self)
            self.sigma.pulse(5e-3)

    lab = make_lab(tmp_path, trace=True)
    run(lab, "ScanSignal", Slow, lengths="0", shots=2).check()
    assert set(np.diff(edges(lab, "pump_397"))[::2]) == {20_000, 5_000_000}


@pytest.mark.parametrize("hook", ["begin_block", "set_up"])
def test_a_hook_does_not_share_its_last_cycle_of_eight_lanes_with_the_next(tmp_path, hook):
    class Switching(PlainLab):
        @kernel
        def switch(self):
            self.raman.sw.off()
            self.red.sw.off()
            self.sigma.off()
            self.repump.on()
            self.cool.on()

        @kernel
        def settle(self):
            delay(10e-3)
            self.switch()

        @kernel
        def set_phase(self, turns):
            self.switch()

        @kernel
        def initialise(self):
            self.switch()
            PlainLab.initialise(self)

    kind = type("Lab", (Switching,), {hook: Switching.settle})
    record = stored(run(make_lab(tmp_path), "ScanSignal", kind, lengths="0", shots=2).check())
    assert kept(record) == {0: 2, 2: 2}
