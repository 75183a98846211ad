"""The kernel that initialises the devices after power-up."""

from artiq.experiment import delay_mu, kernel, now_mu

from qsq_core.lab.apparatus.calcium._ion import CalciumIon


class BringUp:
    """Resets the cards of the DDS channels, which disturbs whoever else uses those cards."""

    def __init__(self, ion: CalciumIon) -> None:
        self.core = ion.core
        self.ion = ion
        self.channels = list(dict.fromkeys([ion.drive, ion.dds_729]))
        self.cards = list(dict.fromkeys(channel.cpld for channel in self.channels))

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
        for card in self.cards:
            self.core.break_realtime()
            card.init()
        for channel in self.channels:
            self.core.break_realtime()
            channel.init()
        self.core.wait_until_mu(now_mu())
