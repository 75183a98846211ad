"""The step of `qsq check` that sees whether `set_phase` turns the axis by what it is told."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from paths import ROOT

from qsq_core.cli import main
from qsq_core.sim.host import Host  # noqa: F401

# isort: split
from qsq_core.lab import ApparatusCheck, LabFault, Settings

HOOKED = (ROOT / "tests/support/hooked_lab.py").read_text("utf-8")
WRITE = "self.raman.set(self.frequency, turns, self.amplitude)"


@pytest.mark.parametrize(
    ("phase", "settings", "words"),
    [
        ("-turns", ["qsq.raman_frequency=90.51e6"], "is ready to certify"),
        ("0.0", [], "HookedLab.set_phase hardly turns the axis"),
        (
            "2 * turns",
            [],
            "HookedLab.set_phase turns the axis twice as far as it is told. Behind a double pass",
        ),
    ],
)
def test_a_faulty_hook_gets_one_message(tmp_path, monkeypatch, phase, settings, words):
    monkeypatch.chdir(tmp_path)
    assert WRITE in HOOKED
    (tmp_path / "turning.py").write_text(HOOKED.replace(WRITE, WRITE.replace("turns", phase)), "utf-8")
    command = ["check", "--json", "--apparatus", "turning.py:HookedLab", "seed=1", *settings]
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert words in json.loads(result.stdout)["verdict"] and result.exit_code == (0 if settings else 1)


def verdict(rng, factor, contrast, most_shift=math.tau):
    """On a fringe that a detuning has shifted."""
    shift, steps = rng.uniform(0, most_shift), ApparatusCheck()._turn_axis("Lab", Settings(), contrast)
    blocks = []
    for request in next(steps):
        chance = (1 + contrast * math.cos(math.tau * factor * request.circuit.phase + shift)) / 2
        blocks.append(SimpleNamespace(circuit=request.circuit, ones=rng.binomial(request.shots, chance)))
    with pytest.raises((StopIteration, LabFault)) as ending:
        steps.send(blocks)
    return str(ending.value) if ending.type is LabFault else "sound"


@pytest.mark.parametrize(
    ("factor", "contrast", "words"),
    [
        # The step before lets no lower contrast pass.
        (1, 0.5, "sound"),
        (-1, 1.0, "sound"),
        (0, 1.0, "hardly"),
        (2, 0.6, "twice"),
        (1 / math.tau, 0.9, "hardly"),
        (1.5, 0.9, "times as far"),
    ],
)
def test_neither_detuning_nor_poor_readout_changes_the_verdict(factor, contrast, words):
    rng = np.random.default_rng(4)
    assert all(words in verdict(rng, factor, contrast) for _ in range(15))


def test_a_halved_phase_is_found_near_resonance():
    """Far from it, half a period can pass for a whole one of half the height."""
    rng = np.random.default_rng(4)
    assert all("times as far" in verdict(rng, 0.5, 0.9, most_shift=0.3) for _ in range(15))
