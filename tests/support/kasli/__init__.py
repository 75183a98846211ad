"""An emulated Kasli, which runs the very binary that ARTIQ compiles, with ARTIQ's own drivers.

Only the socket of ARTIQ's `CommKernel` is replaced, and nothing connects anywhere. The lanes, the ion and the
detectors are those of the simulated crate. This needs ARTIQ, and the extra `emulator`.

Not modelled: Kasli-SoC, caches, satellites, a second Urukul, and the errors that hardware only logs, which
are fatal here.
"""

from unittest import mock

from artiq.coredevice import comm_kernel, core
from simlab import make_lab

from kasli.board import Board
from kasli.firmware import ARTIQ, MIDDLE, Firmware

_DRIVERS = {
    "CoreDMA": "dma", "TTLOut": "ttl", "TTLInOut": "ttl", "EdgeCounter": "edge_counter",
    "SPIMaster": "spi2", "CPLD": "urukul", "AD9910": "ad9910",
}  # fmt: skip
# What ARTIQ's drivers need, and the simulated ones do not. These give the DDS a clock of 1 GHz.
_CLOCKS = {"CPLD": {"refclk": 125e6, "clk_sel": 2}, "AD9910": {"pll_n": 32}}


def make_kasli_lab(folder, *, target="rv32g", speed=MIDDLE, **lab_arguments):
    """Make a lab as `make_lab` does, but with ARTIQ's drivers. The Kasli is its `crate.firmware`."""
    lab = make_lab(folder, **lab_arguments)
    # Each version's driver expects the CPLD revision of the same number.
    lab.crate.firmware = Firmware(Board(lab.crate, lab.device_db, revision=ARTIQ), speed)
    for entry in lab.device_db.values():
        if isinstance(entry, dict) and entry["class"] in _DRIVERS:
            entry["module"] = f"artiq.coredevice.{_DRIVERS[entry['class']]}"
            entry["arguments"] |= _CLOCKS.get(entry["class"], {})
    lab.device_db["core"] |= {"module": __name__, "arguments": {"target": target}}
    return lab


class _Connection(comm_kernel.CommKernel):
    def __init__(self, firmware):
        super().__init__(host=None)
        self.firmware = firmware

    def open(self):
        if not hasattr(self, "socket"):
            with mock.patch.object(comm_kernel, "create_connection", return_value=self.firmware):
                super().open()


class Core(core.Core):
    """ARTIQ's own driver. It has the crate's clock, and its results are labelled as simulated."""

    def __init__(self, dmgr, target):
        super().__init__(dmgr, host=None, ref_period=1e-9, target=target)
        firmware = dmgr.get("simulated_crate").firmware
        self.comm = _Connection(firmware)
        self.unix_time, self.provenance = firmware.board.core.unix_time, firmware.board.core.provenance
