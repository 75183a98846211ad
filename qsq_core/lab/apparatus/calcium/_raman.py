"""The default apparatus: the Zeeman qubit in S₁/₂, driven by Raman light and read by shelving |0⟩."""

from collections.abc import Mapping

from artiq.experiment import delay_mu, kernel
from numpy import int32

from qsq_core.lab.apparatus import LIMITS
from qsq_core.lab.apparatus.calcium._ion import CalciumIon


class Raman(CalciumIon):
    drive_alias = "qsq_raman"
    extra_settings = tuple(LIMITS)
    likely_causes: Mapping[str, str] = {
        **CalciumIon.likely_causes,
        "not_dark": "Shelving does not darken the ion. Check the 729 nm light of qsq_729, the optical "
        "pumping, leaking 854 nm light, and that no Urukul switch is held on by its CPLD bit.",
        "no_flip": "The Raman light is off, or far from resonance: check qsq_raman and qsq.raman_frequency, "
        "and that no Urukul switch is held on by its CPLD bit.",
        "inverted": "Shelving must take |0⟩, which pumping prepares: check qsq.shelve_frequency against "
        "qsq.pump_frequency, and the polarisation of qsq_pump_397.",
    }

    def build(self) -> None:
        self.shelves = True

    @kernel
    def rest(self) -> None:
        self.drive.sw.off()
        self.switch_to_cooling()

    @kernel
    def begin_block(self) -> None:
        self.drive.set_att_mu(int32(self.drive_att))
        self.dds_729.set_att_mu(int32(self.att_729))
        delay_mu(self.switch_mu)
        self.write_drive()

    @kernel
    def initialise(self) -> None:
        self.shelves = True
        self.cool()
        self.pump()
        # Retuned here, where there is slack: after a long train there is only one lane's worth.
        self.dds_729.set_mu(int32(self.shelve_ftw), 0, int32(self.shelve_asf))
        delay_mu(self.switch_mu)

    @kernel
    def initialise_bright(self) -> None:
        self.initialise()
        self.shelves = False

    @kernel
    def detect(self) -> int32:
        """Move |0⟩ to D₅/₂, where it is dark, and count. A shot without shelving waits for as long."""
        delay_mu(self.switch_mu)
        if self.shelves:
            self.dds_729.sw.pulse_mu(self.shelve_mu)
        else:
            delay_mu(self.shelve_mu)
        delay_mu(self.switch_mu)
        return self.fluoresce()

    @kernel
    def verify_devices(self) -> None:
        self.drive_check.require(int32(self.drive_ftw), int32(self.drive_asf))
        self.check_729.require(int32(self.pump_ftw), int32(self.pump_asf))
