"""Where the certified infidelity comes from. An estimate, from the fit."""

import math

from qsq_core.theory.certify._assessment import ErrorBudget, Estimates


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
