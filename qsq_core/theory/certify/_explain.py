"""Where the certified infidelity comes from, and what to do about it. Estimates only."""

import math
from collections.abc import Mapping

from qsq_core.theory.certify._certificate import Caveat, Check, ErrorBudget, LongResult
from qsq_core.theory.certify._findings import Findings, name_lengths
from qsq_core.theory.counts import SignalFit, Tally

TOO_MANY_WRONG = (
    "Too many outcomes are wrong for this number of shots. Check preparation and readout at n = 0, "
    "and that two pulses flip the qubit; then take more shots."
)
_LIMITS = {
    "angle": "The rotation angle limits the bound: it is off by about {angle:.2g} rad. Tune the pulse area.",
    "decoherence": "Decoherence during the gate limits the bound. More shots will not help much: look at "
    "scattering, field noise and laser intensity noise.",
    "readout": "Preparation and readout error (about {readout:.2g} % summed) limit the bound. Allow longer "
    "sequences, which dilute it, or sweep the detection window.",
    "statistics": "Statistics and the choice of lengths limit the bound. Take more shots, at lengths that "
    "the sharp method plans.",
}


def error_budget(found: Findings, fit: SignalFit, tallies: Mapping[int, Tally]) -> ErrorBudget | None:
    """Split the certified infidelity. What the fit does not explain is put down to statistics."""
    if found.long is None or found.long_bound is None or not found.rests_on_long:
        return None
    total = 1 - found.long_bound
    angle = (1 - math.cos(fit.angle_error)) / 3
    # A few shots with no wrong outcome do not show a perfect readout, so half a count is allowed for.
    contrast = max(min(fit.contrast, 1 - 0.5 / tallies[min(tallies)].shots), 1e-3)
    # The modulus bound cannot tell contrast lost in readout from contrast lost over the ℓ gates.
    readout = -2 / 3 * math.log(contrast) / found.long.ell if found.long.ell else 0.0
    parts = [angle, max(0.0, fit.infidelity - angle), max(0.0, readout)]
    scale = total / max(total, sum(parts))
    angle, decoherence, readout = (part * scale for part in parts)
    return ErrorBudget(
        angle=angle,
        decoherence=decoherence,
        readout=readout,
        statistics=max(0.0, total - angle - decoherence - readout),
        angle_error=fit.angle_error,
        readout_error=1 - contrast,
    )


def check_caveat(check: Check) -> Caveat:
    figures = f"χ² = {check.statistic:.0f} on {check.dof} d.o.f., worst at {name_lengths(check.lengths)}"
    if check.name == "drift":
        finding = f"Blocks of equal length disagree ({figures}), so something changed during the run."
    else:
        finding = f"No time-independent qubit channel explains the signal ({figures})."
    return Caveat(check.name, f"{finding} The bound assumes one such gate throughout.")


def branch_caveat(found: Findings, assumed: float | None) -> Caveat | None:
    long = found.long
    if long is None or long.phase_window is None:
        return None
    if long.branch == "assumed" and found.rests_on_long:
        return Caveat("phase_assumed", f"The bound rests on your assumption that |θ − π/2| ≤ {assumed} rad.")
    if long.branch == "unresolved":
        too_wide = "" if assumed is None else f" The assumed {assumed} rad is too wide."
        return Caveat(
            "phase_unresolved",
            f"The phase branch is unresolved: j = {long.j} fixes the angle only up to multiples of "
            f"π/{long.j}. The long-sequence figures hold only if |θ − π/2| < {_window(long)} rad.{too_wide}",
        )
    return None


def _window(long: LongResult) -> str:
    """The window to three digits, rounded down."""
    window = long.phase_window or 0.0
    unit = 10.0 ** (math.floor(math.log10(window)) - 2)
    return f"{math.floor(window / unit) * unit:.3g}"


def advice(found: Findings, codes: set[str], budget: ErrorBudget | None) -> str:
    sentences = []
    if "drift" in codes:
        sentences.append("Find what drifts (Raman power, magnetic field, readout), or take a shorter run.")
    elif "model" in codes:
        sentences.append("Look for a pulse area or frequency that drifts or jitters, and for leakage.")
    if found.long and "phase_unresolved" in codes:
        sentences.append(
            "The unresolved branch limits the bound. Measure n = 0, 2, 4, 6, 8 and a rung in between in the "
            "same run, as the sharp method does, or assume a phase error below "
            f"{_window(found.long)} rad if you know one."
        )
    elif budget:
        largest = max(_LIMITS, key=lambda part: budget[part])
        sentences.append(
            _LIMITS[largest].format(angle=budget.angle_error, readout=100 * budget.readout_error)
        )
    elif found.rests_on_long:
        sentences.append("Until then no fit can say what limits the bound.")
    elif any(c.name.startswith("pre-test") and not c.holds for c in found.conditions):
        sentences.append(
            "Too many outcomes are wrong at n = 0, 2 and 4 for the paper's pre-test. Improve the readout by "
            "sweeping the detection window, or use the sharp method, which needs no such test."
        )
    elif found.bound is not None:
        sentences.append(
            "Only the short sequences bound the fidelity, and they charge all readout error to the gate. "
            "A run with the sharp method picks the long sequences that get past this."
        )
    elif "condition_failed" in codes:
        sentences.append(TOO_MANY_WRONG)
    else:
        sentences.append("Measure n = 0, 2 and 4 for a first bound, or let the sharp method plan a run.")
    return " ".join(sentences)
