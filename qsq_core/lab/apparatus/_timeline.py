"""Machine units, the RTIO grid, and the slack that a hook starts with."""

from typing import Any

from artiq.experiment import at_mu, kernel, now_mu
from numpy import int64

# The coarse RTIO cycle. AD9910 updates and DMA playback are only repeatable on this grid.
GRID_MU = 8


def on_grid(seconds: float, ref_period: float) -> int:
    return GRID_MU * round(seconds / ref_period / GRID_MU)


class Slack:
    """The usual 1 ms lets a hook write to a dozen DDS channels."""

    kernel_invariants = {"core", "slack_mu"}  # noqa: RUF012

    def __init__(self, core: Any, slack_mu: int = 1_000_000) -> None:
        self.core = core
        self.slack_mu = int64(slack_mu)

    @kernel
    def give(self) -> None:
        """Move the cursor that far ahead of the clock, if it is not already, and on to a new RTIO cycle."""
        earliest_mu = self.core.get_rtio_counter_mu() + self.slack_mu
        if now_mu() < earliest_mu:
            at_mu(earliest_mu)
        self.next_cycle()

    @kernel
    def next_cycle(self) -> None:
        """Move to the start of the next RTIO cycle, since earlier events may fill the lanes of this one."""
        at_mu((now_mu() + GRID_MU) & -GRID_MU)
