import math
import runpy

import pytest
from paths import ROOT
from simlab import make_lab
from timeline import stored


def test_another_platform_gets_a_tight_and_true_certificate(capsys):
    results = runpy.run_path(str(ROOT / "examples" / "other_platform.py"))
    certificate, robust = results["certificate"], results["robust"]
    # The least that a channel with the example's eigenvalue can have.
    fidelity = 1 / 3 + 0.9995 * (1 + math.cos(0.002)) / 3
    assert certificate.status == "certified"
    assert 1 < (1 - certificate.fidelity_lower_bound) / (1 - fidelity) < 1.5
    assert robust.status == "certified" and 0.997 < robust.fidelity_lower_bound < fidelity
    assert str(certificate) in capsys.readouterr().out


def test_a_lab_s_own_experiment_certifies_three_pulse_times(tmp_path):
    lab = make_lab(tmp_path)
    experiment = runpy.run_path(ROOT / "examples/pulse_times.py")["CertifyPulseTimes"]
    outcome = lab.run(experiment, {"seed": 1, "shots": 1500}).check()
    times, bounds = zip(*outcome.datasets["fidelity_against_pulse_time"], strict=True)
    assert times == pytest.approx([4.95e-6, 5e-6, 5.05e-6])
    truths = [entry.true_fidelity for entry in stored(outcome).certifications]
    assert all(0.99 < bound <= truth for bound, truth in zip(bounds, truths, strict=True))
    assert max(truths) == truths[1]
