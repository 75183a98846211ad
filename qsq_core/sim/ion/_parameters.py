"""What the simulated ion is like, and what goes wrong in its lab. All values are in SI units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from qsq_core.base import InputError, require_count, require_number, require_positive

# One bit for each beam, so that the state of all switches is one integer.
COOL, PUMP, REPUMP, QUENCH, RAMAN, SHELVE = (1 << bit for bit in range(6))
BEAM_ROLES = {
    "cool_397": COOL,
    "pump_397": PUMP,
    "repump_866": REPUMP,
    "quench_854": QUENCH,
    "raman": RAMAN,
    "729": SHELVE,
}

# The drive for which pulse times, light shift and scattering are stated: amplitude 0.5 behind 10 dB.
NOMINAL_DRIVE = 0.5 * 10 ** (-10 / 20)

_GATE_BEAMS = {"raman": RAMAN, "optical": SHELVE}
_POSITIVE_ENDINGS = ("_resonance", "_time", "_time_729", "lifetime")
_SIGNED = ("light_shift", "phase_error")
_PROBABILITY_ENDINGS = ("ing_error", "_share", "leakage")


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The defaults resemble the Mainz trap, with no drift and no faults. docs/simulator.md has the table."""

    qubit: str = "raman"
    raman_resonance: float = 90.5e6
    pi2_time: float = 5e-6
    light_shift: float = 300.0
    coherence_time: float = 10e-3
    scattering_rate: float = 80.0
    phase_error: float = 0.0

    pumping_error: float = 0.01
    shelving_error: float = 1e-3
    shelving_resonance: float = 200e6
    pumping_resonance: float = 206e6
    pi_time_729: float = 10e-6

    bright_rate: float = 12.2e3
    background_rate: float = 12.2e3 / 130.8
    lifetime: float = 1.2
    dark_pumping_rate: float = 0.0
    bright_pumping_rate: float = 0.0

    wander: float = 0.0
    rabi_noise: float = 0.0
    frequency_noise: float = 0.0
    bad_shot_share: float = 0.0
    bad_shot_infidelity: float = 0.02
    leakage: float = 0.0
    worsening: float = 0.0
    mains_ripple: float = 0.0

    rabi_drift: float = 0.0
    frequency_drift: float = 0.0
    drift_time: float = 3600.0

    loss_rate: float = 0.0
    reload_time: float = 30.0
    outages: Mapping[str, Sequence[Sequence[float | None]]] = field(default_factory=dict)
    underflow_rate: float = 0.0
    underflow_times: Sequence[float] = ()
    logged_error_times: Sequence[float] = ()
    stuck_count: int | None = None
    max_count: int | None = None
    dds_initialised: bool = True

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], others: Sequence[str] = ()) -> "Parameters":
        """Take the ion's parameters from `arguments`, which may also hold those named in `others`."""
        known = [*(entry.name for entry in fields(cls)), *others]
        if unknown := sorted(set(arguments) - set(known)):
            raise InputError(f"the simulated ion has no parameter {unknown[0]!r}; it has {', '.join(known)}")
        return cls(**{name: value for name, value in arguments.items() if name not in others})

    def __post_init__(self) -> None:
        for entry in fields(self):
            name, value = entry.name, getattr(self, entry.name)
            if name.endswith(_POSITIVE_ENDINGS):
                require_positive(name, value)
            elif entry.type is float and require_number(name, value) < 0 and name not in _SIGNED:
                raise InputError(f"{name} must not be negative, not {value}")
            elif name.endswith(_PROBABILITY_ENDINGS) and value > 1:
                raise InputError(f"{name} is a probability and must be at most 1, not {value}")
            elif name in ("bad_shot_infidelity", "worsening") and value >= 0.5:
                raise InputError(f"{name} must be below 0.5, which leaves nothing of the qubit, not {value}")
            elif entry.type is bool and not isinstance(value, bool):
                raise InputError(f"{name} must be True or False, not {value!r}")
            elif name.endswith("_count") and value is not None:
                require_count(name, value)
            elif name.endswith("_times"):
                if not isinstance(value, list | tuple):
                    raise InputError(f"{name} must be a list of times in seconds, not {value!r}")
                for time in value:
                    require_number(name, time)
        if self.bright_rate < self.background_rate:
            raise InputError("bright_rate includes background_rate, so it cannot be lower")
        if self.qubit not in list(_GATE_BEAMS):
            raise InputError(f"qubit must be {' or '.join(map(repr, _GATE_BEAMS))}, not {self.qubit!r}")
        self.spells()

    @property
    def gate_beam(self) -> int:
        return _GATE_BEAMS[self.qubit]

    def axis(self, turns: float) -> float:
        """The angle in rad of the axis that a DDS phase gives. `phase_error` adds to that of Y and of −Y."""
        return math.tau * turns + self.phase_error * math.sin(math.tau * turns) ** 2

    def spells(self) -> list[tuple[str, float, float]]:
        """Each outage as (what is missing, start, stop)."""
        try:
            spells = [
                (
                    name,
                    require_number("start", start),
                    math.inf if stop is None else require_number("stop", stop),
                )
                for name, periods in self.outages.items()
                for start, stop in periods
            ]
        except (AttributeError, TypeError, ValueError):
            raise InputError('outages must look like {"raman": [[start, stop], [start, None]]}') from None
        for name, start, stop in spells:
            if stop <= start:
                raise InputError(f"an outage must stop after it starts, and [{start:g}, {stop:g}] does not")
            if name != "ion" and name not in BEAM_ROLES:
                raise InputError(f"there is no outage of {name!r}; choose from ion, {', '.join(BEAM_ROLES)}")
        return spells
