"""A certificate's figures as people read them. The text, the report and the notebook all show these rows."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qsq_core.theory.certify._certificate import Certificate, Measured, Quantity

Row = tuple[str, str, str]

# Where the margin on ε₀ is wider than this, the short-sequence figures tell of the shots and not of the ion.
_USEFUL_MARGIN = 0.03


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


def measured_text(measured: Measured, unit: str, signed: bool = False) -> str:
    """With its error bar, in "mrad", "%" or "" for powers of ten. A size that could be 0 gets a limit."""
    value, error = measured.value, max(measured.error, 1e-15)
    top = abs(value) + 2 * error
    power = {"mrad": -3, "%": -2, "": math.floor(math.log10(top))}[unit]
    value, error, top = (number / 10.0**power for number in (value, error, top))
    suffix = f" {unit}" if unit else f"e{power}"
    if not signed and not measured.is_clear:
        decimals = max(0, 1 - math.floor(math.log10(top)))
        return f"below {math.ceil(top * 10**decimals) / 10**decimals:.{decimals}f}{suffix}"
    # An error bar that starts with 1 or 2 keeps a second digit.
    decimals = max(0, -math.floor(math.log10(error / 3)))
    pair = f"{value:{'+' if signed else ''}.{decimals}f} ± {error:.{decimals}f}"
    return f"{pair}{suffix}" if unit else f"({pair}){suffix}"


def estimate_rows(certificate: Certificate) -> list[Row]:
    """Name, estimate, and share of the certified infidelity if there is an error budget."""
    found, budget = certificate.estimates, certificate.error_budget
    if found is None:
        return []
    rows = [
        (
            "mean angle error" if found.signed else "mean angle error, of unknown sign",
            measured_text(found.angle_error, "mrad", found.signed),
        ),
        ("spread of the angle, rms", measured_text(found.angle_spread, "mrad")),
        ("decoherence, as infidelity", measured_text(found.decoherence, "")),
        ("preparation and readout, summed", measured_text(found.readout_error, "%")),
    ]
    if budget is None:
        return [(*row, "") for row in rows]
    noise = budget.angle_noise
    parts = (budget.angle - noise, noise, budget.decoherence, budget.readout, budget.statistics)
    return [
        (*row, f"{100 * part / (sum(parts) or 1):.0f} %")
        for row, part in zip([*rows, ("statistics", "")], parts, strict=True)
    ]


def robust_rows(certificate: Certificate) -> list[tuple[str, str]]:
    """What the drawn shots certify, all with the one confidence."""
    if certificate.robust is None or certificate.fidelity_lower_bound is None:
        return []
    bounds = {
        f"mean{certificate.scope}": certificate.fidelity_lower_bound,
        "if the gate never changed": certificate.robust.if_steady,
        "mean over all shots": certificate.robust.all_shots,
    }
    return [(name, f"≥ {percent_down(bound)}") for name, bound in bounds.items()]


def shows_short(certificate: Certificate) -> bool:
    """Not from a handful of shots, unless the result rests on them or is to be compared with the paper."""
    short, long = certificate.short, certificate.long
    if short is None or certificate.method != "sharp":
        return short is not None and certificate.method == "paper"
    if not (long and long.fidelity and long.fidelity.bound == certificate.fidelity_lower_bound):
        return True
    distance = short.measurement_distance
    return bool(distance and distance.bound and distance.bound - distance.estimate < _USEFUL_MARGIN)


def quantities(certificate: Certificate) -> dict[str, Quantity]:
    """The figures of the sharp and the paper's method. A robust run has them only from its small pilot."""
    named: dict[str, Quantity | None] = {}
    if (short := certificate.short) and shows_short(certificate):
        named["√ε₀+√ε₂"] = short.sqrt_sum
        named["short-sequence fidelity"] = short.fidelity
        named["state fidelity"] = short.state_fidelity
        named["measurement distance"] = short.measurement_distance
    if (long := certificate.long) and certificate.method != "robust":
        note = " (branch unresolved)" if long.branch == "unresolved" else ""
        named[f"phase error, rad{note}"] = long.phase_error
        named[f"modulus of λ{note}"] = long.modulus
        named[f"long-sequence fidelity{note}"] = long.fidelity
    return {name: value for name, value in named.items() if value is not None}


def figure_rows(certificate: Certificate) -> list[Row]:
    """Name, value at the measured rates, and bound. A bound is rounded outwards, so it holds as printed."""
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
        # Noise can push a formula to its perfect value, which is no finding about the gate.
        perfect = value.estimate >= 1 if bound.startswith("≥") else value.estimate < 5e-7
        rows.append((name, "not resolved" if perfect else estimate, bound))
    return rows


def _percent(fidelity: float) -> str:
    return "100 %" if fidelity >= 1 else percent_down(max(fidelity, 0))
