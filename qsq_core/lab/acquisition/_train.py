"""Trains of identical gates, of any length: replayed from a few bounded DMA traces, or played by the CPU."""

from typing import Any

from artiq.experiment import at_mu, kernel, now_mu
from numpy import int32, int64

from qsq_core.lab.apparatus import GRID_MU, Apparatus

# Trace k holds 2ᵏ gates. For a plain pulse they take 70 kB of the core's heap, and under 80 ms to record.
TRACES = 11


class PlayedTrain:
    """The CPU plays each gate, lengthened to the grid. One of another length than the first is refused."""

    kernel_invariants = {"core", "apparatus", "host"}  # noqa: RUF012
    kernel_instructions = {"gate": 75}  # noqa: RUF012

    def __init__(self, apparatus: Apparatus, host: Any) -> None:
        self.core = apparatus.core
        self.apparatus = apparatus
        self.host = host
        self.version = int64(0)
        self.period_mu = int64(0)

    @kernel
    def record(self, length: int32, or_less: bool, version: int64) -> None:
        """There is nothing to record, but a new version of the gate may have a new period."""
        if version != self.version:
            self.version, self.period_mu = version, int64(0)

    @kernel
    def fetch(self) -> None:
        pass

    @kernel
    def play(self, count: int32) -> None:
        """The cursor must be on the grid."""
        for _ in range(count):
            self.gate()

    @kernel
    def gate(self) -> None:
        start_mu = now_mu()
        self.apparatus.gate()
        at_mu((now_mu() + (GRID_MU - 1)) & -GRID_MU)
        period_mu = now_mu() - start_mu
        if self.period_mu == 0:
            self.period_mu = period_mu
        if period_mu != self.period_mu or period_mu <= 0:
            self.host.refuse_gate(self.period_mu, period_mu)


class ReplayedTrain:
    """Every trace ends with a whole gap, so there is no seam."""

    kernel_invariants = {"core", "dma", "gates", "names", "handles"}  # noqa: RUF012

    def __init__(self, gates: PlayedTrain, dma: Any) -> None:
        self.core = gates.core
        self.dma = dma
        self.gates = gates
        # Traces outlive kernels. Fixed names replace the old ones instead of filling the heap.
        self.names = [f"qsq_train_{1 << k}" for k in range(TRACES)]
        self.handles = [(int32(0), int64(0), int32(0), False)] * TRACES
        # A bit for each trace. A precompiled kernel starts from 0, and so trusts none from before a pause.
        self.recorded = 0

    @kernel
    def record(self, length: int32, or_less: bool, version: int64) -> None:
        """Record the traces for `length` gates, `or_less`. Leaves the cursor alone, and uses up slack."""
        if version != self.gates.version:
            self.recorded = 0
        self.gates.record(length, or_less, version)
        for k in range(TRACES):
            is_needed = length >> k > 0 if or_less or k == TRACES - 1 else (length >> k) & 1 == 1
            if is_needed and (self.recorded >> k) & 1 == 0:
                with self.dma.record(self.names[k]):
                    self.gates.play(1 << k)
                self.recorded |= 1 << k
        self.fetch()

    @kernel
    def fetch(self) -> None:
        """Any recording, the apparatus's too, starts a new epoch and so invalidates every handle."""
        for k in range(TRACES):
            epoch = self.handles[k][0]
            if (self.recorded >> k) & 1 == 1 and epoch != self.dma.epoch:
                self.handles[k] = self.dma.get_handle(self.names[k])

    @kernel
    def play(self, length: int32) -> None:
        # Short traces first: they cost the most CPU time per gate, and slack shrinks once the lane is full.
        for k in range(TRACES - 1):
            if (length >> k) & 1 == 1:
                self.dma.playback_handle(self.handles[k])
        for _ in range(length >> (TRACES - 1)):
            self.dma.playback_handle(self.handles[TRACES - 1])
