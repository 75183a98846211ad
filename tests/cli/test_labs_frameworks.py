"""Labs' own classes under the commands, and `qsq check --compile-only`."""

import json
import re
import select
import socket
import subprocess
import sys

import pytest
from artiq_master import HOST, Master, child_environment, write_master_folder
from click.testing import CliRunner
from paths import ROOT

from qsq_core.base import EXPERIMENTS
from qsq_core.cli import main

AWKWARD = ROOT / "tests/support/awkward_labs.py"
REAL = "from real_crate import hardware\ndevice_db = hardware()\n"
needs_artiq = pytest.mark.artiq


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "device_db.py").write_text(REAL)


def qsq(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def at_desk(apparatus, *words):
    return qsq("check", "--compile-only", "--device-db", "device_db.py", "--apparatus", apparatus, *words)


def said(result):
    return " ".join(result.output.split())


def own(tmp_path, body, bases="PlainLab"):
    """A file with the class Lab, whose body starts in line 5."""
    head = f"from artiq.experiment import *\nfrom plain_lab import PlainLab\n\nclass Lab({bases}):\n"
    (tmp_path / "lab.py").write_text(head + body, "utf-8")
    return "lab.py:Lab"


def store_t(path):
    from artiq.master.databases import DatasetDB

    database = DatasetDB(str(path))
    database.set("t", 5e-6, True, {"unit": "us"})
    database.save()
    database.close_db()


@needs_artiq
@pytest.mark.parametrize(
    "name",
    ["Plain", "ReadsDeviceDb", "ReadsDatasets", "AlsoAnExperiment", "HandlesUnderflow", "WrapsTheDriver"],
)
def test_a_labs_habits_do_not_stand_in_its_way(name, caplog):
    store_t("dataset_db.mdb")
    result = at_desk(f"{AWKWARD}:{name}")
    assert result.exit_code == 0 and f"{name}: the kernels compile" in result.stdout, result.output
    assert caplog.text == ""


@needs_artiq
def test_a_phase_from_the_clock_is_refused_at_the_desk_and_in_a_run():
    apparatus = f"{AWKWARD}:PhaseFromTheClock"
    for result, status in (at_desk(apparatus), 1), (qsq("run", "CertifyGate", "--apparatus", apparatus), 2):
        assert result.exit_code == status and "replay = False" in said(result)


@needs_artiq
def test_a_wrapped_error_shows_its_root_cause():
    line = AWKWARD.read_text("utf-8").splitlines().index('            {}["the real cause"]') + 1
    result = at_desk(f"{AWKWARD}:HidesTheCause")
    assert result.exit_code == 2 and f"KeyError: 'the real cause' ({AWKWARD}, line {line})" in result.stderr


@needs_artiq
@pytest.mark.parametrize(
    "edit", ["", "self.bind_param('t_half', self.setattr_param('t', FloatParam, '', 1))"]
)
def test_a_tunable_parameter_that_is_overridden_or_bound_is_named(tmp_path, edit):
    pytest.importorskip("ndscan")
    text = (ROOT / "tests/support/overridden_param.py").read_text("utf-8")
    (tmp_path / "ion.py").write_text(re.sub(r"self.override_param.*", edit or r"\g<0>", text))
    result = at_desk("ion.py:Ion")
    assert result.exit_code == 1 and "'t_half', which is overridden or bound" in said(result)


@pytest.mark.parametrize("method", ["build", "prepare", "host_setup"])
@pytest.mark.parametrize("command", [("check",), ("run", "ScanSignal")])
def test_an_error_in_any_of_a_labs_methods_shows_its_file_and_line(tmp_path, method, command):
    body = f"""\
    def {method}(self):
        try:
            1 / 0
        except Exception as error:
            raise RuntimeError("framework error") from error"""
    result = qsq(*command, "--apparatus", own(tmp_path, body))
    assert result.exit_code and "Traceback" not in result.output
    assert f"ZeroDivisionError: division by zero ({tmp_path / 'lab.py'}, line 7)" in said(result)


def test_an_error_in_a_file_shows_its_line(tmp_path):
    assert "lab.py, line 5)" in qsq("check", "--apparatus", own(tmp_path, "    x = 1 / 0")).stderr
    (tmp_path / "db.py").write_text("import json\njson.loads('{')")
    assert "db.py, line 2)" in qsq("check", "--device-db", "db.py").stderr


def test_build_runs_once_with_the_labs_own_devices_files_and_datasets(tmp_path):
    (tmp_path / "builds").write_text("")
    body = """\
    def build(self):
        from artiq.master.worker_db import DeviceError
        super().build()
        with open("builds", "a") as file:
            file.write("built")
        assert type(self.cool).__name__ == self.get_device_db()["ttl4"]["class"]
        assert (self.get_dataset("qsq.threshold"), self.get_dataset_metadata("qsq.threshold")) == (4, {})
        assert self.get_argument("needed", NumberValue()) == 7
        try:
            self.get_device("optional_camera")
        except DeviceError:
            pass"""
    words = ["lengths=0", "shots=10", "needed=7", "qsq.threshold=4", "--apparatus", own(tmp_path, body)]
    result = qsq("run", "ScanSignal", *words)
    assert result.exit_code == 0 and (tmp_path / "builds").read_text() == "built", result.output


def test_a_base_experiment_is_prepared_and_a_kernel_named_prepare_may_be_called(tmp_path):
    inherited = "    def prepare(self):\n        self.pulse = 5e-6"
    result = qsq(
        "check", "seed=1", "pulse=1e-5", "--apparatus", own(tmp_path, inherited, "PlainLab, EnvExperiment")
    )
    assert result.exit_code == 0, result.output
    called = (
        "    prepare = PlainLab.initialise\n    @kernel\n    def initialise(self):\n        self.prepare()"
    )
    assert qsq("run", "ScanSignal", "lengths=0", "--apparatus", own(tmp_path, called)).exit_code == 0


@pytest.mark.parametrize(
    "words", [(), pytest.param(("--compile-only", "--device-db", "device_db.py"), marks=needs_artiq)]
)
def test_the_manuals_example_reuses_a_labs_experiment(tmp_path, words):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/apparatus.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "reused.py").write_text(next(text for text in examples if "class Reused" in text), "utf-8")
    result = qsq("check", "seed=1", "duration=5.01e-6", "--apparatus", "reused.py:Reused", *words)
    assert result.exit_code == 0, result.output


