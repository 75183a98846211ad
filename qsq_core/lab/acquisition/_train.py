"""Trains of identical gates, of any length, from a few bounded DMA traces."""

from typing import Any

from artiq.experiment import at_mu, delay_mu, kernel, now_mu
from numpy import int32, int64

from qsq_core.lab.acquisition._timing import GRID_MU

# Trace k holds 2ᵏ gates. Together they take 70 kB of the core's heap, and under 50 ms to record.
TRACES = 11


class Train:
    """Gates the RF switch of a DDS that runs on. Every trace ends with a whole gap, so there is no seam."""

    kernel_invariants = {"core", "dma", "switch", "names", "handles"}  # noqa: RUF012

    def __init__(self, core: Any, dma: Any, switch: Any) -> None:
        self.core = core
        self.dma = dma
        self.switch = switch
        # Traces outlive kernels. Fixed names replace the old ones instead of filling the heap.
        self.names = [f"qsq_train_{1 << k}" for k in range(TRACES)]
        self.handles = [(int32(0), int64(0), int32(0), False)] * TRACES
        self.pulse_mu = int64(0)
        self.gap_mu = int64(0)
        # A precompiled kernel starts from this each time, and so trusts no trace from before a pause.
        self.recorded = 0

    @kernel
    def prepare(self, length: int32, pulse_mu: int64, gap_mu: int64) -> None:
        """Record whichever traces `length` gates need. Leaves the cursor alone, and uses up slack."""
        if pulse_mu != self.pulse_mu or gap_mu != self.gap_mu:
            self.pulse_mu = pulse_mu
            self.gap_mu = gap_mu
            self.recorded = 0
        before = self.recorded
        while self.recorded < TRACES and length >> self.recorded > 0:
            with self.dma.record(self.names[self.recorded]):
                for _ in range(1 << self.recorded):
                    self.switch.pulse_mu(pulse_mu)
                    delay_mu(gap_mu)
            self.recorded += 1
        if self.recorded > before:
            # Any recording invalidates every handle.
            for k in range(self.recorded):
                self.handles[k] = self.dma.get_handle(self.names[k])

    @kernel
    def play(self, length: int32) -> None:
        """Move the cursor up to the grid, and then on by `length` gate periods."""
        at_mu((now_mu() + (GRID_MU - 1)) & -GRID_MU)
        # Short traces first: they cost the most CPU time per gate, and slack shrinks once the lane is full.
        for k in range(TRACES - 1):
            if (length >> k) & 1 == 1:
                self.dma.playback_handle(self.handles[k])
        for _ in range(length >> (TRACES - 1)):
            self.dma.playback_handle(self.handles[TRACES - 1])
