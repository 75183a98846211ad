"""Every kernel goes through ARTIQ's compiler and drivers. The core's host is None, so nothing connects."""

import ast
import socket
from pathlib import Path

import pytest
from paths import ROOT
from real_crate import TARGETS, compile_first_kernel, hardware, local, managers, of_ions, second_card

import qsq_core.lab
from qsq_core.lab import load_experiment

pytestmark = pytest.mark.artiq


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a connection was attempted"))


def kernels_in(files):
    return {
        f"{owner.name}.{method.name}"
        for file in files
        for owner in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(owner, ast.ClassDef)
        for method in owner.body
        if any(ast.unparse(mark).startswith("kernel") for mark in getattr(method, "decorator_list", ()))
    }


@pytest.mark.parametrize("target", TARGETS)
def test_every_kernel_of_the_engine_and_the_built_in_ions_compiles(target, monkeypatch, capsys):
    from artiq.coredevice.core import Stitcher
    from hooked_lab import HookedLab
    from ions_lab import IonsLab
    from plain_lab import PlainLab

    class Played(HookedLab):
        replay = False

    compiled = set()
    quote = Stitcher._quote_embedded_function

    def noting(self, function, *args, **kwargs):
        compiled.add(getattr(function, "host_function", function).__qualname__)
        return quote(self, function, *args, **kwargs)

    monkeypatch.setattr(Stitcher, "_quote_embedded_function", noting)
    # Experiments share their kernel, and nothing of an experiment is compiled in.
    for name, apparatus, pmt, arguments in [
        ("CertifyGate", "raman", "ttl0_counter", {}),
        ("SweepDetection", "optical", "ttl0", {"line_trigger": True}),
        ("CertifyGateSet", "optical", "ttl0_counter", {}),
        ("ScanSignal", PlainLab, "ttl0_counter", {}),
        ("ScanSignal", Played, "ttl0_counter", {}),
        ("InitDevices", "raman", "ttl0", {}),
        ("InitDevices", "optical", "ttl0", {}),
    ]:
        # The cooling light comes from the Urukul, so that its tone is read back.
        cooling = {"qsq_cool_397": "ttl_urukul0_sw2"} if apparatus == "raman" else {}
        device_db = hardware(target, qsq_pmt=pmt, **cooling)
        compile_first_kernel(load_experiment(name, apparatus), device_db, arguments)
    for name, apparatus, addressed in [
        ("CertifyGateSet", "raman", False),
        ("CertifyGateSet", "optical", True),
        ("InitDevices", "raman", True),
        ("CertifyGateSet", type("PlayedIons", (IonsLab,), {"replay": False}), True),
    ]:
        compile_first_kernel(load_experiment(name, apparatus), hardware(target, **of_ions(3, addressed)))
    assert capsys.readouterr().err == "", "the compiler gave a warning"
    files = [file for file in Path(qsq_core.lab.__file__).parent.rglob("*.py") if file.stem != "_ndscan"]
    written = kernels_in(files)
    assert "CalciumIon.pump" in written
    assert written - compiled == {
        f"Apparatus.{name}" for name in ("rest", "initialise", "gate", "detect", "select")
    }


def test_the_kernels_compile_for_another_wiring():
    """The 729 nm DDS on a second card, and a beam on a bidirectional TTL."""
    for name in ("CertifyGate", "InitDevices"):
        device_db = second_card(hardware(qsq_729="urukul1_ch3", qsq_pump_397="ttl3", qsq_pmt="ttl0"))
        compile_first_kernel(load_experiment(name), device_db)


def test_the_kernels_compile_for_a_synchronised_card_with_the_older_cpld_code():
    import artiq

    device_db = hardware(
        "cortexa9",
        sync=local("ttl", "TTLClockGen", channel=18, acc_width=4),
        eeprom=local("kasli_i2c", "KasliEEPROM", port="EEM1"),
        i2c_switch0=local("i2c", "I2CSwitch", address=0xE0),
        i2c_switch1=local("i2c", "I2CSwitch", address=0xE2),
    )
    device_db["urukul0_cpld"]["arguments"]["sync_device"] = "sync"
    if not artiq.__version__.startswith("8"):
        device_db["urukul0_cpld"]["arguments"]["proto_rev"] = 8
    for channel in range(4):
        place = f"eeprom:{64 + 4 * channel}"
        device_db[f"urukul0_ch{channel}"]["arguments"].update(sync_delay_seed=place, io_update_delay=place)
    for name in ("CertifyGate", "InitDevices"):
        compile_first_kernel(load_experiment(name), device_db)


def test_the_kernel_that_restores_cooling_after_an_interrupt_compiles():
    core, serve, _ = compile_first_kernel(load_experiment("CertifyGate"), hardware())
    assert core.compile(serve.__self__.rest, (), {})[1].startswith(b"\x7fELF")


@pytest.mark.parametrize("aliases", [{}, {"qsq_pump_397": "ttl3", "qsq_cool_397": "ttl2"}])
def test_the_manuals_idle_kernel_compiles_without_rpc(aliases):
    from artiq.tools import file_import

    idle = file_import(str(ROOT / "examples/idle.py")).Idle(managers(hardware(**aliases)))
    embedded = idle.core.compile(idle.run, (), {}, attribute_writeback=False, print_as_rpc=False)[0]
    assert not embedded.has_rpc()
