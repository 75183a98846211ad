"""What a user may say about a file from another program."""

from dataclasses import dataclass, fields

from qsq_core.base import InputError, require_count
from qsq_core.data.record import MAX_PHOTONS, quoted


@dataclass(frozen=True, kw_only=True)
class Reading:
    """`lengths` and `counts` name a dataset or a column. `shots` does too, or is a number."""

    gate: str | None = None
    qubit: str | int | None = None
    prepared: str | None = None
    lengths: str | None = None
    counts: str | None = None
    shots: str | int | None = None
    sequences: str | None = None
    threshold: int | None = None

    def __post_init__(self) -> None:
        if self.prepared not in (None, "bright", "dark"):
            raise InputError(f"prepared must be 'bright' or 'dark', not {quoted(self.prepared)}")
        if self.sequences not in (None, "trains", "benchmarking"):
            raise InputError(f"sequences must be 'trains' or 'benchmarking', not {quoted(self.sequences)}")
        if self.threshold is not None:
            require_count("threshold", self.threshold, 1, MAX_PHOTONS)
        if not isinstance(self.shots, str | None):
            object.__setattr__(self, "shots", require_count("shots", self.shots, 1))
        if self.qubit is not None:
            object.__setattr__(self, "qubit", str(self.qubit))
        for name in ("gate", "lengths", "counts"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be a name, not {quoted(getattr(self, name))}")

    @property
    def shots_name(self) -> str | None:
        return self.shots if isinstance(self.shots, str) and not self.shots[:1].isdigit() else None

    @property
    def shots_number(self) -> str | int | None:
        return None if self.shots_name else self.shots

    def refuse(self, reason: str, *, but: tuple[str, ...] = ()) -> None:
        """An option that cannot apply is never passed over. The analysis judges the threshold."""
        for field in fields(self):
            if field.name not in (*but, "threshold") and getattr(self, field.name) is not None:
                raise InputError(f"--{field.name} does not apply: {reason}")


AS_WRITTEN = Reading()
