"""What a lab can get wrong with ARTIQ: each is handled, or refused with a message that names the method."""

import numpy as np
import pytest
from real_crate import compile_first_kernel, hardware, local, second_card
from simlab import make_lab
from timeline import COOLING, kept, light, stored, trains

# isort: split
from artiq.experiment import EnvExperiment, NumberValue, TBool, delay, delay_mu, kernel, now_mu
from hooked_lab import HookedLab
from numpy import int32, int64
from plain_lab import PlainLab

from qsq_core import InputError
from qsq_core.lab import Apparatus, LabFault, Request, load_experiment

PHASE_MODE_TRACKING = 2
SCAN = {"lengths": "0, 100", "shots": 60, "seed": 1}


def scan(lab, apparatus, **arguments):
    return lab.run(load_experiment("ScanSignal", apparatus), SCAN | arguments)


def refusal(folder, apparatus):
    lab = make_lab(folder, trace=True)
    error = scan(lab, apparatus).error
    assert isinstance(error, InputError) and lab.crate.trace == [], error
    return str(error)


def compile_error(apparatus, device_db=None, experiment="CertifyGate"):
    with pytest.raises(InputError) as error:
        compile_first_kernel(load_experiment(experiment, apparatus), device_db or hardware())
    assert "\n" not in str(error.value)
    return str(error.value)


def visit(lab, time, action):
    class Visitor(EnvExperiment):
        def run(self):
            action()

    lab.at(time, lambda: lab.submit(Visitor, priority=1))


def test_a_method_named_prepare_is_never_run_and_is_refused(tmp_path):
    class Lab(PlainLab):
        @kernel
        def prepare(self):
            self.cool.off()

    assert "Lab.prepare cannot be used" in refusal(tmp_path, Lab)
    lab = make_lab(tmp_path)
    assert "initialise" in str(lab.run(load_experiment("InitDevices", Lab)).error)
    assert lab.crate.launches == 0


@pytest.mark.artiq
def test_a_kernel_may_assign_an_argument():
    # HookedLab.set_pi2_time assigns `pulse`, which setattr_argument has made an invariant.
    _, serve, _ = compile_first_kernel(load_experiment("CertifyGate", HookedLab), hardware())
    assert "pulse" not in serve.__self__.apparatus.kernel_invariants


class Tracking(PlainLab):
    @kernel
    def gate(self):
        self.pulse_at(0.0)

    @kernel
    def pulse_at(self, turns):
        self.raman.set(90.5e6, turns, 0.5, PHASE_MODE_TRACKING)
        self.raman.sw.pulse(self.pulse)
        delay(80e-6)


class TrackingByDefault(PlainLab):
    def host_setup(self):
        self.raman.phase_mode = 2

    @kernel
    def gate(self):
        self.raman.set(90.5e6)


@pytest.mark.parametrize("apparatus", [Tracking, TrackingByDefault])
def test_a_tracking_phase_is_not_frozen_by_dma(tmp_path, apparatus):
    message = refusal(tmp_path, apparatus)
    assert f"{apparatus.__name__}.gate sets a DDS in tracking" in message and "replay = False" in message


def test_a_tracking_gate_is_played_by_the_cpu(tmp_path):
    lab = make_lab(tmp_path)
    run = stored(scan(lab, type("Lab", (Tracking,), {"replay": False}), lengths="0").check())
    assert sum(block.count_record().wrong for block in run.blocks) < 8 and not lab.crate.dma_traces


def test_a_gate_that_reads_an_input_is_not_recorded(tmp_path):
    class Lab(PlainLab):
        @kernel
        def gate(self):
            self.pmt.fetch_count()

    assert "Lab.gate reads an input" in refusal(tmp_path, Lab)


@pytest.mark.parametrize("replay", [True, False])
def test_a_gate_that_breaks_real_time_is_refused(tmp_path, replay):
    class Lab(PlainLab):
        @kernel
        def gate(self):
            self.core.break_realtime()
            self.raman.sw.pulse(self.pulse)

    Lab.replay = replay
    assert "Lab.gate calls break_realtime" in refusal(tmp_path, Lab)


