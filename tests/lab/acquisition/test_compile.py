"""Every kernel goes through ARTIQ's compiler and drivers. The core's host is None, so nothing connects."""

import ast
import json
import re
import socket
from pathlib import Path

import pytest
from paths import ROOT

import qsq_core.lab

pytestmark = pytest.mark.artiq

EXPERIMENT_FILES = sorted((ROOT / "repository").glob("*.py"))
COUNTERS = {"EdgeCounter": "ttl0_counter", "TTLInOut": "ttl0"}


class KernelFound(BaseException):
    """Ends an experiment at its first kernel."""


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a connection was attempted"))


def first_kernel(file, target, pmt, edit=lambda device_db: None):
    """Run the experiment in `file` on the hardware device_db, up to the compiler's door."""
    from artiq.frontend.artiq_run import DummyCCB, DummyScheduler
    from artiq.language.environment import ProcessArgumentManager
    from artiq.master.databases import DeviceDB
    from artiq.master.worker_db import DatasetManager, DeviceManager
    from artiq.tools import file_import, get_experiment

    class NoDatasets:
        def get(self, key):
            raise KeyError(key)

        def update(self, change):
            pass

    def stop(function, args, kwargs, *_, **__):
        raise KernelFound(function, args, kwargs)

    database = DeviceDB(str(Path(qsq_core.lab.__file__).parent / "apparatus/_hardware_device_db.py"))
    database.get_device_db()["core"]["arguments"].update(host=None, target=target)
    database.get_device_db()["qsq_pmt"] = pmt
    edit(database.get_device_db())
    devices = DeviceManager(database, {"scheduler": DummyScheduler(), "ccb": DummyCCB()})
    core = devices.get("core")
    core.compile = stop
    managers = (devices, DatasetManager(NoDatasets()), ProcessArgumentManager({}), {})
    experiment = get_experiment(file_import(str(file)))(managers)
    experiment.prepare()
    with pytest.raises(KernelFound) as found:
        experiment.run()
    del core.compile
    return core, *found.value.args


def kernels_in(files):
    return {
        f"{owner.name}.{method.name}"
        for file in files
        for owner in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(owner, ast.ClassDef)
        for method in owner.body
        if any(ast.unparse(mark).startswith("kernel") for mark in getattr(method, "decorator_list", ()))
    }


@pytest.mark.parametrize("target", ["rv32g", "rv32ima", "cortexa9"])
def test_every_kernel_of_every_experiment_compiles(target, monkeypatch, capsys):
    from artiq.coredevice.core import Stitcher

    compiled = set()
    quote = Stitcher._quote_embedded_function

    def noting(self, function, *args, **kwargs):
        compiled.add(getattr(function, "host_function", function).__qualname__)
        return quote(self, function, *args, **kwargs)

    monkeypatch.setattr(Stitcher, "_quote_embedded_function", noting)
    for pmt in COUNTERS.values():
        # Experiments share their kernels, and nothing of an experiment is compiled in.
        found = [first_kernel(file, target, pmt) for file in EXPERIMENT_FILES]
        for core, function, args, kwargs in {entry[1].__qualname__: entry for entry in found}.values():
            library = core.compile(function, args, kwargs)[1]
            assert library.startswith(b"\x7fELF")
    assert capsys.readouterr().err == "", "the compiler gave a warning"
    written = kernels_in([*EXPERIMENT_FILES, *Path(qsq_core.lab.__file__).parent.rglob("*.py")])
    assert "Sequence.pump" in written
    assert written <= compiled


def test_the_kernels_compile_for_another_wiring():
    def rewire(device_db):
        """The 729 nm DDS on a second card, and a beam on a bidirectional TTL."""
        for number, name in enumerate([name for name in device_db if "urukul0" in name], 100):
            entry = json.loads(json.dumps(device_db[name]).replace("urukul0", "urukul1"))
            if "channel" in entry["arguments"]:
                entry["arguments"]["channel"] = number
            device_db[name.replace("urukul0", "urukul1")] = entry
        device_db.update(qsq_729="urukul1_ch3", qsq_pump_397="ttl3")

    for name in ("certify_gate.py", "init_devices.py"):
        core, function, args, kwargs = first_kernel(ROOT / "repository" / name, "rv32g", "ttl0", rewire)
        assert core.compile(function, args, kwargs)[1].startswith(b"\x7fELF")


def test_the_kernels_compile_for_a_synchronised_card_with_the_older_cpld_code():
    import artiq

    from qsq_core.lab.apparatus._hardware_device_db import local

    def rewire(device_db):
        device_db["sync"] = local("ttl", "TTLClockGen", channel=18, acc_width=4)
        device_db["eeprom"] = local("kasli_i2c", "KasliEEPROM", port="EEM1")
        device_db["i2c_switch0"] = local("i2c", "I2CSwitch", address=0xE0)
        device_db["i2c_switch1"] = local("i2c", "I2CSwitch", address=0xE2)
        device_db["urukul0_cpld"]["arguments"]["sync_device"] = "sync"
        if not artiq.__version__.startswith("8"):
            device_db["urukul0_cpld"]["arguments"]["proto_rev"] = 8
        for channel in range(4):
            place = f"eeprom:{64 + 4 * channel}"
            device_db[f"urukul0_ch{channel}"]["arguments"].update(
                sync_delay_seed=place, io_update_delay=place
            )

    for name in ("certify_gate.py", "init_devices.py"):
        core, function, args, kwargs = first_kernel(ROOT / "repository" / name, "cortexa9", "ttl0", rewire)
        assert core.compile(function, args, kwargs)[1].startswith(b"\x7fELF")


def test_the_kernel_that_restores_cooling_after_an_interrupt_compiles():
    core, serve, _, _ = first_kernel(ROOT / "repository/certify_gate.py", "rv32g", "ttl0")
    assert core.compile(serve.__self__.rest, (), {})[1].startswith(b"\x7fELF")


def test_the_manuals_idle_kernel_compiles_without_rpc(tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/lab-setup.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "idle.py").write_text(next(text for text in examples if "class Idle" in text))
    core, function, args, kwargs = first_kernel(tmp_path / "idle.py", "rv32g", "ttl0")
    embedded = core.compile(function, args, kwargs, attribute_writeback=False, print_as_rpc=False)[0]
    assert not embedded.has_rpc()
