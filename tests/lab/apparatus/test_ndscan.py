"""The adapter, against the real ndscan."""

import runpy
from itertools import groupby

import numpy as np
import pytest
from paths import ROOT
from real_crate import compile_first_kernel, hardware, of_ions
from simlab import make_lab
from timeline import edges, kept, stored

# isort: split
from artiq.experiment import EnvExperiment, delay, kernel, rpc
from numpy import int32

from qsq_core.data.record import Cycle
from qsq_core.lab import load_experiment
from qsq_core.lab.acquisition import request_for
from qsq_core.theory.circuits import DrawnTrain

pytestmark = pytest.mark.artiq


@pytest.fixture(scope="module")
def qubit():
    pytest.importorskip("ndscan")
    return runpy.run_path(str(ROOT / "examples/apparatus/ndscan_fragment.py"))["OpticalQubit"]


@pytest.fixture
def logged(qubit):
    """The example, with a log of the calls that ndscan promises a fragment."""

    class Logged(qubit):
        calls = []  # noqa: RUF012

        def host_setup(self):
            self.calls.append("host_setup")
            super().host_setup()

        def host_cleanup(self):
            self.calls.append("host_cleanup")

        @rpc
        def note(self, call):
            self.calls.append(call)

        @kernel
        def begin_block(self):
            self.note("begin_block")

        @kernel
        def device_cleanup(self):
            self.note("device_cleanup")

    return Logged


def test_recalibrate_tunes_a_fragments_parameters(tmp_path, qubit):
    lab = make_lab(tmp_path, qubit="optical", datasets={"cooling.duration": 0.8e-3})
    arguments = {
        "seed": 1,
        "shots": 3000,
        "target_fidelity": 0.998,
        "tune_readout": False,
        "always_tune": True,
    }
    run = stored(lab.run(load_experiment("Recalibrate", qubit), arguments).check())
    assert Cycle.of(run).outcome == "committed" and lab.crate.compilations == 1
    assert (
        lab.datasets["qsq.pi2_time"] == pytest.approx(5e-6, rel=1e-3) and run.settings["pi2_time"] == 5.2e-6
    )
    assert (run.apparatus["name"], run.apparatus["constants"]) == (
        "OpticalQubit",
        {"cooling.duration": 0.8e-3},
    )


def test_a_pause_cleans_up_and_follows_a_changed_dataset(tmp_path, logged):
    class Visitor(EnvExperiment):
        def run(self):
            logged.calls.append("visit")
            lab.datasets["cooling.duration"] = 2e-3

    lab = make_lab(tmp_path, qubit="optical", datasets={"cooling.duration": 1e-3})
    lab.at(2.5, lambda: lab.submit(Visitor, priority=1))
    run = stored(lab.run(load_experiment("CertifyGate", logged), {"seed": 1, "shots": 800}).check())
    life = ["host_setup", "device_cleanup", "host_cleanup"]
    stages = groupby(call for call in logged.calls if call != "begin_block")
    assert [call for call, _ in stages] == [*life, "visit", *life]
    assert logged.calls.count("begin_block") >= len(run.blocks) and lab.crate.compilations == 2
    assert run.extras["settings_changes"][0]["constants"] == {"cooling.duration": 2e-3}


@pytest.mark.parametrize("restart", [False, True])
def test_a_transitory_error_costs_one_drawn_shot_which_is_kept_as_lost(tmp_path, logged, restart):
    # As globals, because a kernel cannot see the variables of an enclosing function.
    global RestartKernelTransitoryError, TransitoryError
    from ndscan.experiment import RestartKernelTransitoryError, TransitoryError

    shots = iter(range(1000))

    class Flaky(logged):
        restarts = restart

        def unlocked(self) -> bool:
            return next(shots) == 20

        @kernel
        def presence(self) -> int32:
            if self.unlocked():
                if self.restarts:
                    raise RestartKernelTransitoryError("the laser must be locked again")
                raise TransitoryError("the laser is unlocked")
            return 5

    class Drawn(load_experiment("ScanSignal", Flaky)):
        def protocol(self, settings):
            yield [request_for("drawn", DrawnTrain(10.0, 0.05, 121), 40, settings)]

    lab = make_lab(tmp_path, qubit="optical")
    run = stored(lab.run(Drawn, {"seed": 1}).check())
    assert [(block.shots, block.lost) for block in run.blocks] == [(16, 1), (24, 0)] and kept(run) == {
        121: 40
    }
    assert Flaky.calls.count("host_setup") == 1 + restart and lab.crate.compilations == 1
    compile_first_kernel(Drawn, hardware())


