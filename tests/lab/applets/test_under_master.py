"""SweepDetection and all the applets against a real artiq_master, each applet in a process of its own."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
from artiq_master import HOST, Master, qsq_command, wait_for, write_master_folder

from qsq_core.lab.acquisition import APPLETS

pytestmark = pytest.mark.artiq

# Runs an applet as `python -m` would, and prints its caption after each update has been painted.
REPORTING = """
import runpy, sys
from qsq_core.lab.applets._frame import Applet

def refresh(self, original=Applet.refresh):
    original(self)
    self.grab()
    print("caption:", self.caption.text(), flush=True)

Applet.refresh = refresh
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


class AppletProcess:
    def __init__(self, stack, master, name):
        self.log = master.folder / f"{name}.log"
        command = [sys.executable, "-c", REPORTING, f"qsq_core.lab.applets.{name}", APPLETS[name][1]]
        command += [
            "--server",
            HOST,
            *(f"--port-{port}={master.ports[port]}" for port in ("notify", "control")),
        ]
        self.process = subprocess.Popen(
            command,
            env=os.environ | {"QT_QPA_PLATFORM": "offscreen", "PYTHONUTF8": "1"},
            stdout=stack.enter_context(self.log.open("w")),
            stderr=subprocess.STDOUT,
        )
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)

    def wait_until_it_shows(self, words):
        def shown():
            output = self.log.read_text(encoding="utf-8")
            assert self.process.poll() is None and "Traceback" not in output, output
            return words in output.rpartition("caption:")[2]

        try:
            wait_for(shown)
        except TimeoutError:
            pytest.fail(f"{self.log.stem} does not show {words!r}:\n{self.log.read_text(encoding='utf-8')}")


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    with Master(write_master_folder(tmp_path_factory.mktemp("master") / "lab")) as master:
        yield master


@pytest.fixture(scope="module")
def applets(master):
    with ExitStack() as stack:
        applets = {name: AppletProcess(stack, master, name) for name in APPLETS}
        for applet in applets.values():
            applet.wait_until_it_shows("Waiting for a run")
        yield applets


def test_a_sweep_runs_writes_its_calibration_and_is_shown(master, applets):
    argument = master.experiment_list()["SweepDetection"]["arginfo"]["windows"][0]
    assert (argument["ty"], argument["unit"]) == ("Scannable", "ms")
    windows = {"ty": "RangeScan", "start": 0.5e-3, "stop": 1.5e-3, "npoints": 2, "randomize": True, "seed": 1}
    arguments = {"windows": windows, "shots": 1600, "certify": True, "certify_shots": 600, "seed": 1}
    rid = master.submit("sweep_detection.py", "SweepDetection", arguments | {"write_calibration": True})
    analysis = subprocess.run(qsq_command("analyze", master.result(rid), "--json"), capture_output=True)
    sweep = json.loads(analysis.stdout)["sweep"]
    best = sweep["recommendation"]
    assert best == json.loads(master.dataset("qsq.sweep"))["recommendation"]
    assert master.dataset("qsq.detection_window") == best["window"]
    assert master.dataset("qsq.threshold") == best["threshold"]
    assert [item["window"] for item in sweep["certificates"]] == [0.5e-3, 1.5e-3]
    applets["sweep"].wait_until_it_shows(
        f"RID {rid} · Recommended readout: window {best['window'] * 1e3:g} ms"
    )
    applets["progress"].wait_until_it_shows("finished")


def test_the_applets_follow_a_run_and_outlive_edits_to_their_datasets(master, applets):
    master.result(rid := master.submit("certify_gate.py", "CertifyGate", {"shots": 600, "seed": 1}))
    for name, words in {"progress": "finished", "signal": "standard error", "histogram": "shots at"}.items():
        applets[name].wait_until_it_shows(f"SIMULATED · CertifyGate · RID {rid} · certify")
        applets[name].wait_until_it_shows(words)
    master.result(rid := master.submit("certify_gate_set.py", "CertifyGateSet", {"shots": 200, "seed": 1}))
    applets["words"].wait_until_it_shows(f"CertifyGateSet · RID {rid} · certify · ±1 standard error")
    master.result(master.submit("sweep_detection.py", "SweepDetection", {"shots": 400, "seed": 1}))
    master.result(master.submit("recalibrate.py", "Recalibrate", {"target_fidelity": 0.99, "seed": 1}))
    # This lab has one ion, so no run feeds the applet of several.
    master.datasets.set(APPLETS["ions"][1], json.dumps({"format": 1, "simulated": True, "wrong": []}))
    for name, applet in applets.items():
        key = APPLETS[name][1]
        good = master.dataset(key)
        for value, words in (([1, 2], "Cannot show"), (good, "SIMULATED"), (good[:40], "Cannot show")):
            master.datasets.set(key, value)
            applet.wait_until_it_shows(words)
        master.datasets.delete(key)
        applet.wait_until_it_shows("Waiting for a run")