@pytest.mark.parametrize("replay", [True, False])
def test_gates_of_unequal_length_are_found_before_any_shot_is_kept(tmp_path, replay):
    class Lab(PlainLab):
        @kernel
        def gate(self):
            self.raman.sw.pulse(self.pulse)
            delay_mu(1000 + (now_mu() & 0xFF))

    Lab.replay, lab = replay, make_lab(tmp_path)
    outcome = scan(lab, Lab)
    assert isinstance(outcome.error, LabFault) and "Lab.gate took 6." in str(outcome.error)
    assert len(stored(outcome).blocks) == 0 and light(lab) == COOLING


def test_a_gate_that_takes_no_time_or_too_little_for_dma_is_named(tmp_path):
    class Idle(PlainLab):
        @kernel
        def gate(self):
            pass

    assert "Idle.gate does not move the time cursor" in str(scan(make_lab(tmp_path), Idle).error)
    error = scan(make_lab(tmp_path), PlainLab, pulse=0.1e-6).error
    assert "PlainLab.gate lasts 1.104 us, which is below qsq.min_gate_period" in str(error)


class Recording(PlainLab):
    trace = "cooling"

    def build(self):
        super().build()
        self.setattr_device("core_dma")
        self.handle = (int32(0), int64(0), int32(0), False)

    @kernel
    def record_cooling(self):
        with self.core_dma.record(self.trace):
            self.sigma.pulse(10e-6)
            delay(1e-6)
        self.handle = self.core_dma.get_handle(self.trace)

    @kernel
    def begin_block(self):
        self.record_cooling()

    @kernel
    def detect(self) -> int32:
        self.core_dma.playback_handle(self.handle)
        self.cool.on()
        return 0


def test_the_labs_traces_and_ours_do_not_void_each_others_handles(tmp_path):
    lab = make_lab(tmp_path, trace=True)
    run = stored(scan(lab, Recording, shots=3).check())
    assert [len(train) // 2 for train in trains(lab)][-12:] == [
        b.length for b in run.blocks for _ in b.photons
    ]


def test_a_handle_that_is_fetched_too_early_or_a_trace_with_our_name_is_explained(tmp_path):
    class Early(Recording):
        set_up = Recording.begin_block
        begin_block = Apparatus.begin_block

    assert "Early must record its traces only in begin_block" in str(scan(make_lab(tmp_path), Early).error)
    clash = type("Clash", (Recording,), {"trace": "qsq_train_2"})
    assert "2 gates lasted 11.000 µs" in str(scan(make_lab(tmp_path), clash).error)


def test_a_missing_method_or_one_that_is_no_kernel_is_named(tmp_path):
    assert "Lab has no method gate" in refusal(tmp_path, type("Lab", (PlainLab,), {"gate": Apparatus.gate}))
    on_host = type("Lab", (PlainLab,), {"set_phase": lambda self, turns: None})
    assert "Lab.set_phase must be a method marked @kernel" in refusal(tmp_path, on_host)


@pytest.mark.parametrize("verdict", [bool, TBool])
def test_detect_must_not_return_a_verdict(tmp_path, verdict):
    class Lab(PlainLab):
        @kernel
        def detect(self) -> verdict:
            return True

    assert "Lab.detect must return the count" in refusal(tmp_path, Lab)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"bright_outcome": "dark"}, "Lab.bright_outcome must be 0 or 1"),
        ({"defaults": {"pi2_time": 1e-6}}, "does nothing without a kernel set_pi2_time"),
        ({"defaults": {"treshold": 4}}, "Lab.defaults has 'treshold'"),
        ({"set_frequency": HookedLab.set_frequency}, "Lab.set_frequency needs a value to start from"),
        ({"build": lambda self: self.setattr_argument("shots", NumberValue(1))}, "argument 'shots' already"),
        ({"build": lambda self: self.setattr_device("ttl99")}, "device ttl99 is missing"),
    ],
)
def test_a_wrong_declaration_is_named(tmp_path, members, message):
    assert message in refusal(tmp_path, type("Lab", (PlainLab,), members))