@pytest.mark.parametrize("hook", ["begin_block", "presence"])
def test_a_transitory_error_does_not_cut_off_what_is_queued(tmp_path, qubit, hook):
    """The pulse stands for the transfers of a DDS write."""
    global TransitoryError
    from ndscan.experiment import TransitoryError

    calls = iter(range(1000))

    class Flaky(qubit):
        def unlocked(self) -> bool:
            return next(calls) == 2

        @kernel
        def check_lock(self) -> int32:
            if self.unlocked():
                self.core.break_realtime()
                self.cooling.sigma.pulse(1e-6)
                raise TransitoryError("the laser is unlocked")
            self.core.break_realtime()
            return 5

    kind = load_experiment("ScanSignal", type("Lab", (Flaky,), {hook: Flaky.check_lock}))
    lab = make_lab(tmp_path, qubit="optical", trace=True)
    assert kept(stored(lab.run(kind, {"lengths": "0", "shots": 2}).check())) == {0: 2, 2: 2}
    assert set(np.diff(edges(lab, "pump_397"))[::2]) == {1000, 20_000}


def test_a_fragment_that_has_only_run_once_is_told_what_it_needs(tmp_path, qubit):
    from ndscan.experiment import ExpFragment

    class Whole(ExpFragment):
        def build_fragment(self):
            pass

    error = make_lab(tmp_path).run(load_experiment("CertifyGate", Whole)).error
    assert "Whole has no method rest; it needs the kernels rest, initialise, gate, detect" in str(error)
    wrong = type("Wrong", (qubit,), {"tunable": {"pi2_time": "t_pi"}})
    assert "Wrong.tunable names 't_pi'" in str(
        make_lab(tmp_path).run(load_experiment("CertifyGate", wrong)).error
    )


@pytest.mark.parametrize("experiment", ["CertifyGate", "CertifyGateSet"])
@pytest.mark.parametrize("every", [7, 1])
def test_good_shots_reset_the_retries_and_the_error_that_stays_is_named(tmp_path, qubit, experiment, every):
    global TransitoryError
    from ndscan.experiment import TransitoryError

    shots = iter(range(1, 10**6))

    class Flaky(qubit):
        def glitches(self) -> bool:
            return (shot := next(shots)) > 10 and shot % every == 0

        @kernel
        def initialise(self):
            if self.glitches():
                raise TransitoryError("glitch")
            self.core.break_realtime()
            self.cooling.cool_and_pump()

        @kernel
        def set_phase(self, turns):
            pass

    lab = make_lab(tmp_path, qubit="optical")
    outcome = lab.run(load_experiment(experiment, Flaky), {"seed": 1, "shots": 300})
    if every == 1:
        assert "a TransitoryError from Flaky" in str(outcome.error) and "RTIO" not in str(outcome.error)
    else:
        run = stored(outcome.check())
        assert run.ending == "finished" and sum(block.lost for block in run.blocks) > 10


def test_a_fragment_may_read_and_address_several_ions(tmp_path, qubit):
    class Pair(qubit):
        def build_fragment(self):
            super().build_fragment()
            self.pmts = [self.get_device(f"qsq_pmt_{ion}") for ion in range(2)]
            self.lines = [self.get_device(f"qsq_select_{ion}") for ion in range(2)]
            self.ions = 2

        @kernel
        def select(self, ion):
            self.lines[1 - ion].off()
            self.lines[ion].on()
            delay(1e-6)

        @kernel
        def detect_ions(self, counts):
            self.cooling.cool.on()
            for ion in range(2):
                self.pmts[ion].gate_rising(0.7e-3)
            for ion in range(2):
                counts[ion] = self.pmts[ion].fetch_count()

    compile_first_kernel(load_experiment("CertifyGateSet", Pair), hardware(**of_ions(2, addressed=True)))
    lab = make_lab(tmp_path, qubit="optical", ions=2, addressed=True, dead_ions=[0])
    run = stored(lab.run(load_experiment("ScanSignal", Pair), {"lengths": "2", "ion": 1}).check())
    assert sum(block.ones for block in run.blocks if block.length == 2) > 90