@needs_artiq
def test_schedule_builds_with_the_masters_devices_and_datasets(tmp_path):
    with Master(write_master_folder(tmp_path / "master")) as master:
        address = ("--server", HOST, "--port", master.port)
        words = ("schedule", "window=00:00-00:01", "--apparatus", f"{AWKWARD}:ReadsDatasets", *address)
        assert "KeyError: 't'" in qsq(*words).stderr
        master.datasets.set("t", 5e-6, True, {"unit": "us"})
        assert "Submitted RID" in qsq(*words).stdout


@needs_artiq
def test_every_experiment_is_built_and_the_built_in_ion_compiles(tmp_path):
    assert json.loads(qsq("check", "--compile-only", "--json").stdout)["passed"]
    assert "CertifyGateSet" in EXPERIMENTS
    clash = "    def build(self):\n        super().build(); self.setattr_argument('alphabet', NumberValue(1))"
    assert "argument 'alphabet' already" in at_desk(own(tmp_path, clash)).stderr


@needs_artiq
def test_a_set_phase_that_does_not_compile_is_named(tmp_path):
    result = at_desk(
        own(tmp_path, "    @kernel\n    def set_phase(self, turns):\n        self.dds.set(turns)")
    )
    assert result.exit_code == 1 and "Lab.set_phase does not compile" in said(result)


def test_without_a_compiler_nothing_is_said_to_compile():
    result = qsq("check", "--compile-only", "--device-db", ROOT / "device_db.py")
    assert result.exit_code == 2 and "compiler" in result.stderr


# Like a framework, it starts its devices in host_setup: by a kernel, a controller and a dataset.
TALKATIVE = """\
    def build(self):
        super().build()
        self.setattr_device("core")
        self.wavemeter, self.shutter = self.get_device("wavemeter"), self.get_device("shutter")
    def host_setup(self):
        self.window = 1e-3 * self.wavemeter.reading()
        self.set_dataset("t", 0.0, persist=True)
        self.start()
    @kernel
    def start(self):
        self.core.reset()
    @kernel
    def set_up(self):
        self.shutter.open(1)"""
WATCHED = """
import atexit, sys
seen = []
def refuse(event, arguments):
    if event.startswith("socket."):
        seen.append(event)
        raise PermissionError(event)
sys.addaudithook(refuse)
atexit.register(lambda: print("sockets:", seen))
from qsq_core.cli import main
main()
"""


@needs_artiq
def test_compile_only_opens_no_socket_and_changes_no_dataset(tmp_path):
    store_t("dataset_db.mdb")
    stored = (tmp_path / "dataset_db.mdb").read_bytes()
    with socket.create_server((HOST, 0)) as core, socket.create_server((HOST, 0)) as controller:
        # ARTIQ's driver takes no port, so the default of its connection is moved to this test's own.
        (tmp_path / "device_db.py").write_text(f"""{REAL}
from artiq.coredevice.comm_kernel import CommKernel
CommKernel.__init__.__defaults__ = ({core.getsockname()[1]},)
device_db["core"]["arguments"]["host"] = {HOST!r}
device_db["wavemeter"] = {{"type": "controller", "host": {HOST!r}, "port": {controller.getsockname()[1]}}}
device_db["shutter"] = {{"type": "controller_aux_target", "controller": "wavemeter", "target_name": "a"}}
""")
        command = [sys.executable, "-c", WATCHED, "check", "--device-db", "device_db.py", "--apparatus"]
        desk, ion = (
            subprocess.run(
                [*command, own(tmp_path, TALKATIVE), *flag],
                capture_output=True, text=True, env=child_environment(), check=False,
            )
            for flag in (["--compile-only"], [])
        )  # fmt: skip
        assert select.select([core, controller], [], [], 0)[0] == []
    assert desk.returncode == 0 and "sockets: []" in desk.stdout, desk.stdout + desk.stderr
    assert "wavemeter, shutter" in desk.stdout and (tmp_path / "dataset_db.mdb").read_bytes() == stored
    assert "sockets: ['socket." in ion.stdout, "the hook must notice a check that does connect"


@needs_artiq
def test_a_driver_that_connects_by_itself_is_left_out(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    with socket.create_server((HOST, 0)) as listener:
        connect = f"socket.create_connection({listener.getsockname()})"
        (tmp_path / "lan_driver.py").write_text(f"import socket\ndef Synth(devices):\n    {connect}")
        entry = {"type": "local", "module": "lan_driver", "class": "Synth"}
        (tmp_path / "device_db.py").write_text(f"{REAL}device_db['synth'] = {entry}")
        body = f"""\
    def host_setup(self):
        self.get_device('synth').on()
        import socket; {connect}"""
        result = at_desk(own(tmp_path, body))
        assert select.select([listener], [], [], 0)[0] == []
        socket.create_connection(listener.getsockname()).close()
    assert (
        result.exit_code == 1 and "may use the network" in said(result) and "lab.py, line 7" in said(result)
    )
    assert "any call: synth" in said(result)
