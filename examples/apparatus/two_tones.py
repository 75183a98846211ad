"""A hyperfine qubit with two Raman tones, one of them from an AD9912, and sideband cooling replayed by DMA.

The device names and the numbers are placeholders: put in your own, and then run
    qsq check --apparatus two_tones.py:TwoTones --device-db device_db.py
"""

from typing import ClassVar

from artiq.experiment import NumberValue, at_mu, delay, kernel, now_mu
from numpy import int32, int64

from qsq_core.lab import Apparatus, whole_number


class TwoTones(Apparatus):
    # Recalibrate moves the AD9910's tone, and with it the beat note.
    defaults: ClassVar = {
        "pi2_time": 4e-6,
        "raman_frequency": 212.6e6,
        "detection_window": 300e-6,
        "threshold": 2,
    }

    def build(self) -> None:
        self.setattr_device("core_dma")
        self.tone, self.fixed_tone = self.get_device("urukul0_ch0"), self.get_device("ad9912_ch0")
        self.cool, self.pump, self.probe = (self.get_device(name) for name in ("ttl4", "ttl5", "ttl6"))
        self.pmt = self.get_device("ttl0_counter")
        self.setattr_argument("trap_frequency", NumberValue(2.1e6, unit="MHz"))
        self.setattr_argument("cooling_cycles", whole_number(30, 0, 500))
        # The compiler takes each attribute's type from its value here.
        self.pi2_time = self.frequency = self.window = 0.0
        self.cooling = (int32(0), int64(0), int32(0), False)

    @kernel
    def set_pi2_time(self, seconds: float) -> None:
        self.pi2_time = seconds

    @kernel
    def set_frequency(self, hertz: float) -> None:
        self.frequency = hertz

    @kernel
    def set_phase(self, turns: float) -> None:
        self.tone.set(self.frequency, turns, 0.5)

    @kernel
    def set_detection_window(self, seconds: float) -> None:
        self.window = seconds

    @kernel
    def rest(self) -> None:
        self.tone.sw.off()
        self.fixed_tone.sw.off()
        self.pump.off()
        self.probe.off()
        self.cool.on()

    @kernel
    def begin_block(self) -> None:
        self.fixed_tone.set(200e6)
        with self.core_dma.record("sideband_cooling"):
            self.tone.set(self.frequency - self.trap_frequency, 0.0, 0.5)
            for _ in range(self.cooling_cycles):
                self.raman_pulse(30e-6)
                self.pump.pulse(5e-6)
            self.tone.set(self.frequency, 0.0, 0.5)
        self.cooling = self.core_dma.get_handle("sideband_cooling")

    @kernel
    def initialise(self) -> None:
        self.cool.on()
        delay(2e-3)
        self.cool.off()
        self.pump.pulse(20e-6)
        self.core_dma.playback_handle(self.cooling)
        self.pump.pulse(20e-6)
        delay(2e-6)

    @kernel
    def raman_pulse(self, seconds: float) -> None:
        start_mu = now_mu()
        self.tone.sw.on()
        self.fixed_tone.sw.on()
        at_mu(start_mu + int64(seconds / self.core.ref_period + 0.5))
        self.tone.sw.off()
        self.fixed_tone.sw.off()

    @kernel
    def gate(self) -> None:
        self.raman_pulse(self.pi2_time)
        delay(2e-6)

    @kernel
    def detect(self) -> int32:
        self.probe.on()
        self.pmt.gate_rising(self.window)
        self.probe.off()
        self.cool.on()
        return self.pmt.fetch_count()

    @kernel
    def presence(self) -> int32:
        """The cooling light makes both states bright."""
        self.pmt.gate_rising(500e-6)
        return self.pmt.fetch_count()
