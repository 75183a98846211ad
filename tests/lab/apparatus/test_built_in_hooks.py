"""Each hook of each built-in ion acts on the simulated ion, when a subclass calls it as a lab would."""

import numpy as np
import pytest
from simlab import make_lab
from timeline import COOLING, edges, light, stored

# isort: split
from artiq.experiment import kernel

from qsq_core.lab import Request, load_experiment
from qsq_core.lab.apparatus import DdsFault
from qsq_core.lab.apparatus.calcium import Optical, Raman

SHOTS = 100


class Ion:
    def __init__(self, folder, qubit):
        self.folder, self.qubit = folder, qubit
        self.built_in = {"raman": Raman, "optical": Optical}[qubit]
        self.beam = {"raman": "raman", "optical": "729"}[qubit]

    def play(self, length, hooks=None, request=None, **crate):
        """The blocks of an apparatus that has `hooks` in place of the built-in's own."""
        kind = type("Lab", (self.built_in,), {name: kernel(body) for name, body in (hooks or {}).items()})

        class Play(load_experiment("ScanSignal", kind)):
            def protocol(self, settings):
                yield [Request("play", length, SHOTS, settings, **(request or {}))]

        self.lab = make_lab(self.folder, qubit=self.qubit, seed=1, trace=True, **crate)
        return stored(self.lab.run(Play, {"seed": 1}).check()).blocks

    def ones(self, *arguments, **keywords):
        return sum(block.ones for block in self.play(*arguments, **keywords)) / SHOTS

    def scaled(self, hook, factor=1.0, offset=0.0):
        inherited = getattr(self.built_in, hook)
        return {hook: lambda apparatus, value: inherited(apparatus, value * factor + offset)}


@pytest.fixture(params=["raman", "optical"])
def ion(request, tmp_path):
    return Ion(tmp_path, request.param)


@pytest.mark.parametrize(("length", "ones"), [(0, 0), (1, 0.5), (2, 1)])
def test_the_required_hooks_prepare_turn_and_read_the_qubit_and_leave_it_cooled(ion, length, ones):
    assert ion.ones(length) == pytest.approx(ones, abs=0.12) and light(ion.lab) == COOLING


@pytest.mark.parametrize(
    ("hook", "change"),
    [("set_pi2_time", {"factor": 2}), ("set_amplitude", {"factor": 0}), ("set_frequency", {"offset": 2e6})],
)
def test_a_hook_that_takes_a_setting_changes_the_gate(ion, hook, change):
    assert ion.ones(2, ion.scaled(hook, **change)) < 0.05


def test_set_detection_window_changes_the_photons(ion):
    bright = 2 * ion.built_in.bright_outcome
    usual, doubled = (
        np.concatenate([block.photons for block in ion.play(bright, hooks)]).mean()
        for hooks in ({}, ion.scaled("set_detection_window", 2))
    )
    assert doubled / usual == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("turns", "ones"), [(0.0, 1), (0.25, 0.5), (0.5, 0)])
def test_set_phase_turns_the_axis_of_the_gates_that_follow(ion, turns, ones):
    def two_pulses(apparatus):
        apparatus.set_phase(0.0)
        apparatus.gate_pulse()
        apparatus.set_phase(turns)
        apparatus.gate_pulse()

    assert ion.ones(1, {"gate": two_pulses}) == pytest.approx(ones, abs=0.12)


def test_gate_pulse_leaves_out_the_gap(ion):
    ion.play(2, request={"ramsey_wait": 6e-6}, datasets={"qsq.gate_gap": 20e-6})
    assert list(np.diff(edges(ion.lab, ion.beam)[-4:])) == [5000, 6000, 5000]


def test_presence_sees_a_dark_ion_and_misses_a_lost_one(ion):
    dark = 2 - 2 * ion.built_in.bright_outcome
    blocks = ion.play(dark, outages={"ion": [[2.1, 2.5]]})
    assert sum(block.lost for block in blocks) == 1 and sum(block.bright for block in blocks) < 5


def test_initialise_bright_leaves_the_raman_qubit_bright(tmp_path):
    assert Ion(tmp_path, "raman").ones(0, request={"shelve": False}) > 0.95


def test_begin_block_sets_the_attenuator_and_set_up_keeps_those_of_others(ion):
    theirs = make_lab(ion.folder, qubit=ion.qubit).crate.attenuators[2:]
    assert ion.ones(2, datasets={"qsq.raman_attenuation": 31.5, "qsq.pump_cycles": 0}) < 0.2
    assert ion.lab.crate.attenuators[2:] == theirs


def test_verify_devices_finds_a_dds_that_was_never_initialised(ion):
    with pytest.raises(DdsFault):
        ion.play(2, dds_initialised=False)
