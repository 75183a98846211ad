"""Five optical qubits, read by a camera through a Grabber, and addressed by a deflector.

Leave out `select` for a global beam. The device names and the numbers are placeholders: put in your own, and
then run
    qsq check --apparatus grabber_ions.py:GrabberIons --device-db device_db.py
"""

from typing import ClassVar

from artiq.coredevice.grabber import GrabberTimeoutException, OutOfSyncException
from artiq.experiment import delay, kernel, now_mu
from numpy import int32

from qsq_core.lab import Apparatus


class GrabberIons(Apparatus):
    bright_outcome = 0
    ions = 5
    # The longest that the camera takes to send a frame after its exposure.
    readout_time = 4e-3
    # Sums over an ion's pixels. SweepDetection finds a threshold for each ion.
    defaults: ClassVar = {"pi2_time": 10e-6, "threshold": 52_000, "presence_threshold": 52_000}

    def build(self) -> None:
        self.drive, self.deflector = self.get_device("urukul0_ch1"), self.get_device("urukul0_ch2")
        self.cool, self.pump = self.get_device("ttl4"), self.get_device("ttl5")
        self.expose, self.quench = self.get_device("ttl6"), self.get_device("ttl7")
        self.grabber = self.get_device("grabber0")
        self.pi2_time, self.sums = 0.0, [int32(0)] * self.ions

    def host_setup(self) -> None:
        self.ftw = self.drive.frequency_to_ftw(200e6)
        # The deflector must not shift the light's frequency from ion to ion, as crossed deflectors do not.
        self.aims = [self.deflector.frequency_to_ftw(96e6 + 2e6 * ion) for ion in range(self.ions)]

    @kernel
    def set_pi2_time(self, seconds: float) -> None:
        self.pi2_time = seconds

    @kernel
    def rest(self) -> None:
        self.drive.sw.off()
        self.pump.off()
        self.expose.off()
        self.grabber.gate_roi(0)
        delay(1e-6)
        self.quench.on()
        self.cool.on()

    @kernel
    def set_up(self) -> None:
        self.deflector.sw.on()
        for ion in range(self.ions):
            self.grabber.setup_roi(ion, 100 + 12 * ion, 100, 110 + 12 * ion, 110)

    @kernel
    def initialise(self) -> None:
        delay(2e-3)
        self.cool.off()
        self.pump.pulse(20e-6)
        self.quench.off()

    @kernel
    def select(self, ion: int32) -> None:
        self.deflector.set_mu(self.aims[ion], 0, 0x3FFF)
        # Sound takes this long to cross the deflector.
        delay(10e-6)

    @kernel
    def set_phase(self, turns: float) -> None:
        self.drive.set_mu(self.ftw, self.drive.turns_to_pow(turns), 0x2000)

    @kernel
    def gate(self) -> None:
        self.drive.sw.pulse(self.pi2_time)
        delay(1e-6)

    @kernel
    def detect_ions(self, counts: list[int32]) -> None:
        self.cool.on()
        self.take_frame(counts)

    @kernel
    def presence(self) -> int32:
        self.quench.on()
        delay(100e-6)
        self.take_frame(self.sums)
        least = self.sums[0]
        for count in self.sums:
            least = min(least, count)
        return least

    @kernel
    def take_frame(self, counts: list[int32]) -> None:
        """The regions are open for this frame alone, so that a stray one cannot take its place."""
        self.grabber.gate_roi((1 << self.ions) - 1)
        self.expose.pulse(3e-3)
        # Until the camera's readout is surely over, so that a stray frame and the real one both arrive.
        delay(self.readout_time)
        self.grabber.gate_roi(0)
        # With no timeout, a missed trigger would hang the run.
        self.grabber.input_mu(counts, now_mu())
        try:
            self.grabber.input_mu(counts, now_mu())
        except GrabberTimeoutException:
            self.core.break_realtime()
            return
        # A second frame has come, and nothing tells which of the two belongs to this shot.
        raise OutOfSyncException

    @kernel
    def try_step(self, step) -> bool:  # type: ignore[no-untyped-def]
        """A missing or a surplus frame loses its shot. The plugin then resets the core, and so its queue."""
        try:
            step()
            return True
        except GrabberTimeoutException:
            pass
        except OutOfSyncException:
            pass
        return False
