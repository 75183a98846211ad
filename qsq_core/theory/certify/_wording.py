"""A certificate's figures as people read them. The text, the report and the notebook all show these rows."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from qsq_core.theory.certify._assessment import Assessment, Measured, Quantity
from qsq_core.theory.certify._budget import resolved_parts

Cells = tuple[str, str, str]

# If the statistical margin on ε₀ is wider than this, the short-sequence bounds show only that shots were few.
_USEFUL_MARGIN = 0.03

_ONE_GATE = "Detuning and the pulses of other phases are unchecked. Certifying the gate set checks them."
_GATE_BOUND = "the gate to an ideal π/2 rotation is at least {bound}, up to a unitary change of basis"
_UNSEEN_DRIFT = (
    "A gate that changes from shot to shot. The checks often find drift, but rare bad shots pass them and "
    "can put the bound above the mean fidelity."
)
QUOTED_TERMS = (
    "No shot was discarded for its outcome. The bound allows for drift and for errors of preparation and "
    "readout. It assumes no leakage, and that errors do not depend on the sequence played."
)
UNSEEN_SHARE = (
    "The gates in the worst {worst} of shots, although their outcomes were counted. Rare bad shots can make "
    "the plain mean far worse."
)
_UNSEEN_BY_TRAINS = (
    "An axis that moves between shots, as with detuning noise. It lowers the fidelity to any one axis, and "
    "barely shows here.",
    "Gates that worsen along a train, as when the ion heats. The bound assumes that all the gates of a shot "
    "are alike.",
    "Leakage too weak for the check, or that reads as either outcome alike. It is charged only two thirds of "
    "its cost.",
    "The direction of the rotation axis, or whole extra turns: π/2 looks like 3π/2 or 5π/2.",
    "Any other gate, or this gate at a later time.",
)


def percent_down(fidelity: float) -> str:
    """A fidelity in per cent, rounded down, with at least two digits of the infidelity."""
    decimals = max(3, -math.floor(math.log10(max(1 - fidelity, 1e-12))) - 1)
    numerator, denominator = float(fidelity).as_integer_ratio()
    whole, fraction = divmod(numerator * 10 ** (decimals + 2) // denominator, 10**decimals)
    return f"{whole}.{fraction:0{decimals}d} %"


def confidence_text(confidence: float) -> str:
    """Give a confidence in per cent: as it was typed, or rounded down if a split of δ made it endless."""
    typed = f"{confidence * 100:.12g}"
    return f"{typed} %" if len(typed) < 10 and typed != "100" else percent_down(confidence)


def measured_text(measured: Measured, unit: str, signed: bool = False) -> str:
    """Write an estimate and its bar in a unit, or as a power of ten. A size that could be 0 gets a limit."""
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


def gate_estimate_rows(certificate: Assessment) -> list[Cells]:
    """List each estimate for one gate, with its share of the certified infidelity if that is known."""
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


def best_text(trimmed_share: float) -> str:
    return f"best {100 * (1 - trimmed_share):.0f} %"


def ion_text(preposition: str, ion: int | None) -> str:
    """Give words such as " of ion 2", or "" where the trap holds no other ion."""
    return "" if ion is None else f" {preposition} ion {ion}"


def scope_text(certificate: Assessment) -> str:
    return f" over the {best_text(certificate.robust.trimmed_share)} of shots" if certificate.robust else ""


def shots_text(certificate: Assessment) -> str:
    """Name the shots in the bound, lost ones included, and those that served other ends."""
    shots = "simulated shots" if certificate.simulation else "shots"
    if not certificate.robust:
        return f"{certificate.shots:,} {shots}"
    others = certificate.shots + certificate.lost_shots - certificate.robust.shots
    more = f", and {others:,} more for planning and advice" if others > 0 else ""
    return f"{certificate.robust.shots:,} {shots}{more}"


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


def _gate_quote(certificate: Assessment) -> str:
    bound = percent_down(certificate.fidelity_lower_bound or 0)
    claim = f"the fidelity of the π/2 gate, about its own axis, was at least {bound}"
    alone = ""
    if certificate.ion is not None:
        alone = " It also assumes that the other ions affect neither this one nor its detector."
    if not (robust := certificate.robust):
        return (
            f"{claim}, from {certificate.shots:,} shots. The bound allows for errors of preparation and "
            f"readout. It assumes no leakage, and a gate that was the same throughout.{alone}"
        )
    return (
        f"{claim}, averaged over the {100 * (1 - robust.trimmed_share):.0f} % of {robust.shots:,} shots "
        f"in which it was highest. The basis may differ between shots. {QUOTED_TERMS}{alone}"
    )


class Wording(NamedTuple):
    """What is said of a method's result. The defaults are those for one steady gate.

    Attributes:
        subject, truth: What is certified, and what a simulator's true figure is of.
        claim: Gives the words that follow the bound in a verdict.
        coverage: Gives the sentence that says what the bound does and does not cover.
        alternative: Gives a sentence to follow a verdict whose bound is poor or missing, or "".
        statements: Gives a line for each further bound that the same shots prove.
        quote: Gives the sentence for a paper, from after its confidence.
        guarantees, blind_spots: The report's two lists. They may hold the `fields` in braces.
        fields: Gives those fields for a certificate that has a bound.
        drawn: What each shot draws, if anything.
        estimate_rows: Gives the name, the value and the share of each estimate.
        wants_short, wants_long: Whether the figures of the short and of the long sequences are shown.
        note: What stands under the table of those figures.
    """

    subject: str = "π/2 gate"
    truth: str = "gate's true fidelity"
    claim: Callable[[Assessment], str] = lambda found: f"{scope_text(found)}, about the gate's own axis"
    coverage: Callable[[Assessment], str] = lambda _: _ONE_GATE
    alternative: Callable[[Assessment], str] = lambda _: ""
    statements: Callable[[Assessment], list[str]] = lambda _: []
    quote: Callable[[Assessment], str] = _gate_quote
    guarantees: tuple[str, ...] = (f"The average fidelity of {_GATE_BOUND}.",)
    blind_spots: tuple[str, ...] = (_UNSEEN_DRIFT, *_UNSEEN_BY_TRAINS)
    fields: Callable[[Assessment], dict[str, str]] = lambda _: {}
    drawn: str = ""
    estimate_rows: Callable[[Assessment], list[Cells]] = gate_estimate_rows
    wants_short: Callable[[Assessment], bool] = lambda _: False
    wants_long: bool = False
    note: str = ""

    def filled(self, sentences: Iterable[str], certificate: Assessment) -> list[str]:
        fields = self.fields(certificate) | {"bound": percent_down(certificate.fidelity_lower_bound or 0)}
        if robust := certificate.robust:
            fields |= {
                "best": best_text(robust.trimmed_share),
                "worst": f"{100 * robust.trimmed_share:.0f} %",
            }
        return [sentence.format(**fields) for sentence in sentences]

    def shows_short(self, certificate: Assessment) -> bool:
        return certificate.short is not None and self.wants_short(certificate)

    def figure_rows(self, certificate: Assessment) -> list[Cells]:
        """List each figure's name, its value at the measured rates, and its bound."""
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


ROBUST_WORDING = Wording(
    guarantees=(
        f"Over the {{best}} of shots, the mean fidelity of {_GATE_BOUND} in each shot. If the gate never "
        "changed, that bounds its fidelity.",
        "Gate, preparation and readout may change from shot to shot in any way, so long as they do not "
        "depend on that shot's length.",
    ),
    blind_spots=(UNSEEN_SHARE, *_UNSEEN_BY_TRAINS),
    drawn="length",
)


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
