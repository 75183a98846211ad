"""The kernel that initialises the devices after power-up.

Initialising an Urukul or any of its channels overwrites the card's register, which holds the switch bits of
all four channels and cannot be read without being written. So a card that may make light is left alone.
"""

from copy import copy
from typing import Any

from artiq.experiment import delay_mu, kernel, now_mu, rpc
from numpy import int32

from qsq_core.lab.apparatus.calcium._dds_check import CFR2
from qsq_core.lab.apparatus.calcium._ion import CalciumIon

_CHIP_SELECTS = range(4, 8)
# Before `init` a chip answers on another pin, if at all, and the line then stays low or high.
_CFR2_AT_POWER_UP, _LOW, _HIGH = 0x00400820, 0, -1


class Card:
    """An Urukul with our `channels` on it. `running` gets the chip selects that made it be left alone."""

    def __init__(self, channels: dict[str, Any], force: bool) -> None:
        self.aliases = {channel.chip_select: alias for alias, channel in channels.items()}
        self.channels = list(channels.values())
        self.core, self.cpld = self.channels[0].core, self.channels[0].cpld
        self.force = force
        self.running: set[int] = set()
        # All four, since the device database need not list every channel that is in use.
        self.chips = [copy(self.channels[0]) for _ in _CHIP_SELECTS]
        for chip, chip_select in zip(self.chips, _CHIP_SELECTS, strict=True):
            chip.chip_select = chip_select

    @kernel
    def bring_up(self) -> None:
        if self.force or self.is_idle():
            self.core.break_realtime()
            self.cpld.init()
            for channel in self.channels:
                self.core.break_realtime()
                channel.init()

    @kernel
    def is_idle(self) -> bool:
        idle = True
        for chip in self.chips:
            for attempt in range(3):
                self.core.break_realtime()
                word = chip.read32(CFR2)
                # The first transfer after power-up is not to be trusted.
                if attempt > 0 and word != _CFR2_AT_POWER_UP and word != _LOW and word != _HIGH:
                    self.note_running(chip.chip_select)
                    idle = False
        return idle

    @rpc
    def note_running(self, chip_select: int32) -> None:
        self.running.add(int(chip_select))


class BringUp:
    """With `force` it resets cards that are running too, which disturbs whoever else uses them."""

    def __init__(self, ion: CalciumIon, force: bool) -> None:
        self.core = ion.core
        self.ion = ion
        channels = {ion.drive_alias: ion.drive, "qsq_729": ion.dds_729}
        self.cards = [
            Card({alias: dds for alias, dds in channels.items() if dds.cpld is cpld}, force)
            for cpld in dict.fromkeys(dds.cpld for dds in channels.values())
        ]

    @kernel
    def run(self) -> None:
        # First, so that no RF reaches the ion while a DDS is in an unknown state.
        self.core.reset()
        self.ion.rest()
        # A TTLInOut is an input after power-up, and switches nothing. A TTLOut ignores this.
        self.core.break_realtime()
        self.ion.cool_397.output()
        self.ion.pump_397.output()
        self.ion.repump_866.output()
        self.ion.quench_854.output()
        delay_mu(1000)
        self.ion.switches.output()
        delay_mu(1000)
        for card in self.cards:
            card.bring_up()
        self.core.wait_until_mu(now_mu())
