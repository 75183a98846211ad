"""An optical qubit read by a camera through a Grabber. The gate tracks its phase, so the CPU must play it.

The device names and the numbers are placeholders: put in your own, and then run
    qsq check --apparatus camera.py:Camera --device-db device_db.py
"""

from typing import ClassVar

from artiq.coredevice.ad9910 import PHASE_MODE_TRACKING
from artiq.experiment import NumberValue, delay, kernel, now_mu
from numpy import int32

from qsq_core.lab import Apparatus


class Camera(Apparatus):
    bright_outcome = 0
    replay = False
    # The sum over the ion's pixels. If this does not tell dark from bright, qsq check gives one that does.
    defaults: ClassVar = {"pi2_time": 10e-6, "threshold": 52_000}

    def build(self) -> None:
        self.drive, self.grabber = self.get_device("urukul0_ch1"), self.get_device("grabber0")
        self.cool, self.pump = self.get_device("ttl4"), self.get_device("ttl5")
        self.expose, self.quench = self.get_device("ttl6"), self.get_device("ttl7")
        self.setattr_argument("frequency", NumberValue(200e6, unit="MHz", precision=6))
        self.setattr_argument("exposure", NumberValue(3e-3, unit="ms"))
        self.pi2_time, self.ftw, self.sums = 0.0, int32(0), [int32(0)]

    @kernel
    def set_pi2_time(self, seconds: float) -> None:
        self.pi2_time = seconds

    @kernel
    def rest(self) -> None:
        self.drive.sw.off()
        self.pump.off()
        self.expose.off()
        self.quench.on()
        self.cool.on()

    @kernel
    def set_up(self) -> None:
        # A tracking phase needs the calibrated io_update_delay, which may be in the card's EEPROM.
        self.drive.sync_data.init()

    @kernel
    def begin_block(self) -> None:
        self.ftw = self.drive.frequency_to_ftw(self.frequency)
        self.grabber.setup_roi(0, 100, 100, 110, 110)
        self.grabber.gate_roi(1)

    @kernel
    def initialise(self) -> None:
        self.quench.on()
        delay(2e-3)
        self.cool.off()
        self.pump.pulse(20e-6)
        self.quench.off()

    @kernel
    def gate(self) -> None:
        self.drive.set_mu(self.ftw, 0, 0x2000, PHASE_MODE_TRACKING)
        self.drive.sw.pulse(self.pi2_time)
        # Time for the CPU to work out and send the next gate.
        delay(20e-6)

    @kernel
    def detect(self) -> int32:
        self.cool.on()
        self.expose.pulse(self.exposure)
        # With no timeout, a missed trigger would hang the run.
        self.grabber.input_mu(self.sums, now_mu() + self.core.seconds_to_mu(1.0))
        return self.sums[0]
