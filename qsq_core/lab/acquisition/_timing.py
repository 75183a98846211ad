"""Times in machine units, rounded once on the host, and the limits that hardware sets on them."""

from typing import NamedTuple

from qsq_core.base import InputError
from qsq_core.lab.acquisition._requests import Request
from qsq_core.lab.apparatus import LIMITS, Settings

# The coarse RTIO cycle. AD9910 updates and DMA playback are only repeatable on this grid.
GRID_MU = 8
# What `AD9910.set_mu` takes on the timeline.
RETUNE_MU = 1256
# A shot cannot be paused, and the ion is not cooled during it.
MAX_SHOT_TIME = 60.0


class Timing(NamedTuple):
    """All but the π/2 pulse lie on the grid. Its gap is lengthened until their sum does too."""

    cooling_mu: int
    switch_mu: int
    sigma_mu: int
    pump_mu: int
    quench_mu: int
    pulse_mu: int
    gap_mu: int
    shelve_mu: int
    detection_mu: int
    deshelve_mu: int
    presence_mu: int

    @classmethod
    def of(cls, settings: Settings, ref_period: float) -> "Timing":
        pulse_mu = round(settings.pi2_time / ref_period)
        gap_mu = round(settings.gate_gap / ref_period)
        gap_mu += -(pulse_mu + gap_mu) % GRID_MU
        if pulse_mu + gap_mu < round(settings.min_gate_period / ref_period):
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
            pulse_mu=pulse_mu,
            gap_mu=gap_mu,
            shelve_mu=on_grid(settings.shelve_time, ref_period),
            detection_mu=on_grid(settings.detection_window, ref_period),
            deshelve_mu=on_grid(settings.deshelve_time, ref_period),
            presence_mu=on_grid(settings.presence_window, ref_period),
        )


def on_grid(seconds: float, ref_period: float) -> int:
    return GRID_MU * round(seconds / ref_period / GRID_MU)


def shot_costs(settings: Settings, ref_period: float) -> tuple[float, float]:
    """The seconds that a shot without gates takes, and that each gate adds."""
    t = Timing.of(settings, ref_period)
    pumping = 2 * RETUNE_MU + t.sigma_mu + 3 * t.switch_mu
    cycles = settings.pump_cycles * (t.pump_mu + t.quench_mu + 2 * t.switch_mu)
    readout = t.shelve_mu + 3 * t.switch_mu + t.detection_mu + t.deshelve_mu + t.presence_mu
    return (t.cooling_mu + pumping + cycles + readout) * ref_period, (t.pulse_mu + t.gap_mu) * ref_period


def longest_train(settings: Settings, ref_period: float) -> int:
    """The largest even number of gates that a shot can hold."""
    shot_time, gate_time = shot_costs(settings, ref_period)
    return int((MAX_SHOT_TIME - shot_time) / gate_time) // 2 * 2


def shot_duration(request: Request, ref_period: float) -> float:
    """In seconds. Refuses a shot that is too long."""
    shot_time, gate_time = shot_costs(request.settings, ref_period)
    duration = shot_time + request.length * gate_time + (request.ramsey_wait or 0.0)
    if duration > MAX_SHOT_TIME:
        raise InputError(
            f"a shot of {request.length:,} gates would take {duration:.4g} s; "
            f"the limit is {MAX_SHOT_TIME:g} s, because the ion is not cooled during a shot"
        )
    return duration
