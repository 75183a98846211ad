"""The optical qubit: |0⟩ in S₁/₂ is bright, and 729 nm light takes it to |1⟩ in D₅/₂, which is dark."""

from collections.abc import Mapping
from typing import Any

from artiq.experiment import BooleanValue, delay_mu, kernel
from numpy import int32

from qsq_core.lab.apparatus import LIMITS, Settings, require_device
from qsq_core.lab.apparatus.calcium._ion import CalciumIon
from qsq_core.lab.apparatus.calcium._line_trigger import FreeRunning, LineTrigger


class Optical(CalciumIon):
    """`qsq_729` both pumps and drives. The `qsq.raman_*` settings describe the gate, as for any apparatus."""

    bright_outcome = 0
    defaults: Mapping[str, float] = {**CalciumIon.defaults, "raman_frequency": 200e6}
    extra_settings = tuple(
        name for name in LIMITS if not name.startswith("shelve_") and name != "attenuation_729"
    )
    drive_alias = "qsq_729"
    likely_causes: Mapping[str, str] = {
        **CalciumIon.likely_causes,
        "no_flip": "Check the 729 nm light of qsq_729, qsq.raman_frequency, the optical pumping, leaking "
        "854 nm light, and that no Urukul switch is held on by its CPLD bit.",
        "inverted": "Pumping must leave the ion in S₁/₂: check the 854 nm light of qsq_quench_854.",
    }

    def build(self) -> None:
        self.setattr_argument(
            "line_trigger", BooleanValue(False),
            tooltip="Start every shot at the same phase of the mains. Needs the input qsq_line_trigger.",
        )  # fmt: skip

    def host_setup(self) -> None:
        super().host_setup()
        self.mains: Any = FreeRunning(self.core)
        if self.line_trigger:
            line = require_device(self, "qsq_line_trigger", "a TTLInOut", ["gate_rising_mu", "timestamp_mu"])
            self.mains = LineTrigger(self.core, line)

    @kernel
    def rest(self) -> None:
        self.switch_to_cooling()

    @kernel
    def begin_block(self) -> None:
        self.drive.set_att_mu(int32(self.drive_att))

    @kernel
    def initialise(self) -> None:
        self.cool()
        self.mains.wait()
        # The pumping light comes from the gate's own DDS, so every ion's way must be open.
        self.switches.set_all(True)
        self.pump()
        self.switches.set_all(False)
        self.write_drive()
        delay_mu(self.switch_mu)

    @kernel
    def detect(self) -> int32:
        delay_mu(self.switch_mu)
        return self.fluoresce()

    def expected_times(self, settings: Settings) -> tuple[float, float] | None:
        return None if self.line_trigger else super().expected_times(settings)

    @kernel
    def verify_devices(self) -> None:
        self.drive_check.require(int32(self.drive_ftw), int32(self.drive_asf))
