"""A lab's own experiment, made of subsequences, which knows nothing of the plugin."""

from artiq.experiment import EnvExperiment, HasEnvironment, NumberValue, delay, delay_mu, kernel


class Cooling(HasEnvironment):
    def build(self):
        self.setattr_device("core")
        self.beam, self.pump, self.repump, self.quench = (self.get_device(f"ttl{n}") for n in range(4, 8))
        self.raman, self.red = self.get_device("urukul0_ch0"), self.get_device("urukul0_ch1")

    @kernel
    def on(self):
        self.beam.on()
        self.repump.on()
        self.quench.on()

    @kernel
    def run(self):
        self.on()
        delay(1e-3)
        self.raman.cpld.set_all_att_mu(0x5F9FAFAF)
        self.raman.set(90.5e6, amplitude=0.5)
        self.red.set(200e6, amplitude=0.5)
        self.beam.off()
        self.pump.pulse(20e-6)
        self.repump.off()
        self.quench.off()
        delay(1e-6)


class Rotation(HasEnvironment):
    def build(self):
        self.setattr_device("core")
        self.switch = self.get_device("urukul0_ch0").sw
        self.setattr_argument("duration", NumberValue(5e-6, unit="us"))

    def prepare(self):
        self.duration_mu = self.core.seconds_to_mu(self.duration)

    @kernel
    def run(self):
        self.switch.pulse_mu(self.duration_mu)
        delay_mu(1000)


class Readout(HasEnvironment):
    def build(self, cooling):
        self.setattr_device("core")
        self.cooling, self.pmt = cooling, self.get_device("ttl0_counter")

    @kernel
    def run(self):
        self.cooling.red.sw.pulse(10e-6)
        self.cooling.repump.on()
        self.cooling.beam.on()
        self.pmt.gate_rising(1e-3)
        return self.pmt.fetch_count()


class RabiFlop(EnvExperiment):
    def build(self):
        self.cooling, self.rotation = Cooling(self), Rotation(self)
        self.readout = Readout(self, self.cooling)
