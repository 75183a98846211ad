"""The plain apparatus with every optional hook. Its pulse starts 4 % too long."""

from artiq.experiment import delay, kernel
from numpy import int32
from plain_lab import PlainLab


class HookedLab(PlainLab):
    defaults = {  # noqa: RUF012
        "pi2_time": 5.2e-6, "raman_frequency": 90.5e6, "raman_amplitude": 0.5, "detection_window": 1e-3,
    }  # fmt: skip

    def build(self):
        super().build()
        self.frequency = self.amplitude = 0.0

    @kernel
    def set_pi2_time(self, seconds):
        self.pulse = seconds

    @kernel
    def set_frequency(self, hertz):
        self.frequency = hertz

    @kernel
    def set_amplitude(self, amplitude):
        self.amplitude = amplitude

    @kernel
    def set_detection_window(self, seconds):
        self.window = seconds

    @kernel
    def set_phase(self, turns):
        self.raman.set(self.frequency, turns, self.amplitude)

    @kernel
    def begin_block(self):
        self.raman.cpld.set_all_att_mu(0x5F9FAFAF)

    @kernel
    def initialise(self):
        self.quench.on()
        delay(1e-3)
        self.red.set(200e6, amplitude=0.5)
        self.cool.off()
        self.sigma.pulse(20e-6)
        self.repump.off()
        self.quench.off()
        delay(1e-6)

    @kernel
    def initialise_bright(self):
        self.initialise()
        self.red.set(190e6, amplitude=0.0)

    @kernel
    def initialise_dark(self):
        self.initialise()

    @kernel
    def presence(self) -> int32:
        self.quench.on()
        delay(50e-6)
        self.pmt.gate_rising(1e-3)
        return self.pmt.fetch_count()
