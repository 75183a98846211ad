"""Photon counting with either kind of input.

Both gates of a shot are queued before either is read, so reading never costs slack and a shot's timing cannot
depend on its outcome.
"""

from typing import Any

from artiq.experiment import at_mu, kernel, now_mu
from numpy import int32, int64

from qsq_core.lab.apparatus import GRID_MU

NO_COUNT = -1

# Longer than the latency of any input, and shorter than the least time between two gates.
_LATENCY_MU = 2000


class GatewareCounter:
    """An EdgeCounter for each ion, which sends one total for each gate."""

    kernel_invariants = {"core", "pmts"}  # noqa: RUF012

    def __init__(self, core: Any, pmts: list[Any]) -> None:
        self.core = core
        self.pmts = pmts

    @kernel
    def gate(self, duration_mu: int64) -> int64:
        """Count on all, a cycle apart so that their events share a lane. Returns when the last one closes."""
        start_mu = now_mu()
        for ion in range(len(self.pmts)):
            at_mu(start_mu + ion * GRID_MU)
            self.pmts[ion].set_config(True, False, False, True)
        for ion in range(len(self.pmts)):
            at_mu(start_mu + duration_mu + ion * GRID_MU)
            self.pmts[ion].set_config(False, False, True, False)
        return now_mu()

    @kernel
    def count(self, ion: int32, end_mu: int64) -> int32:
        """Wait for the gate that ends at `end_mu`. Gives NO_COUNT where `fetch_count` would hang."""
        timestamp_mu, count = self.pmts[ion].fetch_timestamped_count(end_mu + _LATENCY_MU)
        if timestamp_mu < 0:
            return int32(NO_COUNT)
        return count


class SoftwareCounter:
    """A TTLInOut, which sends one event for each photon. It serves one ion only."""

    kernel_invariants = {"core", "pmt", "pmts"}  # noqa: RUF012

    def __init__(self, core: Any, pmts: list[Any]) -> None:
        self.core = core
        self.pmts, self.pmt = pmts, pmts[0]
        self.read_ahead = 0

    @kernel
    def gate(self, duration_mu: int64) -> int64:
        return self.pmt.gate_rising_mu(duration_mu)

    @kernel
    def count(self, ion: int32, end_mu: int64) -> int32:
        """Empty the FIFO while the gate that ends at `end_mu` is open.

        `TTLInOut.count` would add photons of the next gate whenever the CPU lags, so this goes by timestamp.
        """
        count = self.read_ahead
        self.read_ahead = 0
        last_mu = end_mu + _LATENCY_MU
        timestamp_mu = self.pmt.timestamp_mu(end_mu)
        while timestamp_mu >= 0:
            if timestamp_mu > last_mu:
                self.read_ahead = 1
                break
            count += 1
            timestamp_mu = self.pmt.timestamp_mu(end_mu)
        return int32(count)


def counter_for(core: Any, pmts: list[Any]) -> GatewareCounter | SoftwareCounter:
    kind = GatewareCounter if hasattr(pmts[0], "fetch_timestamped_count") else SoftwareCounter
    return kind(core, pmts)
