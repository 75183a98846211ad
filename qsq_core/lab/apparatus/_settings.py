"""Every frequency, amplitude and time of a shot. Each has a dataset `qsq.<name>`, in SI units."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from qsq_core.base import InputError, require_count, require_number

SCALES = {"": 1.0, "dB": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "MHz": 1e6}
SI_UNITS = {"ms": "s", "us": "s", "MHz": "Hz"}

# These say how faults and limits are handled. Changing one does not change what a shot measures.
_POLICIES = frozenset({"reload_timeout", "underflow_retries", "min_gate_period", "min_slot_period"})


class Limits(NamedTuple):
    """The allowed range in SI units, and the unit in which people read the setting."""

    low: float
    high: float
    unit: str

    def show(self, value: float) -> str:
        return f"{value / SCALES[self.unit]:.12g} {self.unit}".strip()


def _setting(default: float, low: float, high: float, unit: str = "") -> Any:
    return field(default=default, metadata={"limits": Limits(low, high, unit)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The values of the `qsq.*` datasets, in SI units. The defaults suit the simulated ion.

    An apparatus of your own takes only those that it has hooks for. A value out of its range, which
    docs/lab-setup.md gives, raises `InputError`.

    Attributes:
        cooling_time: Doppler cooling before each shot.
        switch_time: The wait for a beam to go on or off, between two steps.
        sigma_time: Coarse pumping with σ⁺ light. 0 skips it.
        pump_cycles: How often 729 and 854 nm light then empty the other sublevel.
        pump_frequency: The frequency of the 729 nm DDS in those cycles.
        pump_amplitude: Its amplitude there, from 0 to 1.
        pump_time: The 729 nm pulse of one cycle.
        quench_time: The 854 nm pulse of one cycle.
        raman_frequency: The frequency of the gate's drive, whatever kind of drive that is.
        raman_amplitude: The drive's amplitude, from 0 to 1.
        raman_attenuation: The drive's attenuator, in dB.
        pi2_time: The length of the gate's pulse.
        gate_gap: The darkness between two pulses of a train.
        shelve_frequency: The frequency of the 729 nm DDS while it shelves |0⟩.
        shelve_amplitude: Its amplitude there, from 0 to 1.
        shelve_time: The length of the shelving pulse.
        attenuation_729: The attenuator of the 729 nm DDS, in dB.
        detection_window: How long photons are counted for the outcome.
        threshold: The least count of a bright shot.
        ion_thresholds: One such count for each of several ions. If it is empty, all have `threshold`.
        deshelve_time: The 854 nm light that brings the ion back after detection.
        presence_window: How long photons are then counted, to see that the ion is still there.
        presence_threshold: The least count of an ion that is there.
        min_gate_period: The shortest period of a train that DMA is trusted to sustain.
        min_slot_period: The same for a word, in which each pulse comes with a phase write.
        reload_timeout: How long to wait for a lost ion before the run fails.
        underflow_retries: How often a block is tried again after an RTIO underflow.

    Vary a setting with `dataclasses.replace`, which changes no dataset.

    Example:
        >>> from qsq_core.lab import Settings
        >>> from dataclasses import replace
        >>> Settings().differences(replace(Settings(), pi2_time=4e-6))
        ['qsq.pi2_time from 5 us to 4 us']
    """

    # The kernel reads counts and queues the next shot while the ion cools, and needs 125 µs of slack.
    cooling_time: float = _setting(1e-3, 200e-6, 0.1, "ms")
    switch_time: float = _setting(1e-6, 0.5e-6, 1e-3, "us")

    sigma_time: float = _setting(20e-6, 0, 10e-3, "us")
    pump_cycles: int = _setting(3, 0, 100)
    pump_frequency: float = _setting(206e6, 0.1e6, 400e6, "MHz")
    pump_amplitude: float = _setting(0.5, 0, 1)
    pump_time: float = _setting(10e-6, 1e-6, 1e-3, "us")
    quench_time: float = _setting(10e-6, 2e-6, 1e-3, "us")

    raman_frequency: float = _setting(90.5e6, 0.1e6, 20e9, "MHz")
    raman_amplitude: float = _setting(0.5, 0, 1)
    raman_attenuation: float = _setting(10.0, 0, 31.5, "dB")
    pi2_time: float = _setting(5e-6, 0.05e-6, 10e-3, "us")
    gate_gap: float = _setting(1e-6, 0.05e-6, 10e-3, "us")

    shelve_frequency: float = _setting(200e6, 0.1e6, 400e6, "MHz")
    shelve_amplitude: float = _setting(0.5, 0, 1)
    shelve_time: float = _setting(10e-6, 0.1e-6, 10e-3, "us")
    attenuation_729: float = _setting(10.0, 0, 31.5, "dB")

    detection_window: float = _setting(1e-3, 1e-6, 0.1, "ms")
    threshold: int = _setting(3, 1, 10**6)
    ion_thresholds: tuple[int, ...] = ()
    deshelve_time: float = _setting(50e-6, 5e-6, 0.1, "us")
    presence_window: float = _setting(1e-3, 10e-6, 0.1, "ms")
    presence_threshold: int = _setting(2, 1, 10**6)

    # The slowest DMA that users have reported needs 1.15 µs for a pulse.
    min_gate_period: float = _setting(1.2e-6, 0.2e-6, 1e-3, "us")
    # An estimate for one beam under ARTIQ 9. docs/lab-setup.md has those for ARTIQ 8 and for addressed ions.
    min_slot_period: float = _setting(2.5e-6, 0.2e-6, 1e-3, "us")
    reload_timeout: float = _setting(60.0, 0, 86_400, "s")
    underflow_retries: int = _setting(3, 0, 100)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ion_thresholds", _checked_thresholds(self.ion_thresholds))
        for setting in (setting for setting in fields(self) if setting.name in LIMITS):
            key, limits = f"qsq.{setting.name}", LIMITS[setting.name]
            require = require_count if setting.type is int else require_number
            value = require(key, getattr(self, setting.name))
            if not limits.low <= value <= limits.high:
                stored_in = SI_UNITS.get(limits.unit)
                raise InputError(
                    f"{key} must lie between {limits.show(limits.low)} and {limits.show(limits.high)}, "
                    f"not {limits.show(value)}" + (f" (the dataset is in {stored_in})" if stored_in else "")
                )
            object.__setattr__(self, setting.name, value)

    @classmethod
    def read(cls, get: Callable[[str], Any], tuned: Mapping[str, Any]) -> "Settings":
        """Read the settings from a lab's datasets.

        Args:
            get: Gives the dataset of a key, or None if there is none.
            tuned: The values that the calibration store holds, by name. They come first.
        """
        found = {name: tuned[name] if name in tuned else get(f"qsq.{name}") for name in LIMITS}
        found["ion_thresholds"] = get("qsq.ion_thresholds")
        return cls(**{name: value for name, value in found.items() if value is not None})

    def threshold_of(self, ion: int) -> int:
        """Return the least count of a bright shot of `ion`."""
        return self.ion_thresholds[ion] if self.ion_thresholds else self.threshold

    def differences(self, other: "Settings") -> list[str]:
        """In words, each change from here to `other` that could alter a shot."""
        changes = [
            f"qsq.{name} from {limits.show(getattr(self, name))} to {limits.show(getattr(other, name))}"
            for name, limits in LIMITS.items()
            if name not in _POLICIES and getattr(self, name) != getattr(other, name)
        ]
        if self.ion_thresholds != other.ion_thresholds:
            changes.append(f"qsq.ion_thresholds from {[*self.ion_thresholds]} to {[*other.ion_thresholds]}")
        return changes


def _checked_thresholds(values: Any) -> tuple[int, ...]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"qsq.ion_thresholds must be a list with one count for each ion, not {values!r}")
    most = int(LIMITS["threshold"].high)
    return tuple(require_count("each of qsq.ion_thresholds", value, 1, most) for value in values)


# The settings that are single numbers.
LIMITS: dict[str, Limits] = {
    setting.name: setting.metadata["limits"] for setting in fields(Settings) if setting.metadata
}
UNITS = {name: SI_UNITS.get(limits.unit, limits.unit) for name, limits in LIMITS.items()}
