"""How several ions sit in the beams and before the detectors, and what differs between them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from qsq_core.base import InputError, require_count, require_number, require_simulated_ions
from qsq_core.sim.ion._parameters import Parameters

# What the ions of one trap cannot differ in: the kind of qubit, and the faults of the crate.
_SHARED = ("qubit", "underflow_rate", "underflow_times", "logged_error_times", "dds_initialised")

# One share for all nearest neighbours, or a table with a row for each receiver and a column for each source.
Stray = float | Sequence[Sequence[float]]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Ions in a row, counted from 0. docs/simulator.md has the table."""

    ions: int = 1
    addressed: bool = False
    uneven_beam: float = 0.0
    stray_drive: Stray = 0.0
    stray_light: Stray = 0.0
    dead_ions: Sequence[int] = ()
    detector_sees: Sequence[int] | None = None
    beam_hits: Sequence[int] | None = None
    each_ion: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_simulated_ions(self.ions)
        if not isinstance(self.addressed, bool):
            raise InputError(f"addressed must be True or False, not {self.addressed!r}")
        each = self.each_ion
        if not (isinstance(each, Mapping) and all(isinstance(own, Mapping) for own in each.values())):
            raise InputError('each_ion must look like {2: {"coherence_time": 1e-3}}')
        _require_share("uneven_beam", self.uneven_beam)
        self._require_ions("each_ion", list(self.each_ion))
        self._require_ions("dead_ions", self.dead_ions)
        for name in ("detector_sees", "beam_hits"):
            if (ions := getattr(self, name)) is not None and len(self._require_ions(name, ions)) != self.ions:
                raise InputError(f"{name} must have {self.ions} entries, one for each ion, not {len(ions)}")
        for name, value in asdict(self).items():
            if value and name != "ions" and self.ions == 1:
                raise InputError(f"{name} needs at least 2 ions")
            if value and name in ("stray_drive", "beam_hits") and not self.addressed:
                raise InputError(f"{name} needs addressed=True: a global drive reaches every ion")
        # Working out the tables checks them.
        self.drive_shares(), self.light_shares()

    def parameters_of(self, ion: int, common: Parameters) -> Parameters:
        changes = self.each_ion.get(ion, {})
        if shared := [name for name in _SHARED if name in changes]:
            raise InputError(f"{shared[0]} is the same for all ions, and cannot be in each_ion")
        return Parameters.from_arguments({**asdict(common), **changes})

    def rabi_factor(self, ion: int) -> float:
        """Return the ion's share of the Rabi frequency, which falls as a parabola from the row's middle."""
        from_middle = 2 * ion / (self.ions - 1) - 1
        return 0.0 if ion in self.dead_ions else 1 - self.uneven_beam * from_middle**2

    def drive_shares(self) -> list[list[float]]:
        """Return, for each beam, the share of its field that reaches each ion."""
        table = self._table("stray_drive")
        return [[row[ion] for row in table] for ion in self.beam_hits or range(self.ions)]

    def light_shares(self) -> list[list[float]]:
        """Return, for each detector, the share of each ion's fluorescence that it counts."""
        table = self._table("stray_light")
        return [table[ion] for ion in self.detector_sees or range(self.ions)]

    def _table(self, name: str) -> list[list[float]]:
        stray, ions = getattr(self, name), range(self.ions)
        if not isinstance(stray, list | tuple):
            share = _require_share(name, stray)
            stray = [[share if abs(row - column) == 1 else 0.0 for column in ions] for row in ions]
        if [isinstance(row, list | tuple) and len(row) for row in stray] != [self.ions] * self.ions:
            raise InputError(f"{name} must be one share, or {self.ions} lists of {self.ions} shares")
        return [
            [1.0 if row == column else _require_share(name, stray[row][column]) for column in ions]
            for row in ions
        ]

    def _require_ions(self, name: str, ions: Any) -> Sequence[int]:
        if not isinstance(ions, list | tuple) or any(require_count(name, ion) >= self.ions for ion in ions):
            raise InputError(f"{name} must list ions from 0 to {self.ions - 1}, not {ions!r}")
        return ions


def _require_share(name: str, value: Any) -> float:
    if not 0 <= (share := require_number(name, value)) <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value}")
    return share
