"""The examples that a lab copies go through ARTIQ's compiler and drivers."""

import pytest
from paths import ROOT
from real_crate import TARGETS, compile_first_kernel, hardware, local, second_card

from qsq_core.cli._apparatus import chosen_apparatus
from qsq_core.lab import load_experiment

pytestmark = pytest.mark.artiq

EXAMPLES = {"two_tones.py": "TwoTones", "camera.py": "Camera", "ndscan_fragment.py": "OpticalQubit"}


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("file", sorted(path.name for path in (ROOT / "examples/apparatus").glob("*.py")))
def test_an_example_compiles(file, target, capsys):
    if "ndscan" in file:
        pytest.importorskip("ndscan")
    wiring = {"cpld_device": "urukul1_cpld", "sw_device": "ttl_urukul1_sw0"}
    device_db = second_card(hardware(target), refclk=100e6) | {
        "ad9912_ch0": local("ad9912", "AD9912", pll_n=10, chip_select=4, **wiring),
        "grabber0": local("grabber", "Grabber", channel_base=40),
    }
    apparatus = chosen_apparatus(f"{ROOT / 'examples/apparatus' / file}:{EXAMPLES[file]}")
    compile_first_kernel(load_experiment("CertifyGate", apparatus), device_db)
    assert capsys.readouterr().err == "", "the compiler gave a warning"
