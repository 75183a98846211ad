"""The examples that a lab copies go through ARTIQ's compiler and drivers."""

from types import SimpleNamespace

import pytest
from paths import ROOT
from real_crate import TARGETS, compile_first_kernel, hardware, local, managers, second_card

from qsq_core.cli._apparatus import chosen_apparatus
from qsq_core.lab import load_experiment

pytestmark = pytest.mark.artiq

EXAMPLES = {
    "two_tones.py": "TwoTones",
    "camera.py": "Camera",
    "ndscan_fragment.py": "OpticalQubit",
    "grabber_ions.py": "GrabberIons",
    "host_camera.py": "HostCamera",
}


class IdleCamera:
    def __init__(self, devices):
        self.discard_frames = self.await_triggers = lambda: None


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("file", sorted(path.name for path in (ROOT / "examples/apparatus").glob("*.py")))
def test_an_example_compiles(file, target, capsys, caplog):
    if "ndscan" in file:
        pytest.importorskip("ndscan")
    wiring = {"cpld_device": "urukul1_cpld", "sw_device": "ttl_urukul1_sw0"}
    device_db = second_card(hardware(target), refclk=100e6) | {
        "ad9912_ch0": local("ad9912", "AD9912", pll_n=10, chip_select=4, **wiring),
        "grabber0": local("grabber", "Grabber", channel_base=40),
        "camera": {"type": "local", "module": __name__, "class": "IdleCamera"},
    }
    apparatus = chosen_apparatus(f"{ROOT / 'examples/apparatus' / file}:{EXAMPLES[file]}")
    compile_first_kernel(load_experiment("CertifyGate", apparatus), device_db)
    assert capsys.readouterr().err == "", "the compiler gave a warning"
    assert "rehearsed" not in caplog.text


def test_the_tracking_gate_reads_its_update_delay_from_the_eeprom():
    """The driver holds 0 until it has read the EEPROM, and a run does not initialise the DDS."""
    device_db = hardware(
        grabber0=local("grabber", "Grabber", channel_base=40),
        eeprom=local("kasli_i2c", "KasliEEPROM", port="EEM1"),
        i2c_switch0=local("i2c", "I2CSwitch", address=0xE0),
        i2c_switch1=local("i2c", "I2CSwitch", address=0xE2),
    )
    device_db["urukul0_ch1"]["arguments"].update(sync_delay_seed="eeprom:68", io_update_delay="eeprom:68")
    kind = chosen_apparatus(f"{ROOT / 'examples/apparatus/camera.py'}:Camera")
    compile_first_kernel(load_experiment("CertifyGate", kind), device_db)

    camera = kind(managers(device_db))
    camera.core = camera.get_device("core")
    camera.core.run = lambda kernel, args, kwargs: kernel.artiq_embedded.function(*args, **kwargs)
    camera.drive.sync_data.eeprom_device = SimpleNamespace(read_i32={68: 0x0C03_0000}.get)
    camera.set_up()
    assert camera.drive.sync_data.io_update_delay == 3
