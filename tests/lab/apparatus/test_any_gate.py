"""Gates and drives that the built-in ions do not have: composite pulses, and frequencies above a DDS's."""

import math
import re
from functools import reduce

import numpy as np
import pytest
from click.testing import CliRunner
from master_equation import exact_fidelity, exact_gate, exact_set_fidelity, exact_word
from paths import ROOT
from simlab import make_lab
from timeline import stored

# isort: split
from artiq.experiment import delay, kernel
from hooked_lab import HookedLab

import qsq_core
from qsq_core.cli import main
from qsq_core.lab import Settings, load_experiment
from qsq_core.theory.words import ALPHABETS

# BB1: each pulse's phase in turns, as the DDS rounds it, and its area in quarter turns.
PHI = round(math.acos(-1 / 8) / math.tau * 2**16) / 2**16
BB1 = ((PHI, 2), (3 * PHI, 4), (PHI, 2), (0.0, 1))


class Composite(HookedLab):
    defaults = HookedLab.defaults | {"pi2_time": 5.16e-6}

    def build(self):
        super().build()
        self.phase = 0.0

    @kernel
    def set_phase(self, turns):
        self.phase = turns

    @kernel
    def gate(self):
        for turns, quarters in BB1:
            self.raman.set(self.frequency, self.phase + turns, self.amplitude)
            delay(0.32e-6)
            self.raman.sw.pulse(quarters * self.pulse)


class Declared(HookedLab):
    plain_pulse = False


def exact_composite(lab, frequency):
    """The channel of the first gate in the crate's trace that another follows at once."""
    edges = [time for time, channel, _ in lab.crate.trace if channel == 11]
    first = next(at for at in range(len(edges)) if edges[at + 1] - edges[at] == 10_320)
    spans = np.diff(edges[first : first + 9]).reshape(4, 2) * 1e-9
    detuning = 90.5e6 - round(frequency * 2**32 / 1e9) * 1e9 / 2**32
    parts = [
        exact_word(exact_gate(pulse, gap, detuning), [math.tau * turns], [0])
        for (turns, _), (pulse, gap) in zip(BB1, spans, strict=True)
    ]
    return reduce(lambda total, part: part @ total, parts)


def test_the_truth_of_a_composite_gate_is_that_of_all_its_pulses(tmp_path):
    lab = make_lab(tmp_path, trace=True)
    scan = {"lengths": "0, 2, 6", "shots": 200, "seed": 1}
    run = stored(lab.run(load_experiment("ScanSignal", Composite), scan).check())
    assert run.true_fidelity == pytest.approx(exact_fidelity(exact_composite(lab, 90.5e6)), abs=1e-7)
    assert run.true_fidelity > 0.99


def test_words_of_a_composite_gate_get_their_truth_and_no_figure_in_hertz(tmp_path):
    lab = make_lab(tmp_path, trace=True, datasets={"qsq.raman_frequency": 90.501e6})
    arguments = {"seed": 1, "shots": 2000, "alphabet": "pulses"}
    path = lab.run(load_experiment("CertifyGateSet", Composite), arguments).check().path
    certificate = qsq_core.analyze(path)
    gate, axes = exact_composite(lab, 90.501e6), np.arange(4) * math.pi / 2
    exact = exact_set_fidelity(gate, axes, ALPHABETS["pulses"].letters)
    # The trace's first gate is in a train, whose gaps are a little shorter than a word's.
    assert 1 - certificate.simulation.true_fidelity == pytest.approx(1 - exact, rel=0.05)
    found = certificate.gate_set.estimates
    assert found.detuning is not None and found.detuning_hz is None
    assert "Hz" not in certificate.advice and "pulse area" not in certificate.advice


@pytest.mark.parametrize(
    ("apparatus", "is_plain"), [("raman", True), (HookedLab, True), (Composite, False), (Declared, False)]
)
def test_only_a_plain_pulse_is_taken_for_one(tmp_path, apparatus, is_plain):
    scan = {"lengths": "2", "shots": 10}
    experiment = make_lab(tmp_path).run(load_experiment("ScanSignal", apparatus), scan).check().experiment
    assert experiment.harness.plays_plain_pulse is is_plain


@pytest.mark.parametrize("hertz", [467e6 + 0.25, 12_642_812_118.5, 20e9 - 1])
def test_a_drive_of_up_to_20_ghz_reaches_its_hook_and_the_file_to_better_than_a_hertz(tmp_path, hertz):
    given = []

    class Mixed(HookedLab):
        def note(self, value):
            given.append(value)

        @kernel
        def set_frequency(self, value):
            self.note(value)
            self.frequency = 90.5e6 + (value - hertz)

    lab = make_lab(tmp_path, datasets={"qsq.raman_frequency": hertz})
    scan = {"lengths": "2", "shots": 50}
    run = stored(lab.run(load_experiment("ScanSignal", Mixed), scan).check())
    assert given[-1] == pytest.approx(hertz, abs=1e-3) and run.blocks[0].raman_frequency == hertz
    assert next(block.ones for block in run.blocks if block.length == 2) > 45
    (change,) = Settings(raman_frequency=hertz).differences(Settings(raman_frequency=hertz + 1))
    before, after = map(float, re.findall(r"([\d.]+) MHz", change))
    assert after - before == pytest.approx(1e-6, rel=0.01)


def test_a_built_in_ion_refuses_what_its_dds_cannot_give_before_any_pulse(tmp_path):
    lab = make_lab(tmp_path, datasets={"qsq.raman_frequency": 467e6})
    error = lab.run("CertifyGate").error
    assert isinstance(error, qsq_core.InputError) and "400 MHz" in str(error)
    assert lab.crate.launches == 0


def test_the_manuals_first_apparatus_passes_the_check(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/apparatus.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "my_lab.py").write_text(example[1], "utf-8")
    result = CliRunner().invoke(main, ["check", "seed=1", "--apparatus", f"{tmp_path / 'my_lab.py'}:MyLab"])
    assert result.exit_code == 0, result.output
