"""The kernel that initialises the devices after power-up."""

from artiq.experiment import delay_mu, kernel, now_mu

from qsq_core.lab.acquisition._kernel import Sequence
from qsq_core.lab.apparatus import Devices


class BringUp:
    """Resets the cards of the two DDS channels, which disturbs whoever else uses those cards."""

    def __init__(self, devices: Devices) -> None:
        self.core = devices.core
        self.sequence = Sequence(devices, host=None)
        self.channels = [devices.raman, devices.dds_729]
        shared = devices.raman.cpld is devices.dds_729.cpld
        self.cards = [devices.raman.cpld] if shared else [devices.raman.cpld, devices.dds_729.cpld]

    @kernel
    def run(self) -> None:
        # First, so that no RF reaches the ion while a DDS is in an unknown state.
        self.sequence.rest()
        # A TTLInOut is an input after power-up, and switches nothing. A TTLOut ignores this.
        self.core.break_realtime()
        self.sequence.cool_397.output()
        self.sequence.pump_397.output()
        self.sequence.repump_866.output()
        self.sequence.quench_854.output()
        delay_mu(1000)
        for card in self.cards:
            self.core.break_realtime()
            card.init()
        for channel in self.channels:
            self.core.break_realtime()
            channel.init()
        self.core.wait_until_mu(now_mu())
