"""A gate is judged by the events that it sends, on the simulated drivers and on ARTIQ's own."""

from types import SimpleNamespace

import numpy as np
import pytest
from real_crate import hardware
from simlab import make_lab

# isort: split
from artiq.experiment import at_mu, delay, kernel, now_mu, parallel
from hooked_lab import HookedLab
from numpy import int32, int64

from qsq_core import InputError
from qsq_core.base import load_device_db
from qsq_core.lab import load_experiment
from qsq_core.lab.apparatus import vet_replay
from qsq_core.lab.experiment._apparatus import open_apparatus
from qsq_core.sim.host import Host

CONTINUOUS, ABSOLUTE, TRACKING = range(3)


@pytest.fixture(params=["simulated", pytest.param("real", marks=pytest.mark.artiq)])
def judge(request, tmp_path, caplog):
    """Gives the refusal, or "" for an apparatus that was followed to the end and accepted."""

    def judge(apparatus, words=False):
        host = Host(hardware() if request.param == "real" else load_device_db(), tmp_path)
        with host.at_desk(load_experiment("CertifyGate", apparatus), {}) as built:
            open_apparatus(built.experiment.harness)
            try:
                vet_replay(built.experiment.harness, built.experiment.read_settings(), words)
            except InputError as error:
                return str(error)
        return caplog.text

    return judge


class Lab(HookedLab):
    def build(self):
        super().build()
        self.mode, self.start_mu, self.turns = CONTINUOUS, int64(0), 0.0
        self.write = self.raman.set
        self.setattr_device("core_dma")

    @kernel
    def pulse_in(self, mode):
        self.raman.set(self.frequency, 0.0, 0.5, mode)
        HookedLab.gate(self)


def lab(**kernels):
    return type("Lab", (Lab,), {name: kernel(body) for name, body in kernels.items()})


def start_of_shot(self):
    self.start_mu = now_mu()


def track_after_a_read_back(self):
    self.raman.init()
    self.raman.set_phase_mode(TRACKING)


def advance(self):
    self.turns += 0.01
    self.raman.set(self.frequency, self.turns)


def survive_an_underflow(self):
    try:
        HookedLab.gate(self)
    except ValueError:
        self.core.break_realtime()


def side_by_side(self):
    with parallel:
        self.sigma.pulse(np.sqrt(25e-12))
        self.raman.sw.pulse_mu(np.int64(5000))


def wait_for_ever(self):
    while self.turns == 0.0:
        self.core.seconds_to_mu(1.0)
    self.raman.set_phase_mode(TRACKING)


FROZEN = {
    "tracking": lab(gate=lambda self: self.pulse_in(TRACKING)),
    "a reference time": lab(gate=lambda self: self.raman.set(90.5e6, 0.0, 0.5, ABSOLUTE, int64(0))),
    "the start of the shot": lab(
        initialise=start_of_shot, gate=lambda self: self.raman.set(90.5e6, 0.0, 0.5, ABSOLUTE, self.start_mu)
    ),
    "its own sum": lab(gate=lambda self: self.raman.set_mu(1 << 28, int32(now_mu() * 77 >> 8) & 0xFFFF)),
    "a bound method": lab(gate=lambda self: self.write(self.frequency, phase_mode=TRACKING)),
    "a base class": lab(gate=lambda self: Lab.pulse_in(self, TRACKING)),
    "a mode from set_up": lab(set_up=track_after_a_read_back, gate=lambda self: self.raman.set(90.5e6)),
    "a mode from initialise": lab(
        initialise=lambda self: self.raman.set_phase_mode(TRACKING), gate=lambda self: self.raman.set(90.5e6)
    ),
    "a phase that advances": lab(gate=advance),
    "a slower clock": lab(gate=lambda self: (at_mu(now_mu() + 320 - now_mu() % 320), self.sigma.on())),
}
SOUND = {
    "continuous": lab(gate=lambda self: self.pulse_in(CONTINUOUS)),
    "absolute": lab(gate=lambda self: self.pulse_in(ABSOLUTE)),
    "its own start": lab(gate=lambda self: self.raman.set(90.5e6, 0.0, 0.5, TRACKING, now_mu())),
    "a branch that is not taken": lab(gate=lambda self: self.pulse_in(TRACKING if self.mode else CONTINUOUS)),
    "another tone tracks": lab(
        initialise=lambda self: self.red.set(2e8, phase_mode=TRACKING), gate=lambda self: self.pulse_in(0)
    ),
    "a handler": lab(gate=survive_an_underflow),
    "parallel": lab(gate=side_by_side),
    "raman": "raman",
    "optical": "optical",
}


@pytest.mark.parametrize("kind", FROZEN)
def test_what_depends_on_the_clock_is_left_to_the_cpu(judge, kind):
    assert "DMA would freeze that. Set replay = False in Lab" in judge(FROZEN[kind])
    assert judge(type("Played", (FROZEN[kind],), {"replay": False})) == ""


@pytest.mark.parametrize("kind", SOUND)
@pytest.mark.parametrize("words", [False, True])
def test_what_sends_the_same_events_every_time_is_replayed(judge, kind, words):
    assert judge(SOUND[kind], words) == ""


@pytest.mark.parametrize(
    "hook",
    [
        {"set_phase": lambda self, turns: self.raman.set(self.frequency, turns, 0.5, TRACKING)},
        {"set_phase": lambda self, turns: self.raman.set(self.frequency, turns, 0.5, ABSOLUTE, int64(0))},
        {"gate_pulse": lambda self: self.pulse_in(TRACKING)},
    ],
)
def test_the_hooks_of_a_word_are_judged_for_words_alone(judge, hook):
    assert judge(lab(**hook)) == ""
    assert f"Lab.{next(iter(hook))} sets a DDS in tracking" in judge(lab(**hook), words=True)


@pytest.mark.parametrize(
    ("gate", "reason"),
    [
        (lambda self: self.pmt.fetch_count(), "reads an input"),
        (lambda self: self.core_dma.playback("pulse"), "plays a DMA trace"),
        (lambda self: self.core.break_realtime(), "calls break_realtime"),
    ],
)
def test_what_a_trace_cannot_hold_is_named(judge, gate, reason):
    assert f"Lab.gate {reason}" in judge(lab(gate=gate))


def test_a_phase_mode_that_cannot_be_followed_is_not_trusted(judge):
    waits = lab(set_up=wait_for_ever, gate=lambda self: self.raman.set(90.5e6))
    assert "cannot be followed on the host" in judge(waits)


def test_a_rehearsal_makes_no_rpc_and_changes_nothing(judge):
    calls, seen = [], SimpleNamespace()

    class Busy(Lab):
        def host_setup(self):
            seen.lab, self.counts = self, [0]

        def move_the_stage(self):
            calls.append("moved")

        @kernel
        def set_up(self):
            self.move_the_stage()
            self.counts[0] += 1
            self.red.set_phase_mode(TRACKING)
            delay(1e-6)

    assert judge(Busy) == "" and calls == []
    assert (seen.lab.counts, seen.lab.frequency, seen.lab.red.phase_mode) == ([0], 0.0, CONTINUOUS)


def test_a_run_of_words_is_refused_before_its_first_word(tmp_path):
    tracks = lab(set_phase=lambda self, turns: self.raman.set(self.frequency, turns, 0.5, TRACKING))
    outcome = make_lab(tmp_path).run(load_experiment("CertifyGateSet", tracks))
    assert "replay = False" in str(outcome.error) and not outcome.experiment.recorder.blocks
