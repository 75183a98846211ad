"""What a result means and what to do about it, in words. This rests on estimates, which no bound uses."""

import math
from collections.abc import Collection

from qsq_core.theory.certify._assessment import (
    Caveat,
    Check,
    ErrorBudget,
    Estimates,
    LongResult,
    RobustResult,
)
from qsq_core.theory.certify._budget import resolved_parts
from qsq_core.theory.certify._findings import Findings, name_lengths
from qsq_core.theory.certify._leakage_check import Leakage
from qsq_core.theory.certify._wording import measured_text, percent_down
from qsq_core.theory.counts import TRIMMED_SHARES, Options

TOO_MANY_WRONG = (
    "Too many outcomes are wrong for this number of shots. Check preparation and readout at n = 0, "
    "and that two pulses flip the qubit; then take more shots."
)
FIND_THE_LEAK = (
    "Find the leakage first: look at photon scattering, the polarisation, stray repumping light and nearby "
    "transitions."
)
_STEADY_THE_AREA = "Stabilise the pulse area: look at intensity, beam pointing and the ion's temperature."
_DECOHERENCE_SOURCES = "scattering, and field or laser noise that is faster than a train"
# A cause other than the largest is named if it costs this share of the certified infidelity.
_WORTH_NAMING = 0.1
# The sharp method certifies about 1 + this/√shots times a steady gate's infidelity, from this many shots on.
_SHARP_MARGIN, _SHARP_SHOTS = 20, 2000
_CLEARLY_BETTER = 1.2
# Good readouts are uneven by this much. Less than that raises no suspicion of a tilted axis.
_USUAL_FLIP_EXCESS = 0.01


def missed_target(bound: float | None, options: Options, robust: RobustResult | None = None) -> list[Caveat]:
    """A bound that sets aside more shots than the target allows does not meet it."""
    covers_enough = not robust or robust.trimmed_share <= (options.share_limit or 1)
    if options.target_fidelity is None or (covers_enough and (bound or 0) >= options.target_fidelity):
        return []
    target = percent_down(options.target_fidelity + 1e-15)
    return [Caveat("target_missed", f"The target fidelity of {target} is not certified.")]


def check_caveat(check: Check) -> Caveat:
    figures = f"χ² = {check.statistic:.0f} on {check.dof} d.o.f., worst at {name_lengths(check.lengths)}"
    if check.name == "drift":
        finding = f"Blocks of equal length disagree ({figures}), so something changed during the run."
    else:
        finding = f"No time-independent qubit channel explains the signal ({figures})."
    return Caveat(check.name, f"{finding} The bound assumes one such gate throughout.")


def leakage_caveat(leakage: Leakage) -> Caveat:
    return Caveat(
        "leakage",
        f"Long trains give outcome {leakage.outcome} more often than a qubit would, whichever is due. "
        f"That is how leakage of roughly {leakage.rate:.0e} a gate looks, though a strongly tilted axis can "
        "look the same. The bound assumes a qubit, and charges leakage only two thirds of its cost.",
    )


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


def robust_advice(
    bound: float,
    robust: RobustResult,
    estimates: Estimates,
    budget: ErrorBudget,
    *,
    shots: int,
    lost: int,
    moved: bool,
    leaks: bool,
    failing: float,
) -> str:
    """`shots` counts the whole run, and `lost` the drawn shots that were lost. See `failing_share`."""
    if leaks:
        sentences = [FIND_THE_LEAK]
    elif lost > 0.01 * robust.shots and lost / robust.shots > estimates.readout_error.value:
        sentences = [
            "Lost shots count as wrong, and cost more than the readout does. Find their cause first."
        ]
    elif failing:
        return (
            f"Roughly {100 * failing:.0f} % of the shots fail as soon as gates are played, although shots "
            "with no gate read right. So the readout is not the cause, and a larger trimmed_share would only "
            "hide these shots. Look for a laser that unlocks, a beam that drops out, or a hot ion."
        )
    else:
        sentences = _limits(estimates, budget, drawn=True)
    if moved:
        sentences.append("The angle moved during the run, which the bound allows for.")
    if robust.trimmed_share > TRIMMED_SHARES[0]:
        sentences.append(_why_the_share(robust, estimates, lost))

    # The estimate is taken a standard error too high, so as not to promise too much.
    steady = estimates.infidelity + estimates.decoherence.error
    sharp = steady * (1 + _SHARP_MARGIN / math.sqrt(shots) + estimates.readout_error.value)
    quiet = not (moved or leaks or estimates.angle_spread.is_clear or _falls_short(estimates))
    if quiet and estimates.decay.is_clear and shots >= _SHARP_SHOTS and _CLEARLY_BETTER * sharp < 1 - bound:
        sentences.append(
            "No drift or angle noise shows in this run. If the gate is as steady as it looks, the sharp "
            f"method would certify about {percent_down(1 - sharp)} with as many shots."
        )
    return " ".join(sentences)