def test_shots_that_need_a_missing_hook_are_refused(tmp_path):
    class Ramsey(load_experiment("ScanSignal", PlainLab)):
        def protocol(self, settings):
            yield [Request("fringe", 2, 10, settings, ramsey_wait=1e-5)]

    assert "need a kernel PlainLab.set_phase" in str(make_lab(tmp_path).run(Ramsey).error)


class Unannotated(PlainLab):
    @kernel
    def detect(self):
        return self.pmt.fetch_count() > 3


class Narrow(PlainLab):
    def host_setup(self):
        self.end_mu = int32(0)

    @kernel
    def initialise(self):
        self.end_mu = now_mu()


class Mixed(PlainLab):
    def host_setup(self):
        self.beams = [self.cool, self.get_device("ttl3")]

    @kernel
    def rest(self):
        for beam in self.beams:
            beam.on()


class Forgetful(PlainLab):
    @kernel
    def gate(self):
        delay(self.gap)


class Argumentless(PlainLab):
    @kernel
    def set_phase(self):
        pass


@pytest.mark.artiq
@pytest.mark.parametrize(
    ("apparatus", "words"),
    [
        (Unannotated, ["Unannotated.detect does not compile", "int32"]),
        (Narrow, ["Narrow.initialise does not compile", "numpy.int64(0)"]),
        (Mixed, ["Mixed.rest does not compile", "devices of different classes"]),
        (Forgetful, ["Forgetful.gate does not compile", "set in build or host_setup", "'gap'"]),
        (Argumentless, ["Argumentless.set_phase does not compile", "turns"]),
    ],
)
def test_a_compiler_error_names_the_method_and_the_cause(apparatus, words, capsys):
    message = compile_error(apparatus)
    assert [word for word in words if word not in message] == [], message
    assert capsys.readouterr().err == ""


@pytest.mark.artiq
def test_counts_of_another_numeric_type_compile():
    class Wide(PlainLab):
        @kernel
        def detect(self):
            return int64(self.pmt.fetch_count())

    compile_first_kernel(load_experiment("CertifyGate", Wide), hardware())


@pytest.mark.artiq
@pytest.mark.parametrize("difference", ["sync_device", "proto_rev", "sw_device", "io_update_device"])
def test_cards_that_the_compiler_cannot_take_together_are_named_by_alias(difference):
    import artiq

    device_db = second_card(hardware(qsq_729="urukul1_ch1", sync=local("ttl", "TTLClockGen", channel=18)))
    card = device_db["urukul1_cpld"]["arguments"]
    if difference == "proto_rev" and artiq.__version__.startswith("8"):
        pytest.skip("ARTIQ 8 knows one revision")
    if difference == "sw_device":
        device_db["urukul1_ch1"]["arguments"]["sw_device"] = "ttl3"
    else:
        card[difference] = {"sync_device": "sync", "proto_rev": 8, "io_update_device": None}[difference]
    message = compile_error("raman", device_db, "InitDevices")
    assert "qsq_729" in message and difference in message, message


def test_a_constant_that_changes_in_a_pause_is_compiled_again_and_starts_a_new_certificate(tmp_path):
    class Lab(PlainLab):
        def host_setup(self):
            calls.append("setup")
            self.pulse = self.get_dataset("lab.pulse", archive=False)

        def host_cleanup(self):
            calls.append("cleanup")

    lab, calls = make_lab(tmp_path, trace=True, datasets={"lab.pulse": 5.1e-6}), []
    visit(lab, 2.4, lambda: None)
    visit(lab, 3.0, lambda: lab.datasets.update({"lab.pulse": 5e-6}))
    run = stored(lab.run(load_experiment("CertifyGate", Lab), {"shots": 1200, "seed": 1}).check())
    assert calls == ["setup", "cleanup"] * 3 and lab.crate.compilations == 2
    (change,) = run.extras["settings_changes"]
    assert (run.apparatus["constants"]["pulse"], change["constants"]["pulse"]) == (5.1e-6, 5e-6)
    assert (
        {block.stage for block in run.blocks[change["first_block"] :]}
        == {run.headline.stage}
        == {"certify 2"}
    )
    pulses = np.array([train[1] - train[0] for train in trains(lab) if len(train)])
    assert (pulses[0], pulses[-1]) == (5100, 5000) and sum(kept(run).values()) <= 1200
