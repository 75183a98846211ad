"""Ions under a global beam, read by a camera on the host, whose frames arrive after each block.

`camera` stands for your own controller. Its calls, the device names and the numbers are placeholders: put in
your own, and then run
    qsq check --apparatus host_camera.py:HostCamera --device-db device_db.py
"""

from typing import ClassVar

from artiq.experiment import delay, kernel
from numpy import int32

from qsq_core.lab import Apparatus


class HostCamera(Apparatus):
    bright_outcome = 0
    defaults: ClassVar = {"threshold": 52_000}

    def build(self) -> None:
        self.drive, self.camera = self.get_device("urukul0_ch1"), self.get_device("camera")
        self.cool, self.pump = self.get_device("ttl4"), self.get_device("ttl5")
        self.trigger, self.quench = self.get_device("ttl6"), self.get_device("ttl7")
        self.regions = [(slice(100, 110), slice(100 + 12 * ion, 110 + 12 * ion)) for ion in range(8)]
        self.ions = len(self.regions)

    def arm_for_block(self, shots: int) -> None:
        self.camera.discard_frames()
        self.camera.await_triggers()

    def frames_of_block(self, shots: int) -> list[tuple[float, list[int]]]:
        """Return every frame, also one too many. Their timestamps show if one has taken another's place."""
        self.camera.wait_for_frames(shots, timeout=2.0)
        return [
            (seconds, [int(image[region].sum()) for region in self.regions])
            for seconds, image in self.camera.all_frames()
        ]

    @kernel
    def rest(self) -> None:
        self.drive.sw.off()
        self.pump.off()
        self.trigger.off()
        self.quench.on()
        self.cool.on()

    @kernel
    def initialise(self) -> None:
        self.quench.on()
        # The camera reads out its last frame meanwhile.
        delay(5e-3)
        self.cool.off()
        self.pump.pulse(20e-6)
        self.quench.off()

    @kernel
    def set_phase(self, turns: float) -> None:
        self.drive.set(200e6, turns, 0.5)

    @kernel
    def gate(self) -> None:
        self.drive.sw.pulse(10e-6)
        delay(1e-6)

    @kernel
    def detect_ions(self, counts: list[int32]) -> None:
        """Only trigger the camera. The counts come from `frames_of_block`."""
        self.cool.on()
        self.trigger.pulse(3e-3)
