"""Times in machine units, rounded once on the host."""

from typing import NamedTuple

from qsq_core.base import InputError
from qsq_core.lab.apparatus import GRID_MU, LIMITS, Settings, on_grid

# What `AD9910.set_mu` takes on the timeline.
RETUNE_MU = 1256


class Timing(NamedTuple):
    """All but the gap lie on the grid. `period_mu` is the pulse and its gap, lengthened to the grid."""

    cooling_mu: int
    switch_mu: int
    sigma_mu: int
    pump_mu: int
    quench_mu: int
    period_mu: int
    gap_mu: int
    shelve_mu: int
    detection_mu: int
    deshelve_mu: int
    presence_mu: int

    @classmethod
    def of(cls, settings: Settings, ref_period: float) -> "Timing":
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
        return cls(
            cooling_mu=on_grid(settings.cooling_time, ref_period),
            switch_mu=on_grid(settings.switch_time, ref_period),
            sigma_mu=on_grid(settings.sigma_time, ref_period),
            pump_mu=on_grid(settings.pump_time, ref_period),
            quench_mu=on_grid(settings.quench_time, ref_period),
            period_mu=period_mu,
            gap_mu=gap_mu,
            shelve_mu=on_grid(settings.shelve_time, ref_period),
            detection_mu=on_grid(settings.detection_window, ref_period),
            deshelve_mu=on_grid(settings.deshelve_time, ref_period),
            presence_mu=on_grid(settings.presence_window, ref_period),
        )
