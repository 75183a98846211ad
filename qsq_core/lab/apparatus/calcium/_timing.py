"""Times in machine units, rounded once on the host."""

from types import SimpleNamespace

from qsq_core.base import InputError
from qsq_core.lab.apparatus import GRID_MU, LIMITS, Settings, on_grid

# What `AD9910.set_mu` takes on the timeline.
RETUNE_MU = 1256
_STEPS = {
    "cooling_mu": "cooling_time", "switch_mu": "switch_time", "sigma_mu": "sigma_time",
    "pump_mu": "pump_time", "quench_mu": "quench_time", "shelve_mu": "shelve_time",
    "detection_mu": "detection_window", "deshelve_mu": "deshelve_time", "presence_mu": "presence_window",
}  # fmt: skip


def times_mu(settings: Settings, ref_period: float) -> SimpleNamespace:
    """Each step on the grid, `gap_mu`, and `period_mu`: the pulse and its gap, lengthened to the grid."""
    gap_mu = round(settings.gate_gap / ref_period)
    period_mu = round(settings.pi2_time / ref_period) + gap_mu
    period_mu += -period_mu % GRID_MU
    if period_mu < round(settings.min_gate_period / ref_period):
        show = LIMITS["min_gate_period"].show
        raise InputError(
            f"qsq.pi2_time + qsq.gate_gap = {show(settings.pi2_time + settings.gate_gap)} is below "
            f"qsq.min_gate_period = {show(settings.min_gate_period)}, the shortest period that DMA "
            "is trusted to sustain: lengthen the gap"
        )
    steps = {step: on_grid(getattr(settings, name), ref_period) for step, name in _STEPS.items()}
    return SimpleNamespace(gap_mu=gap_mu, period_mu=period_mu, **steps)
