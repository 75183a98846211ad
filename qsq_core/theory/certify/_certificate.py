"""The certificate: what the data guarantee, under which conditions, and its JSON form."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, Literal

from qsq_core.base import JsonRecord
from qsq_core.theory.bounds import Condition
from qsq_core.theory.certify._wording import (
    confidence_text,
    estimate_rows,
    figure_rows,
    percent_down,
    robust_rows,
)

Status = Literal["certified", "conditional", "not_certified"]

# Each of these means that the bound rests on something that the data do not establish.
CONDITIONAL_CAVEATS = frozenset(
    {
        "drift",
        "model",
        "leakage",
        "phase_assumed",
        "phase_unresolved",
        "adaptive_data",
        "suspect",
        "threshold",
        "rounded",
    }
)


@dataclass(frozen=True)
class Quantity(JsonRecord):
    """A formula at the measured rates, and its worst value over the confidence box.

    `bound` is None where a condition of the formula fails somewhere in the box.
    """

    estimate: float
    bound: float | None


@dataclass(frozen=True)
class Caveat(JsonRecord):
    code: str
    message: str


@dataclass(frozen=True)
class Check(JsonRecord):
    """A test of the assumptions. `lengths` names the worst offenders when it is rejected."""

    name: Literal["drift", "model", "leakage"]
    statistic: float
    dof: int
    p_value: float
    rejected: bool
    lengths: tuple[int, ...] = ()


@dataclass(frozen=True)
class ShortResult(JsonRecord):
    """The short-sequence theorem, from n = 0, 2 and 4.

    Its three figures hold in one basis. The long-sequence fidelity may need another.
    """

    sqrt_sum: Quantity
    fidelity: Quantity | None
    state_fidelity: Quantity | None
    measurement_distance: Quantity | None


@dataclass(frozen=True)
class LongResult(JsonRecord):
    """Bounds on the rotation eigenvalue λ, and the fidelity that follows.

    The phase bound uses ε at `shift` + 2jk for k = 0…3, or a comb with that spacing. `ladder` lists the j of
    each rung up to it, and `signed` says that odd lengths then narrowed the bound. `ell` is None where no
    long sequence improves the modulus. While `branch` is "unresolved" the figures hold only if
    |θ − π/2| < `phase_window` is known from elsewhere.
    """

    j: int
    ell: int | None
    phase_error: Quantity | None
    modulus: Quantity | None
    fidelity: Quantity | None
    shift: int
    ladder: tuple[int, ...]
    branch: Literal["resolved", "assumed", "unresolved"]
    phase_window: float | None
    signed: bool = False


@dataclass(frozen=True)
class RobustResult(JsonRecord):
    """The headline bounds the mean fidelity of the best 1 − `trimmed_share` of the run's last `shots` shots.

    With the same confidence, `all_shots` bounds their plain mean, and `if_steady` a gate that never changed.
    """

    trimmed_share: float
    shots: int
    all_shots: float
    if_steady: float


@dataclass(frozen=True)
class Measured(JsonRecord):
    """An estimate and its standard error. Where the likelihood is lopsided, the wider side sets the error."""

    value: float
    error: float

    @property
    def is_clear(self) -> bool:
        """Whether it differs from 0 by more than two standard errors."""
        return abs(self.value) > 2.001 * self.error


@dataclass(frozen=True)
class Estimates(JsonRecord):
    """What a fit makes of the run, never a bound.

    `angle_error` is the mean of θ − π/2, or its size unless `signed`, and `angle_spread` its rms from shot to
    shot, in rad. `decay` is 1 − |λ|. `readout_error` is the contrast that preparation and readout lose.
    """

    angle_error: Measured
    signed: bool
    angle_spread: Measured
    decay: Measured
    readout_error: Measured

    @property
    def decoherence(self) -> Measured:
        """The infidelity that the decay alone would give."""
        return Measured(-2 / 3 * math.expm1(-self.decay.value), 2 / 3 * self.decay.error)

    @property
    def infidelity(self) -> float:
        """The mean that a certificate would approach if it knew each shot's λ exactly."""
        turned = math.cos(self.angle_error.value) * math.exp(-(self.angle_spread.value**2) / 2)
        return 2 / 3 - math.exp(-self.decay.value) * (1 + turned) / 3


@dataclass(frozen=True)
class ErrorBudget(JsonRecord):
    """An estimate from a fit, never a bound: four parts that add up to the certified infidelity.

    `angle_noise` is the part of `angle` that the angle's spread costs.
    """

    angle: float
    decoherence: float
    readout: float
    statistics: float
    angle_error: float
    readout_error: float
    label: str = "estimate"
    angle_noise: float = 0.0


@dataclass(frozen=True)
class Simulation(JsonRecord):
    true_fidelity: float


@dataclass(frozen=True, kw_only=True)
class Certificate(JsonRecord):
    """The result of an analysis. Its attributes are the fields of the JSON output."""

    format: int = 1
    status: Status
    fidelity_lower_bound: float | None
    confidence: float
    method: str
    shots: int
    caveats: tuple[Caveat, ...] = ()
    short: ShortResult | None = None
    long: LongResult | None = None
    simulation: Simulation | None = None
    lost_shots: int = 0
    conditions: tuple[Condition, ...] = ()
    checks: tuple[Check, ...] = ()
    error_budget: ErrorBudget | None = None
    advice: str = ""
    robust: RobustResult | None = None
    estimates: Estimates | None = None

    def to_dict(self) -> dict[str, Any]:
        return _plain(self)

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @property
    def scope(self) -> str:
        """The words that must follow the bound wherever it is shown."""
        return f" over the best {100 * (1 - self.robust.trimmed_share):.0f} % of shots" if self.robust else ""

    def __str__(self) -> str:
        verdict = self.status.replace("_", " ").capitalize()
        origin = "simulated shots" if self.simulation else "shots"
        basis = (
            f"{confidence_text(self.confidence)} confidence, {self.method} method, {self.shots:,} {origin}"
        )
        if self.fidelity_lower_bound is None:
            return f"{verdict}: no fidelity bound ({basis})"
        return f"{verdict}: fidelity ≥ {percent_down(self.fidelity_lower_bound)}{self.scope} ({basis})"

    def _repr_html_(self) -> str:
        caveats = "".join(f"<li><b>{escape(c.code)}</b>: {escape(c.message)}</li>" for c in self.caveats)
        share = "share of the bound's infidelity" if self.error_budget else ""
        tables = (
            _html_table(("Estimates, not certified", "± 1 standard error", share), estimate_rows(self)),
            _html_table(("Fidelity", "bound"), robust_rows(self)),
            _html_table(("Bounds", "at the measured rates", "bound"), figure_rows(self)),
        )
        return (
            f"<div><p><b>{escape(str(self))}</b></p><ul>{caveats}</ul><p>{escape(self.advice)}</p>"
            f"{''.join(tables)}</div>"
        )


def _html_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', columns)}{''.join(line('td', row) for row in rows)}</table>" if rows else ""


def with_caveats(certificate: Certificate, *caveats: Caveat) -> Certificate:
    """Add caveats, and withdraw "certified" if one of them undermines the bound."""
    status = certificate.status
    if status == "certified" and any(caveat.code in CONDITIONAL_CAVEATS for caveat in caveats):
        status = "conditional"
    return replace(certificate, status=status, caveats=certificate.caveats + caveats)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value
