"""One block's orders for the kernel. They travel by RPC, so that nothing about a shot is compiled in."""

from dataclasses import dataclass, field
from typing import Any

from artiq.experiment import kernel
from numpy import int64

from qsq_core.base import InputError
from qsq_core.lab.acquisition._requests import Request
from qsq_core.lab.acquisition._timing import Timing, on_grid
from qsq_core.lab.apparatus import Devices

LEAVE, MEASURE, LOOK_FOR_ION = range(3)
# Short enough to shuffle drift away; long enough to hide the RPC between blocks.
BLOCK_SHOTS = 50

# The compiler takes an attribute's type from its value on the host.
_WORD: Any = int64(0)


@dataclass(eq=False)
class Job:
    """Machine units throughout. `ramsey_wait_mu` is 0 for a plain train, and `shelve` is 0 or 1.

    `lengths` has each shot's number of gates, and `length` is a limit on them that does not give them away.
    """

    core: Any = None
    action: int = _WORD
    shots: int = _WORD
    length: int = _WORD
    shelve: int = _WORD
    ramsey_wait_mu: int = _WORD
    ramsey_pow: int = _WORD
    pump_cycles: int = _WORD
    presence_threshold: int = _WORD
    raman_ftw: int = _WORD
    raman_asf: int = _WORD
    raman_att: int = _WORD
    pump_ftw: int = _WORD
    pump_asf: int = _WORD
    shelve_ftw: int = _WORD
    shelve_asf: int = _WORD
    att_729: int = _WORD
    cooling_mu: int = _WORD
    switch_mu: int = _WORD
    sigma_mu: int = _WORD
    pump_mu: int = _WORD
    quench_mu: int = _WORD
    pulse_mu: int = _WORD
    gap_mu: int = _WORD
    shelve_mu: int = _WORD
    detection_mu: int = _WORD
    deshelve_mu: int = _WORD
    presence_mu: int = _WORD
    lengths: list[Any] = field(default_factory=lambda: [_WORD] * BLOCK_SHOTS)

    def words(self) -> list[int]:
        scalars = [int(value) for name, value in vars(self).items() if name not in ("core", "lengths")]
        return [*map(int, self.lengths), *[0] * (BLOCK_SHOTS - len(self.lengths)), *scalars]

    @kernel
    def load(self, words: list[int64]) -> None:
        """The inverse of `words`."""
        for shot in range(BLOCK_SHOTS):
            self.lengths[shot] = words[shot]
        [
            self.action, self.shots, self.length, self.shelve, self.ramsey_wait_mu, self.ramsey_pow,
            self.pump_cycles, self.presence_threshold,
            self.raman_ftw, self.raman_asf, self.raman_att,
            self.pump_ftw, self.pump_asf, self.shelve_ftw, self.shelve_asf, self.att_729,
            self.cooling_mu, self.switch_mu, self.sigma_mu, self.pump_mu, self.quench_mu,
            self.pulse_mu, self.gap_mu, self.shelve_mu, self.detection_mu, self.deshelve_mu, self.presence_mu,
        ] = words[BLOCK_SHOTS:]  # type: ignore[assignment]  # fmt: skip


def measuring(request: Request, devices: Devices) -> Job:
    settings, raman, dds_729 = request.settings, devices.raman, devices.dds_729
    ref_period = devices.core.ref_period
    return Job(
        action=MEASURE,
        shots=request.shots,
        length=request.length,
        lengths=[request.length] * BLOCK_SHOTS,
        shelve=request.shelve,
        ramsey_wait_mu=on_grid(request.ramsey_wait or 0.0, ref_period),
        ramsey_pow=raman.turns_to_pow((request.ramsey_phase or 0.0) % 1),
        pump_cycles=settings.pump_cycles,
        presence_threshold=settings.presence_threshold,
        raman_ftw=_tuning_word(raman, "raman_frequency", settings.raman_frequency),
        raman_asf=raman.amplitude_to_asf(settings.raman_amplitude),
        raman_att=raman.cpld.att_to_mu(settings.raman_attenuation),
        pump_ftw=_tuning_word(dds_729, "pump_frequency", settings.pump_frequency),
        pump_asf=dds_729.amplitude_to_asf(settings.pump_amplitude),
        shelve_ftw=_tuning_word(dds_729, "shelve_frequency", settings.shelve_frequency),
        shelve_asf=dds_729.amplitude_to_asf(settings.shelve_amplitude),
        att_729=dds_729.cpld.att_to_mu(settings.attenuation_729),
        **Timing.of(settings, ref_period)._asdict(),
    )


def _tuning_word(dds: Any, name: str, frequency: float) -> int:
    nyquist = (2**31 - 1) / dds.ftw_per_hz
    if frequency > nyquist:
        raise InputError(f"qsq.{name} must be below half the DDS clock, {nyquist / 1e6:.6g} MHz")
    return dds.frequency_to_ftw(frequency)
