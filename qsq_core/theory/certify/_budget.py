"""Where the certified infidelity comes from. An estimate, from the fit."""

import math
from dataclasses import replace

from scipy.special import bdtr

from qsq_core.theory.bounds import Integers
from qsq_core.theory.certify._assessment import ErrorBudget, Estimates, Measured
from qsq_core.theory.certify._estimates import oscillation

_LEAST_FAILING, _FALSE_ALARM = 0.04, 0.01
_SHORT_TRAIN = 32


def error_budget(bound: float, estimates: Estimates, length: float | None, drawn: bool) -> ErrorBudget:
    """Split 1 − `bound`, which rests on trains of `length` gates, or on `drawn` ones of that mean length.

    What the fit does not explain is put down to statistics.
    """
    total, spread = 1 - bound, estimates.angle_spread.value
    # Drawn lengths are geometric, with ⟨n²⟩ = 2ℓ², and their witness charges a mean angle error twice.
    factor = 2 if drawn else 1
    mean = factor * (1 - math.cos(estimates.angle_error.value)) / 3
    # A bound cannot tell contrast that readout or angle noise cost from contrast that the ℓ gates lost.
    noise = factor * spread**2 * (length or 0) / 3 + spread**2 / 6
    readout = -2 / 3 * math.log(max(1 - estimates.readout_error.value, 1e-3)) / length if length else 0.0
    parts = [mean, noise, -2 / 3 * math.expm1(-estimates.decay.value), abs(readout)]
    scale = total / max(total, sum(parts), 1e-300)
    mean, noise, decoherence, readout = (part * scale for part in parts)
    return ErrorBudget(
        angle=mean + noise,
        decoherence=decoherence,
        readout=readout,
        statistics=max(0.0, total - mean - noise - decoherence - readout),
        angle_error=abs(estimates.angle_error.value),
        readout_error=estimates.readout_error.value,
        angle_noise=noise,
    )


def resolved_parts(found: Estimates, budget: ErrorBudget) -> dict[str, float]:
    """The parts of the budget that the shots can tell apart, by name.

    Angle, noise and decoherence all fade the signal of long trains. Those that the fit cannot tell from 0 are
    pooled as "fading", since any of them could hold all of it. An unclear readout counts as statistics.
    """
    parts = {"fading": 0.0, "statistics": budget.statistics}
    for name, estimate, cost, otherwise in (
        ("angle", found.angle_error, budget.angle - budget.angle_noise, "fading"),
        ("noise", found.angle_spread, budget.angle_noise, "fading"),
        ("decoherence", found.decay, budget.decoherence, "fading"),
        ("readout", found.readout_error, budget.readout, "statistics"),
    ):
        if estimate.is_clear:
            parts[name] = cost
        else:
            parts[otherwise] += cost
    return parts


def failing_share(found: Estimates, lengths: Integers, shots: Integers, ones: Integers) -> float:
    """The share of shots in which the gates fail outright, or 0 if none show.

    To the fit, such shots look like readout error. They give themselves away when short trains that return to
    |0⟩ read wrong far more often than shots with no gate do. A failed shot reads wrong half of the time.
    """
    faded = (1 - oscillation(replace(found, readout_error=Measured(0.0, 0.0)), lengths)) / 2
    idle, short = (
        lengths == 0,
        (lengths > 0) & (lengths <= _SHORT_TRAIN) & (lengths % 4 == 0) & (faded < 0.02),
    )
    idle_shots, short_shots = shots[idle].sum(), shots[short].sum()
    if not (idle_shots and short_shots):
        return 0.0
    idle_wrong, short_wrong = ones[idle].sum(), max(round(float((ones - faded * shots)[short].sum())), 0)
    share = 2 * (short_wrong / short_shots - idle_wrong / idle_shots)
    by_chance = bdtr(idle_wrong, idle_wrong + short_wrong, idle_shots / (idle_shots + short_shots))
    return float(share) if share > _LEAST_FAILING and by_chance < _FALSE_ALARM else 0.0
