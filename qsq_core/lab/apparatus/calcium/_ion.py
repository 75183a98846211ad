"""What the built-in qubits share: cooling, pumping, the gate's pulse, and counting.

Events are issued in time order and no `with parallel` is used, so the RTIO lanes cannot lose one. Each step
moves the cursor to its own end.
"""

from collections.abc import Mapping
from typing import Any

from artiq.experiment import delay_mu, kernel, portable
from numpy import int32, int64

from qsq_core.base import InputError
from qsq_core.lab.apparatus import GRID_MU, SETTERS, Apparatus, Settings
from qsq_core.lab.apparatus.calcium._beam_tones import beam_tones
from qsq_core.lab.apparatus.calcium._counters import counter_for
from qsq_core.lab.apparatus.calcium._dds_check import DdsCheck
from qsq_core.lab.apparatus.calcium._devices import BEAMS, aliases_of_ions, checked_devices
from qsq_core.lab.apparatus.calcium._switches import IonSwitches, NoSwitches
from qsq_core.lab.apparatus.calcium._timing import RETUNE_MU, times_mu

_NOT_QUEUED = -1
# The highest output for which the AD9910 is specified.
_HIGHEST_TONE = 400e6
# The AD9910's only phase mode that DMA can replay.
_PHASE_MODE_CONTINUOUS = 0
# The compiler takes an attribute's type from its value on the host.
_INT64: Any = int64(0)


