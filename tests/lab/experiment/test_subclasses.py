"""A lab's subclass of an experiment, under any name, is analysed, reported and listed as its parent is."""

import json

from click.testing import CliRunner
from simlab import make_lab

from qsq_core.cli import main
from qsq_core.lab import QsqExperiment, Recalibration, load_experiment

OUT_OF_REACH = {"target_fidelity": 0.99999, "shots": 300, "candidates": 0}


def qsq(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def renamed(parent, name):
    return type(name, (load_experiment(parent),), {})


def test_a_renamed_cycle_that_is_out_of_specification_fails_and_is_listed(tmp_path):
    path = make_lab(tmp_path, seed=1).run(renamed("Recalibrate", "TrapB"), OUT_OF_REACH).check().path
    assert "TrapB" in path.name
    analysis, history = qsq("analyze", path), qsq("history", tmp_path)
    assert analysis.exit_code == 1
    assert analysis.stdout.startswith("Out of specification") and "Out of specification" in history.stdout


def test_a_cycle_in_an_experiment_with_no_arguments_is_a_cycle_too(tmp_path):
    class Own(QsqExperiment):
        def protocol(self, settings):
            yield from Recalibration(**OUT_OF_REACH).measure(self, settings)

    cycle = json.loads(qsq("analyze", make_lab(tmp_path, seed=1).run(Own).check().path, "--json").stdout)[
        "cycle"
    ]
    assert (cycle["outcome"], cycle["target"]) == ("out_of_spec", 0.99999)


def test_a_renamed_certification_withdraws_the_verdict_in_the_history(tmp_path):
    lab = make_lab(tmp_path, seed=1)
    lab.run(renamed("Recalibrate", "TrapB"), {"target_fidelity": 0.995, "shots": 1000}).check()
    assert qsq("history", tmp_path).exit_code == 0
    later = json.loads(lab.datasets["qsq.calibration"])["verdict"]["time"] + 60
    weaker = make_lab(tmp_path, seed=2, datasets=lab.datasets.persistent, start_time=later, pi2_time=5.8e-6)
    weaker.run(renamed("CertifyGate", "Check"), {"shots": 2000, "seed": 1}).check()
    assert qsq("history", tmp_path).stdout.startswith("Not valid. Check")


def test_a_renamed_sweep_gives_its_recommendation(tmp_path):
    lab = make_lab(tmp_path, seed=1)
    path = lab.run(renamed("SweepDetection", "Windows"), {"shots": 2000}).check().path
    live, offline = json.loads(lab.datasets["qsq.sweep"]), json.loads(qsq("analyze", path, "--json").stdout)
    assert live["recommendation"] and offline["sweep"]["recommendation"] == live["recommendation"]


def test_a_name_alone_makes_no_cycle(tmp_path):
    path = make_lab(tmp_path, seed=1).run(renamed("CertifyGate", "Recalibrate"), {"shots": 500}).check().path
    assert qsq("analyze", path).stdout.startswith("Certified")
