"""A lab's own apparatus under a real artiq_master, from `qsq init` to `qsq rollback`."""

import json
import subprocess

import pytest
from artiq_master import HOST, Master, child_environment, qsq_command
from paths import ROOT

import qsq_core
from qsq_core.base import EXPERIMENTS
from qsq_core.data.record import Cycle, read_hdf5

pytestmark = pytest.mark.artiq


def master_for(folder, apparatus):
    command = qsq_command("init", folder, "--apparatus", ROOT / "tests/support" / apparatus)
    subprocess.run(command, check=True, capture_output=True, env=child_environment())
    return Master(folder)


def test_five_methods_are_checked_and_certified_with_their_argument_in_the_dashboard(tmp_path):
    with master_for(tmp_path, "plain_lab.py:PlainLab") as master:
        listed = master.experiment_list()
        assert sorted(listed) == sorted(EXPERIMENTS) and master.log.strip() == "ARTIQ master is now ready."
        assert listed["CertifyGate"]["arginfo"]["pulse"][1] == "Apparatus"

        master.result(master.submit("check_apparatus.py", "CheckApparatus", {"pulse": 10e-6, "seed": 1}))
        assert (
            "PlainLab.gate must turn the qubit by π/2" in json.loads(master.dataset("qsq.check"))["verdict"]
        )
        master.wait_for_log("far from π/2")
        assert "Traceback" not in master.log

        path = master.result(master.submit("certify_gate.py", "CertifyGate", {"shots": 1500, "seed": 1}))
    certificate = qsq_core.analyze(path)
    assert certificate.status == "certified" and 0.99 < certificate.fidelity_lower_bound < 0.9996
    assert read_hdf5(path).apparatus["arguments"] == {"pulse": 5e-6}


def test_with_hooks_a_4_percent_area_error_is_tuned_and_qsq_rollback_undoes_that(tmp_path):
    with master_for(tmp_path, "hooked_lab.py:HookedLab") as master:
        master.experiment_list()
        master.result(master.submit("init_devices.py", "InitDevices"))
        assert master.dataset("qsq.pi2_time") == 5.2e-6 and master.dataset("qsq.shelve_time") is None
        # This lab's preparation and readout lose 3 % of the contrast, which is too much for the best 90 %.
        arguments = {"seed": 1, "trimmed_share": 0.25}
        path = master.result(master.submit("recalibrate.py", "Recalibrate", arguments))
        assert Cycle.of(read_hdf5(path)).outcome == "committed"
        assert master.dataset("qsq.pi2_time") == pytest.approx(5e-6, rel=1e-3)
        address = ("--server", HOST, "--port", master.port)
        assert (
            subprocess.run(qsq_command("status", *address), capture_output=True, check=False).returncode == 0
        )
        subprocess.run(qsq_command("rollback", *address), check=True, capture_output=True)
        assert master.dataset("qsq.pi2_time") == 5.2e-6
