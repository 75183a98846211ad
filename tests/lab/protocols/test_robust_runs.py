"""CertifyGate by the robust method, through the kernels."""

import json
import shutil

import pytest
from simlab import make_lab
from timeline import stored

import qsq_core

RUN = {"shots": 2000, "seed": 1}


def test_a_wandering_ion_is_certified_and_its_file_and_checkpoint_repeat_that(tmp_path):
    lab = make_lab(tmp_path, seed=1, wander=0.0014)
    lab.at(7.0, lambda: shutil.copy(next(tmp_path.glob("*.checkpoint")), tmp_path / "killed.jsonl"))
    outcome = lab.run("CertifyGate", RUN).check()
    live = json.loads(outcome.datasets["qsq.certificate"])
    assert qsq_core.analyze(outcome.path).to_dict() == live
    assert (live["status"], live["method"], live["shots"]) == ("certified", "robust", 2000)
    assert 0.998 < live["fidelity_lower_bound"] < live["simulation"]["true_fidelity"]

    killed = qsq_core.analyze(tmp_path / "killed.jsonl")
    assert killed.status == "certified" and "partial" in {caveat.code for caveat in killed.caveats}
    assert (
        killed.robust.shots < 1000
        and 0.99 < killed.fidelity_lower_bound < live["simulation"]["true_fidelity"]
    )


def test_lost_ions_and_underflows_count_as_wrong(tmp_path):
    lab = make_lab(tmp_path, seed=1, underflow_times=[6.0, 7.0], outages={"ion": [[8.0, 8.5]]})
    outcome = lab.run("CertifyGate", RUN).check()
    drawn = [block for block in stored(outcome).blocks if block.lengths is not None]
    certificate, lost = qsq_core.analyze(outcome.path), sum(block.lost for block in drawn)
    assert certificate.status == "certified" and lost == certificate.lost_shots >= 2
    assert certificate.robust.shots == sum(block.shots for block in drawn) + lost


def test_the_time_limit_holds_whatever_is_drawn(tmp_path):
    run = stored(make_lab(tmp_path).run("CertifyGate", RUN | {"max_time": 4.0}).check())
    budget = run.headline.budget
    spent = sum(budget.duration({n: 1}) for block in run.blocks for n in block.shot_lengths.tolist())
    assert 3.9 < spent <= 4.0


@pytest.mark.parametrize("last", ["certificate", "nonsense"])
def test_a_warm_start_uses_the_last_certificate_if_there_is_one(tmp_path, last):
    lab = make_lab(tmp_path, seed=1, datasets={"qsq.certificate": "{]"})
    if last == "certificate":
        lab.run("CertifyGate", RUN).check()
    outcome = lab.run("CertifyGate", {"shots": 1200, "seed": 2, "warm_start": True}).check()
    certificate = qsq_core.analyze(outcome.path)
    assert (certificate.shots - certificate.robust.shots < 150) == (last == "certificate")
