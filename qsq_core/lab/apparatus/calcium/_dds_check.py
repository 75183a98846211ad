"""Reads a DDS back, because nothing else tells whether it plays what the record says.

A write takes several SPI transfers. If an underflow or the end of a kernel comes between them, the chip goes
on waiting for the rest, and misreads later writes with no error anywhere. The cure is a reset of the card's
serial ports, which also overwrites other users' switch bits, so that is left to InitDevices.
"""

from typing import Any

from artiq.experiment import delay_mu, kernel, rpc
from numpy import int32

from qsq_core.lab.apparatus import DdsFault

CFR2 = 1
_AMPLITUDE_FROM_PROFILE = 1 << 24  # off after power-up, and turned on by `AD9910.init`
_RAMP_GENERATOR = 1 << 19
_SETTLE_MU = 10_000


class DdsCheck:
    kernel_invariants = {"core", "dds"}  # noqa: RUF012

    def __init__(self, core: Any, dds: Any, alias: str) -> None:
        self.core = core
        self.dds = dds
        self.alias = alias

    @kernel
    def require(self, ftw: int32, asf: int32) -> None:
        if not self.takes(ftw, asf):
            self.refuse()

    @rpc
    def refuse(self) -> None:
        raise DdsFault(
            f"The DDS {self.alias} does not read back as it should. It was not initialised after power-up, "
            "another experiment left it in another mode or profile, or an underflow or a killed run cut "
            "a write short. Submit InitDevices. If that leaves the card alone, tick reset_running_cards, and "
            "submit it twice if it fails at first. If the fault stays, check device_db.py against the crate, "
            "and then switch the crate off and on."
        )

    @kernel
    def takes(self, ftw: int32, asf: int32) -> bool:
        """Set a plain tone, and say whether the chip holds it. Leaves no slack."""
        # Before any write, whose data a chip that is out of step would take for register addresses.
        # Twice, because the first answer could be the rest of a read that was cut short.
        for _ in range(2):
            self.core.break_realtime()
            mode = self.dds.read32(CFR2) & (_AMPLITUDE_FROM_PROFILE | _RAMP_GENERATOR)
            if mode != _AMPLITUDE_FROM_PROFILE:
                return False
        self.core.break_realtime()
        # Ends RAM playback, amplitude keying or a power-down that another experiment left on this channel.
        self.dds.set_cfr1()
        delay_mu(_SETTLE_MU)
        self.dds.set_mu(ftw, 0, asf)
        delay_mu(_SETTLE_MU)
        held_ftw, held_pow, held_asf = self.dds.get_mu()
        return held_ftw == ftw and held_pow == 0 and held_asf == asf