class CalciumIon(Apparatus):
    """Every setting is a `qsq.*` dataset, and goes to the kernel with each block."""

    drive_alias: str
    self_paced = True
    defaults: Mapping[str, float] = {name: getattr(Settings, name) for name in SETTERS}
    likely_causes: Mapping[str, str] = {
        "overflow": "Look for stray light, or for ringing on the input of qsq_pmt. At high count rates use "
        "an EdgeCounter, not a TTLInOut.",
        "no_count": "The EdgeCounter sent no count. Check qsq_pmt's channel against the gateware.",
        "no_ion": "Load an ion, or check the 397, 866 and 854 nm light, qsq_pmt and qsq.presence_threshold.",
        "lost_in_shots": "Check the 854 nm light and qsq.deshelve_time, and whether the ion heats up during "
        "the gates.",
        "underflow": "If only long trains do so, DMA is too slow for the gate period: raise qsq.gate_gap and "
        "qsq.min_gate_period.",
        "slow_words": "Raise qsq.gate_gap: pulses are that far apart in a word, and at least 1.5 µs.",
        "underflow_in_set_up": "It was setting the switches, tones and attenuators. Check the attenuators "
        "of the Urukul's other channels, and submit again.",
        "not_bright": "Load an ion, or check qsq_cool_397, qsq_repump_866 and qsq_pmt.",
        "area": "Check qsq.pi2_time, qsq.raman_amplitude and qsq.raman_frequency.",
    }

    drive_ftw = drive_asf = drive_att = pump_ftw = pump_asf = shelve_ftw = shelve_asf = att_729 = _INT64
    pump_cycles = cooling_mu = switch_mu = sigma_mu = pump_mu = quench_mu = pulse_mu = gap_mu = _INT64
    shelve_mu = detection_mu = deshelve_mu = presence_mu = drive_pow = _INT64

    def host_setup(self) -> None:
        pmts, lines = aliases_of_ions(self)
        drives = dict.fromkeys([self.drive_alias, "qsq_729"])
        devices = checked_devices(self, [*BEAMS, *drives, *pmts, *lines])
        self.ions, self.addressed = len(pmts), bool(lines)
        self.cool_397, self.pump_397, self.repump_866, self.quench_854 = (devices[name] for name in BEAMS)
        self.drive, self.dds_729 = devices[self.drive_alias], devices["qsq_729"]
        self.counter = counter_for(self.core, [devices[alias] for alias in pmts])
        self.switches: Any = NoSwitches(self.core)
        if lines:
            self.switches = IonSwitches(self.core, [devices[alias] for alias in lines])
        self.drive_check = DdsCheck(self.core, self.drive, self.drive_alias)
        self.check_729 = DdsCheck(self.core, self.dds_729, "qsq_729")
        # Kept through pauses, since the compiled kernel reports to the object that it was compiled with.
        self.tones: Any = getattr(self, "tones", None) or beam_tones(self)
        self.detected_mu = self.checked_mu = int64(_NOT_QUEUED)
        # On the instance, since a kernel cannot assign an attribute of a class.
        for name, value in vars(CalciumIon).items():
            if value is _INT64:
                setattr(self, name, value)

    @kernel
    def set_up(self) -> None:
        # A card's attenuators share one register, and the driver's copy of it starts at zero in each run.
        # An underflow here is not retried: a read that was cut short has shifted zeros into that register.
        self.drive.cpld.get_att_mu()
        self.core.break_realtime()
        self.dds_729.cpld.get_att_mu()
        self.tones.read()

    def device_readings(self) -> Mapping[str, Mapping[str, float]]:
        return self.tones.tones

    @kernel
    def switch_to_cooling(self) -> None:
        self.checked_mu = int64(_NOT_QUEUED)
        self.dds_729.sw.off()
        self.pump_397.off()
        delay_mu(1000)
        self.repump_866.on()
        self.quench_854.on()
        self.cool_397.on()
        delay_mu(1000)
        self.switches.set_all(False)

    @kernel
    def cool(self) -> None:
        """397, 866 and 854 nm are on already. Their time is the slack that pays for the rest of the shot."""
        delay_mu(self.cooling_mu)
        self.core.break_realtime()

    @kernel
    def pump(self) -> None:
        """Pump into |0⟩: coarsely with σ⁺ light, then by emptying the other sublevel through D₅/₂."""
        self.dds_729.set_mu(int32(self.pump_ftw), 0, int32(self.pump_asf))
        self.cool_397.off()
        delay_mu(self.switch_mu)
        if self.sigma_mu > 0:
            self.pump_397.pulse_mu(self.sigma_mu)
        self.quench_854.off()
        delay_mu(self.switch_mu)
        for _ in range(int32(self.pump_cycles)):
            self.dds_729.sw.pulse_mu(self.pump_mu)
            delay_mu(self.switch_mu)
            self.quench_854.pulse_mu(self.quench_mu)
            delay_mu(self.switch_mu)
        self.repump_866.off()

    @kernel
    def gate_pulse(self) -> None:
        """The DDS runs on, and its RF switch gates it."""
        self.drive.sw.pulse_mu(self.pulse_mu)

    @kernel
    def select(self, ion: int32) -> None:
        self.switches.select(ion, self.switch_mu)

    @kernel
    def gate(self) -> None:
        self.gate_pulse()
        delay_mu(self.gap_mu)

    @kernel
    def set_pi2_time(self, seconds: float) -> None:
        self.pulse_mu = _nearest(seconds / self.core.ref_period)

    @kernel
    def set_detection_window(self, seconds: float) -> None:
        self.detection_mu = GRID_MU * _nearest(seconds / self.core.ref_period / GRID_MU)

    @kernel
    def set_frequency(self, hertz: float) -> None:
        self.drive_ftw = int64(self.drive.frequency_to_ftw(hertz))

    @kernel
    def set_amplitude(self, amplitude: float) -> None:
        self.drive_asf = int64(self.drive.amplitude_to_asf(amplitude))

    @kernel
    def set_phase(self, turns: float) -> None:
        self.drive_pow = int64(self.drive.turns_to_pow(turns))
        self.write_drive()

    @kernel
    def write_drive(self) -> None:
        """Send the gate's frequency, phase and amplitude to its DDS. Moves the cursor by 1256 ns."""
        ftw, pow_, asf = int32(self.drive_ftw), int32(self.drive_pow), int32(self.drive_asf)
        self.drive.set_mu(ftw, pow_, asf, _PHASE_MODE_CONTINUOUS)

    @kernel
    def detect_ions(self, counts: list[int32]) -> None:
        counts[0] = self.detect()
        for ion in range(1, len(self.counter.pmts)):
            counts[ion] = self.counter.count(ion, self.detected_mu)

    @kernel
    def fluoresce(self) -> int32:
        """Count under 397 and 866 nm, and then deshelve with 854 nm. Returns the first ion's count."""
        self.repump_866.on()
        self.cool_397.on()
        delay_mu(self.switch_mu)
        self.detected_mu = self.counter.gate(self.detection_mu)
        self.quench_854.on()
        delay_mu(self.deshelve_mu)
        # Queued before the first count is read, so that reading costs no slack.
        self.checked_mu = self.counter.gate(self.presence_mu)
        return self.counter.count(0, self.detected_mu)

    @kernel
    def presence(self) -> int32:
        """Count under cooling light, in which an ion is bright whatever its outcome. Returns the least."""
        end_mu = self.checked_mu
        self.checked_mu = int64(_NOT_QUEUED)
        if end_mu == _NOT_QUEUED:
            end_mu = self.counter.gate(self.presence_mu)
        least = self.counter.count(0, end_mu)
        for ion in range(1, len(self.counter.pmts)):
            least = min(least, self.counter.count(ion, end_mu))
        return least

    def expected_times(self, settings: Settings) -> tuple[float, float] | None:
        t = times_mu(settings, self.core.ref_period)
        pumping = 2 * RETUNE_MU + t.sigma_mu + 3 * t.switch_mu
        cycles = settings.pump_cycles * (t.pump_mu + t.quench_mu + 2 * t.switch_mu)
        shelving = t.shelve_mu + t.switch_mu if "shelve_time" in self.extra_settings else 0
        readout = shelving + 2 * t.switch_mu + t.detection_mu + t.deshelve_mu + t.presence_mu
        shot_mu = t.cooling_mu + pumping + cycles + readout + 2 * t.switch_mu * self.addressed
        return shot_mu * self.core.ref_period, t.period_mu * self.core.ref_period

    def encode_settings(self, settings: Settings) -> list[int]:
        drive, dds_729, t = self.drive, self.dds_729, times_mu(settings, self.core.ref_period)
        # `set_frequency` converts this one, and a kernel could not say what is wrong with it.
        _tuning_word(drive, "raman_frequency", settings.raman_frequency)
        return [
            drive.cpld.att_to_mu(settings.raman_attenuation),
            _tuning_word(dds_729, "pump_frequency", settings.pump_frequency),
            dds_729.amplitude_to_asf(settings.pump_amplitude),
            _tuning_word(dds_729, "shelve_frequency", settings.shelve_frequency),
            dds_729.amplitude_to_asf(settings.shelve_amplitude),
            dds_729.cpld.att_to_mu(settings.attenuation_729),
            settings.pump_cycles, t.cooling_mu, t.switch_mu, t.sigma_mu, t.pump_mu, t.quench_mu,
            t.gap_mu, t.shelve_mu, t.deshelve_mu, t.presence_mu,
        ]  # fmt: skip

    @kernel
    def load_settings(self, values: list[int64]) -> None:
        [
            self.drive_att, self.pump_ftw, self.pump_asf, self.shelve_ftw, self.shelve_asf, self.att_729,
            self.pump_cycles, self.cooling_mu, self.switch_mu, self.sigma_mu, self.pump_mu, self.quench_mu,
            self.gap_mu, self.shelve_mu, self.deshelve_mu, self.presence_mu,
        ] = values[:16]  # fmt: skip


@portable
def _nearest(value: float) -> int64:
    """Round a positive value as Python does, a half to the even side. A kernel's `round` takes it up."""
    whole = int64(value + 0.5)
    return whole - (whole & 1) if float(whole) - value == 0.5 else whole


def _tuning_word(dds: Any, name: str, frequency: float) -> int:
    if frequency > _HIGHEST_TONE:
        raise InputError(f"qsq.{name} must be at most {_HIGHEST_TONE / 1e6:g} MHz for a built-in ion's DDS")
    nyquist = (2**31 - 1) / dds.ftw_per_hz
    if frequency > nyquist:
        raise InputError(f"qsq.{name} must be below half the DDS clock, {nyquist / 1e6:.6g} MHz")
    return dds.frequency_to_ftw(frequency)
