"""The certificate: what the data guarantee, under which conditions, and its JSON form."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any, Literal

from qsq_core.base import JsonRecord
from qsq_core.theory.bounds import Condition

Status = Literal["certified", "conditional", "not_certified"]

# Each of these means that the bound rests on something that the data do not establish.
CONDITIONAL_CAVEATS = frozenset(
    {
        "drift",
        "model",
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

    name: Literal["drift", "model"]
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

    The phase bound uses ε at `shift` + 2jk for k = 0…3. `ladder` lists the j of each rung up to it.
    `ell` is None where no long sequence improves the modulus. While `branch` is "unresolved" the figures hold
    only if |θ − π/2| < `phase_window` is known from elsewhere.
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
    """An estimate and its standard error."""

    value: float
    error: float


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
    def infidelity(self) -> float:
        """The mean that a certificate would approach if it knew each shot's λ exactly."""
        turned = math.cos(self.angle_error.value) * math.exp(-(self.angle_spread.value**2) / 2)
        return 2 / 3 - math.exp(-self.decay.value) * (1 + turned) / 3


@dataclass(frozen=True)
class ErrorBudget(JsonRecord):
    """An estimate from a fit, never a bound: four parts that add up to the certified infidelity."""

    angle: float
    decoherence: float
    readout: float
    statistics: float
    angle_error: float
    readout_error: float
    label: str = "estimate"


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
        rows = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in figure_rows(self)
        )
        return (
            f"<div><p><b>{escape(str(self))}</b></p><ul>{caveats}</ul><p>{escape(self.advice)}</p>"
            f"<table><tr><th></th><th>estimate</th><th>bound</th></tr>{rows}</table></div>"
        )


def quantities(certificate: Certificate) -> dict[str, Quantity]:
    """The certificate's figures under the names that people read."""
    named: dict[str, Quantity | None] = {}
    if short := certificate.short:
        named["√ε₀+√ε₂"] = short.sqrt_sum
        named["short-sequence fidelity"] = short.fidelity
        named["state fidelity"] = short.state_fidelity
        named["measurement distance"] = short.measurement_distance
    if long := certificate.long:
        note = " (branch unresolved)" if long.branch == "unresolved" else ""
        named[f"phase error, rad{note}"] = long.phase_error
        named[f"modulus of λ{note}"] = long.modulus
        named[f"long-sequence fidelity{note}"] = long.fidelity
    return {name: value for name, value in named.items() if value is not None}


def figure_rows(certificate: Certificate) -> list[tuple[str, str, str]]:
    """Name, estimate and bound as text. Each bound is rounded outwards, so the printed figure holds too."""
    rows = []
    for name, value in quantities(certificate).items():
        estimate = _percent(value.estimate) if "fidelity" in name else f"{value.estimate:.6f}"
        if value.bound is None:
            bound = "none"
        elif "fidelity" in name:
            bound = f"≥ {_percent(value.bound)}"
        elif name.startswith("modulus"):
            bound = f"≥ {math.floor(value.bound * 1e6) / 1e6:.6f}"
        else:
            bound = f"≤ {math.ceil(value.bound * 1e6) / 1e6:.6f}"
        rows.append((name, estimate, bound))
    return rows


def _percent(fidelity: float) -> str:
    return "100 %" if fidelity >= 1 else percent_down(max(fidelity, 0))


def with_caveats(certificate: Certificate, *caveats: Caveat) -> Certificate:
    """Add caveats, and withdraw "certified" if one of them undermines the bound."""
    status = certificate.status
    if status == "certified" and any(caveat.code in CONDITIONAL_CAVEATS for caveat in caveats):
        status = "conditional"
    return replace(certificate, status=status, caveats=certificate.caveats + caveats)


def percent_down(fidelity: float) -> str:
    """A fidelity in per cent, rounded down, with at least two digits of the infidelity."""
    decimals = max(3, -math.floor(math.log10(max(1 - fidelity, 1e-12))) - 1)
    numerator, denominator = float(fidelity).as_integer_ratio()
    whole, fraction = divmod(numerator * 10 ** (decimals + 2) // denominator, 10**decimals)
    return f"{whole}.{fraction:0{decimals}d} %"


def confidence_text(confidence: float) -> str:
    """In per cent: as it was typed, or rounded down if a split of δ gave it endless digits."""
    typed = f"{confidence * 100:.12g}"
    return f"{typed} %" if len(typed) < 10 and typed != "100" else percent_down(confidence)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value
