"""An apparatus with only the five methods, wired to the simulated ion by its own device names."""

from artiq.experiment import NumberValue, delay, kernel
from numpy import int32

from qsq_core.lab import Apparatus


class PlainLab(Apparatus):
    def build(self):
        self.cool, self.sigma = self.get_device("ttl4"), self.get_device("ttl5")
        self.repump, self.quench = self.get_device("ttl6"), self.get_device("ttl7")
        self.raman, self.red = self.get_device("urukul0_ch0"), self.get_device("urukul0_ch1")
        self.pmt = self.get_device("ttl0_counter")
        self.setattr_argument("pulse", NumberValue(5e-6, unit="us"))
        self.window = 1e-3

    @kernel
    def rest(self):
        self.raman.sw.off()
        self.red.sw.off()
        self.sigma.off()
        delay(1e-6)
        self.repump.on()
        self.quench.on()
        self.cool.on()

    @kernel
    def initialise(self):
        self.quench.on()
        delay(1e-3)
        self.raman.cpld.set_all_att_mu(0x5F9FAFAF)
        self.raman.set(90.5e6, amplitude=0.5)
        self.red.set(200e6, amplitude=0.5)
        self.cool.off()
        self.sigma.pulse(20e-6)
        self.repump.off()
        self.quench.off()
        delay(1e-6)

    @kernel
    def gate(self):
        self.raman.sw.pulse(self.pulse)
        delay(1e-6)

    @kernel
    def detect(self) -> int32:
        self.red.sw.pulse(10e-6)
        self.repump.on()
        self.cool.on()
        self.pmt.gate_rising(self.window)
        return self.pmt.fetch_count()
