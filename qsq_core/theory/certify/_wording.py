"""A certificate's figures as people read them. The text, the report and the notebook all show these rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from qsq_core.theory.certify._assessment import Assessment, GateSet, GateSetEstimates, Measured, Quantity
from qsq_core.theory.certify._budget import resolved_parts

Row = tuple[str, str, str]

# If the statistical margin on ε₀ is wider than this, the short-sequence bounds show only that shots were few.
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
    """With its error bar, in a unit, or in powers of ten for "". A size that could be 0 gets a limit."""
    value, error = measured.value, max(measured.error, 1e-15)
    top = abs(value) + 2 * error
    power = {"mrad": -3, "%": -2, "°": 0, "Hz": 0, "kHz": 3, "": math.floor(math.log10(top))}[unit]
    value, error, top = (number / 10.0**power for number in (value, error, top))
    suffix = f" {unit}".replace(" °", "°") if unit else f"e{power}"
    if not signed and not measured.is_clear:
        decimals = max(0, 1 - math.floor(math.log10(top)))
        return f"below {math.ceil(top * 10**decimals) / 10**decimals:.{decimals}f}{suffix}"
    # An error bar that starts with 1 or 2 keeps a second digit.
    decimals = max(0, -math.floor(math.log10(error / 3)))
    pair = f"{value:{'+' if signed else ''}.{decimals}f} ± {error:.{decimals}f}"
    return f"{pair}{suffix}" if unit else f"({pair}){suffix}"


def detuning_text(found: GateSetEstimates) -> str:
    """Its size, in hertz if the pulse time is known. Its sign depends on the handedness of a lab's phases."""
    if hertz := found.detuning_hz:
        return measured_text(hertz.size, "kHz" if abs(hertz.value) + 2 * hertz.error >= 1000 else "Hz")
    return f"{measured_text(found.detuning.size, '%')} of the Rabi frequency" if found.detuning else ""


def _gate_set_rows(gate_set: GateSet) -> list[Row]:
    # With no contrast, the decay of the words means nothing.
    if not (found := gate_set.estimates) or found.readout_error.value > 0.8:
        return []
    letter = "a pulse" if gate_set.alphabet == "pulses" else "a Clifford"
    rows = {f"error of {letter}, as in benchmarking": measured_text(found.error_per_letter, "")}
    if found.area_error and found.phase_error and found.decoherence:
        rows["error of the pulse area"] = measured_text(found.area_error, "%", signed=True)
        rows["size of the detuning"] = detuning_text(found)
        rows["error of Y's phase"] = measured_text(found.phase_error.times(180 / math.pi), "°", signed=True)
        rows[f"decoherence and noise in {letter}"] = measured_text(found.decoherence, "")
    if found.leakage:
        rows["leakage in a pulse"] = measured_text(found.leakage.size, "")
    rows["contrast lost in the shortest words"] = measured_text(found.readout_error, "%")
    return [(name, text, "") for name, text in rows.items()]


def estimate_rows(certificate: Assessment) -> list[Row]:
    """Name, estimate, and share of the certified infidelity if there is an error budget."""
    if certificate.gate_set:
        return _gate_set_rows(certificate.gate_set)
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
    parts = resolved_parts(found, budget)
    shares = {name: _share_text(part / (sum(parts.values()) or 1)) for name, part in parts.items()}
    names = ("angle", "noise", "decoherence", "readout")
    table = [(*row, shares.get(name, "not resolved")) for row, name in zip(rows, names, strict=True)]
    if parts["fading"] > 0.005 * sum(parts.values()):
        table.append(("fading whose cause is not resolved", "", shares["fading"]))
    return [*table, ("statistics", "", shares["statistics"])]


def _share_text(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.01 else "below 1 %"


def scope_text(certificate: Assessment) -> str:
    robust = certificate.robust
    return f" over the best {100 * (1 - robust.trimmed_share):.0f} % of shots" if robust else ""


def robust_rows(certificate: Assessment) -> list[tuple[str, str]]:
    """What the drawn shots certify, all with the one confidence."""
    if certificate.robust is None or certificate.fidelity_lower_bound is None:
        return []
    bounds = {
        f"mean{scope_text(certificate)}": certificate.fidelity_lower_bound,
        "if the gate never changed": certificate.robust.if_steady,
        "mean over all shots": certificate.robust.all_shots,
    }
    return [(name, f"≥ {percent_down(bound)}") for name, bound in bounds.items()]


def short_is_useful(certificate: Assessment) -> bool:
    """Whether the headline rests on the short sequences, or they had enough shots to say something."""
    short, long = certificate.short, certificate.long
    if not (long and long.fidelity and long.fidelity.bound == certificate.fidelity_lower_bound):
        return True
    distance = short and short.measurement_distance
    return bool(distance and distance.bound and distance.bound - distance.estimate < _USEFUL_MARGIN)


class Wording(NamedTuple):
    """Which of a method's figures people are shown, and the `note` under their table."""

    wants_short: Callable[[Assessment], bool] = lambda _: False
    wants_long: bool = False
    note: str = ""

    def shows_short(self, certificate: Assessment) -> bool:
        return certificate.short is not None and self.wants_short(certificate)

    def figure_rows(self, certificate: Assessment) -> list[Row]:
        """Name, value at the measured rates, and bound."""
        figures: list[tuple[str, Quantity | None, Callable[[Quantity], tuple[str, str]]]] = []
        if (short := certificate.short) and self.wants_short(certificate):
            figures += [
                ("√ε₀+√ε₂", short.sqrt_sum, _upper_bound),
                ("short-sequence fidelity", short.fidelity, _fidelity_bound),
                ("state fidelity", short.state_fidelity, _fidelity_bound),
                ("measurement distance", short.measurement_distance, _upper_bound),
            ]
        if (long := certificate.long) and self.wants_long:
            note = " (branch unresolved)" if long.branch == "unresolved" else ""
            figures += [
                (f"phase error, rad{note}", long.phase_error, _upper_bound),
                (f"modulus of λ{note}", long.modulus, _lower_bound),
                (f"long-sequence fidelity{note}", long.fidelity, _fidelity_bound),
            ]
        return [(name, *cells(value)) for name, value, cells in figures if value is not None]


# Each of these three rounds its bound outwards, so that it holds as printed.
def _upper_bound(value: Quantity) -> tuple[str, str]:
    bound = None if value.bound is None else f"≤ {math.ceil(value.bound * 1e6) / 1e6:.6f}"
    return _cells(f"{value.estimate:.6f}", value.estimate < 5e-7, bound)


def _lower_bound(value: Quantity) -> tuple[str, str]:
    bound = None if value.bound is None else f"≥ {math.floor(value.bound * 1e6) / 1e6:.6f}"
    return _cells(f"{value.estimate:.6f}", value.estimate >= 1, bound)


def _fidelity_bound(value: Quantity) -> tuple[str, str]:
    bound = None if value.bound is None else f"≥ {_percent(value.bound)}"
    return _cells(_percent(value.estimate), value.estimate >= 1, bound)


def _cells(estimate: str, is_perfect: bool, bound: str | None) -> tuple[str, str]:
    # Noise can push a formula to its perfect value, which is no finding about the gate.
    return "not resolved" if is_perfect else estimate, bound or "none"


def _percent(fidelity: float) -> str:
    return "100 %" if fidelity >= 1 else percent_down(max(fidelity, 0))