def _why_the_share(robust: RobustResult, estimates: Estimates, lost: int) -> str:
    smaller = max(share for share in TRIMMED_SHARES if share < robust.trimmed_share)
    # How much each cause adds to the share of shots that the count cannot prove to be good.
    causes = {
        "flips fall short" if _falls_short(estimates) else "the readout error is large": (
            estimates.readout_error.value
        ),
        "many shots were lost": 2 * lost / robust.shots,
        "the shots are few": 6 * math.sqrt(smaller / 2 / robust.shots),
        "the angle is noisy" if estimates.angle_spread.is_clear else "the trains were long for this gate": (
            smaller / 3
        ),
    }
    return (
        f"The worst {100 * robust.trimmed_share:.0f} % of shots are set aside because the wrong outcomes, "
        f"with their margin, could hide about {100 * smaller:.0f} % or more of failed shots: "
        f"{max(causes, key=lambda cause: causes[cause])}."
    )


def _falls_short(found: Estimates) -> bool:
    return found.flip_excess.is_clear and found.flip_excess.value > _USUAL_FLIP_EXCESS


def _may_be_tilted(found: Estimates) -> bool:
    """A detuning of d Rabi frequencies leaves about d² of a flip undone, and adds d²·π/4 to the angle."""
    angle, excess = found.angle_error, found.flip_excess
    implied = angle.value / (math.pi / 4) if angle.is_clear else 0.0
    return _falls_short(found) or _USUAL_FLIP_EXCESS < implied < excess.value + 3 * excess.error


def _tilt_warning(found: Estimates) -> str:
    """In a circuit, a tilted axis costs about a third of what it leaves undone of a flip."""
    if not _falls_short(found):
        return "A detuning that tilts the gate's axis would give these counts too: run CertifyGateSet first."
    return (
        f"Flips fall short by {measured_text(found.flip_excess, '%')}. That is an uneven readout, or else a "
        f"detuning that tilts the gate's axis and would cost about {found.flip_excess.value / 3:.0e} a gate "
        "in a circuit. Trains cannot tell which: run CertifyGateSet first."
    )


def _limits(found: Estimates, budget: ErrorBudget, drawn: bool) -> list[str]:
    """The largest part of the budget, and then whatever else is clearly there and worth mending."""
    parts = resolved_parts(found, budget)
    total = sum(parts.values())
    largest = max(parts, key=lambda name: parts[name])

    angle, spread = measured_text(found.angle_error, "mrad", found.signed), found.angle_spread
    change = f"{abs(found.angle_error.value) / (math.pi / 2) * 100:.2g} %"
    direction = "Lower" if found.angle_error.value > 0 else "Raise"
    tune = "Tune the pulse area."
    if found.signed:
        tune = f"{direction} the angle by {change}: for a plain pulse, that is its area."
    tilt = [_tilt_warning(found)] if _may_be_tilted(found) else []
    if tilt:
        # A detuning also turns the qubit faster. Making up for that by the area would hide the detuning.
        tune = f"Only if the drive is on resonance: {tune[0].lower()}{tune[1:]}"
    more_shots = "." if drawn else ", at lengths that the sharp method plans."
    separate = "More shots" if drawn else "A run with the robust method"
    as_largest = {
        "angle": f"The mean angle error of {angle} limits the bound. {tune}",
        "noise": f"Angle noise of {measured_text(spread, 'mrad')} rms limits the bound, far more than it "
        f"harms the gate. {_STEADY_THE_AREA}",
        "decoherence": f"Decoherence is the largest part of the bound. Look at {_DECOHERENCE_SOURCES}.",
        "fading": "The fading of long trains limits the bound, and these shots cannot tell whether "
        f"decoherence or the angle causes it. {separate} can.",
        "readout": f"Preparation and readout errors of {measured_text(found.readout_error, '%')}, summed, "
        "limit the bound. Sweep the detection window, and allow trains long enough to dilute them.",
        "statistics": f"Statistics limit the bound. Take more shots{more_shots}",
    }
    if _falls_short(found):
        as_largest["readout"] = "This limits the bound. If it is the readout, sweep the detection window."
    sentences = [*tilt, as_largest[largest]]
    if largest != "noise" and parts.get("noise", 0) > _WORTH_NAMING * total:
        sentences.append(f"Angle noise of {measured_text(spread, 'mrad')} rms loosens it. {_STEADY_THE_AREA}")
    # An angle error also shortens the trains that can be used, so it is worth mending long before it counts.
    far_off = abs(found.angle_error.value) > 4 * found.angle_error.error + spread.value + found.decay.value
    if largest != "angle" and far_off:
        sentences.append(f"The angle is off by {angle}. {tune}")
    return sentences


def advice(
    found: Findings, codes: Collection[str], estimates: Estimates | None, budget: ErrorBudget | None
) -> str:
    """For the sharp and the paper's method."""
    sentences = [FIND_THE_LEAK] if "leakage" in codes else []
    if "drift" in codes:
        sentences.append(
            "Run the robust method, whose bound holds while the gate drifts and whose report shows the drift."
        )
    elif "model" in codes and "leakage" not in codes:
        sentences.append(
            "A pulse area that drifts or jitters is the usual cause. Run the robust method, whose bound "
            "holds in spite of that."
        )
    if found.long and "phase_unresolved" in codes:
        sentences.append(
            "The unresolved branch limits the bound. Measure n = 0, 2, 4, 6, 8 and a rung in between in the "
            "same run, as the sharp method does, or assume a phase error below "
            f"{_window(found.long)} rad if you know one."
        )
    elif found.rests_on_long:
        if estimates and budget and not sentences:
            sentences += _limits(estimates, budget, drawn=False)
    elif found.failed_pretest:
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
