"""An ndscan fragment as the apparatus. It is wired to the simulated optical qubit, so this runs as it is:

qsq run Recalibrate --apparatus ndscan_fragment.py:OpticalQubit
"""

from typing import ClassVar

from artiq.experiment import delay, kernel
from ndscan.experiment import FloatParam, Fragment
from numpy import int32


class Cooling(Fragment):
    """A subfragment such as your lab has already."""

    def build_fragment(self) -> None:
        self.setattr_device("core")
        self.cool, self.sigma = self.get_device("ttl4"), self.get_device("ttl5")
        self.repump, self.quench = self.get_device("ttl6"), self.get_device("ttl7")
        self.setattr_param(
            "duration", FloatParam, "Doppler cooling", "dataset('cooling.duration', 1e-3)", unit="ms"
        )

    @kernel
    def on(self) -> None:
        self.sigma.off()
        self.repump.on()
        self.quench.on()
        self.cool.on()

    @kernel
    def cool_and_pump(self) -> None:
        self.on()
        delay(self.duration.get())
        self.cool.off()
        self.sigma.pulse(20e-6)
        self.quench.off()


class OpticalQubit(Fragment):
    bright_outcome = 0
    # The parameters that Recalibrate and SweepDetection may vary. Their defaults are where they start.
    tunable: ClassVar = {"pi2_time": "pulse", "raman_frequency": "frequency", "detection_window": "window"}

    def build_fragment(self) -> None:
        self.setattr_device("core")
        self.setattr_fragment("cooling", Cooling)
        self.dds, self.pmt = self.get_device("urukul0_ch1"), self.get_device("ttl0_counter")
        self.setattr_param("pulse", FloatParam, "π/2 time", 5.2e-6, unit="us")
        self.setattr_param("frequency", FloatParam, "729 nm frequency", 200e6, unit="MHz")
        self.setattr_param("window", FloatParam, "Detection window", 1e-3, unit="ms")

    @kernel
    def set_up(self) -> None:
        self.dds.cpld.get_att_mu()

    @kernel
    def device_setup(self) -> None:
        self.device_setup_subfragments()
        self.dds.set_att(10.0)

    @kernel
    def set_phase(self, turns: float) -> None:
        self.dds.set(self.frequency.get(), turns, 0.5)

    @kernel
    def rest(self) -> None:
        self.dds.sw.off()
        self.cooling.on()

    @kernel
    def initialise(self) -> None:
        self.cooling.cool_and_pump()

    @kernel
    def gate(self) -> None:
        self.dds.sw.pulse(self.pulse.get())
        delay(1e-6)

    @kernel
    def detect(self) -> int32:
        self.cooling.cool.on()
        self.pmt.gate_rising(self.window.get())
        return self.pmt.fetch_count()
