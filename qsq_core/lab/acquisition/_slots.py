"""Pulses that each have a phase of their own: replayed from short DMA traces, or played by the CPU.

Every pulse has the same slot, with its phase write inside, so that no pulse depends on its neighbours. Both
players take a few pulses at a time, packed into one integer by `code_of`.
"""

from collections.abc import Sequence
from typing import Any

from artiq.experiment import at_mu, delay_mu, kernel, now_mu
from numpy import int32, int64

from qsq_core.base import InputError
from qsq_core.lab.apparatus import GRID_MU, Apparatus

# An AD9910's output follows its update by about 90 ns. The switch must not open before that.
_SETTLE_MU = 232
# A call of the DMA engine takes a few µs, so slots shorter than this are replayed in fours and not in pairs.
_SHORT_SLOT_MU = 5000
# The traces: the four single pulses, the end of a word, and then every pair or every four.
_END, _GROUPS = 4, 5
_MOST_PACKED = 12


def code_of(pulses: Sequence[int]) -> int:
    """Two bits for each pulse, the first pulse lowest, above five bits that say how many bits those are."""
    if len(pulses) > _MOST_PACKED:
        raise InputError(f"a letter or a germ may have {_MOST_PACKED} pulses, not {len(pulses)}")
    return sum(int(pulse) << 2 * place for place, pulse in enumerate(pulses)) << 5 | 2 * len(pulses)


class PlayedSlots:
    """The CPU plays each slot. `slot_mu` is their length, once one has been played or recorded."""

    kernel_invariants = {"core", "apparatus", "job", "host"}  # noqa: RUF012

    def __init__(self, apparatus: Apparatus, job: Any, host: Any) -> None:
        self.core = apparatus.core
        self.apparatus = apparatus
        self.job = job
        self.host = host
        self.version = self.slot_mu = int64(0)

    @kernel
    def record(self) -> None:
        """There is nothing to record, but a new version of the gate may have a new slot."""
        if self.job.gate_version != self.version:
            self.version, self.slot_mu = self.job.gate_version, int64(0)

    @kernel
    def fetch(self) -> None:
        pass

    @kernel
    def play(self, code: int32) -> None:
        for place in range(5, 5 + (code & 31), 2):
            self.slot((code >> place) & 3)

    @kernel
    def slot(self, quarter_turns: int32) -> None:
        """The cursor must be on the grid. A slot is never shorter than the gate's period in a train."""
        start_mu = now_mu()
        self.apparatus.set_phase(0.25 * quarter_turns)
        delay_mu(int64(_SETTLE_MU))
        self.apparatus.gate_pulse()
        slot_mu = max((now_mu() - start_mu + GRID_MU) & -GRID_MU, self.job.gate_period_mu)
        at_mu(start_mu + slot_mu)
        if self.slot_mu == 0:
            self.slot_mu = slot_mu
        if slot_mu != self.slot_mu:
            self.host.refuse_slot(self.slot_mu, slot_mu)

    @kernel
    def end_word(self) -> None:
        """Put the phase back, so that neither the detection nor the next shot depends on the last pulse."""
        delay_mu(self.job.switch_mu)
        self.apparatus.set_phase(0.0)


class ReplayedSlots:
    """The traces hold groups of pulses, whatever letters those belong to. Equal slots leave no seam."""

    kernel_invariants = {"core", "dma", "slots", "names", "handles"}  # noqa: RUF012
    kernel_instructions = {"play": 20}  # noqa: RUF012

    def __init__(self, slots: PlayedSlots, dma: Any) -> None:
        self.core = slots.core
        self.dma = dma
        self.slots = slots
        self.names = [f"qsq_word_{index}" for index in range(_GROUPS + 4**4)]
        self.handles = [(int32(0), int64(0), int32(0), False)] * len(self.names)
        self.recorded = self.group_bits = 0
        # The pulses that wait for their group to fill, as in a code, and how many bits they take.
        self.queue: Any = 0
        self.queued: Any = 0

    @kernel
    def record(self) -> None:
        """Record the traces if the gate is new. Leaves the cursor alone, and uses up slack."""
        slots = self.slots
        if slots.job.gate_version != slots.version or self.recorded == 0:
            self.recorded = 0
            slots.record()
            for pulse in range(4):
                self.record_pulses(pulse, pulse << 5 | 2)
            if slots.slot_mu < slots.job.min_slot_mu:
                slots.host.refuse_short_slot(slots.slot_mu, slots.job.min_slot_mu)
            self.group_bits = 8 if slots.slot_mu < _SHORT_SLOT_MU else 4
            for group in range(1 << self.group_bits):
                self.record_pulses(_GROUPS + group, group << 5 | self.group_bits)
            # Last, so that an apparatus which remembers its phase is left with 0, as after a word.
            with self.dma.record(self.names[_END]):
                slots.end_word()
            self.recorded = _GROUPS + (1 << self.group_bits)
        # An underflow may have left some.
        self.queue = self.queued = 0
        self.fetch()

    @kernel
    def record_pulses(self, index: int32, code: int32) -> None:
        # A set_phase that skips a repeated phase would leave the first write out of the trace. So it is
        # first given another phase, in a recording that the real one then replaces.
        if self.slots.job.skips_phases == 1:
            with self.dma.record(self.names[index]):
                self.slots.apparatus.set_phase(0.25 * (((code >> 5) + 1) & 3))
        with self.dma.record(self.names[index]):
            self.slots.play(code)

    @kernel
    def fetch(self) -> None:
        """Any recording, the apparatus's too, starts a new epoch and so invalidates every handle."""
        for index in range(self.recorded):
            epoch = self.handles[index][0]
            if epoch != self.dma.epoch:
                self.handles[index] = self.dma.get_handle(self.names[index])

    @kernel
    def play(self, code: int32) -> None:
        queue, queued = self.queue | (code >> 5) << self.queued, self.queued + (code & 31)
        # These masks change nothing, and spare the compiled loop its checks for negative numbers.
        bits = self.group_bits & 15
        group_mask = ((1 << bits) - 1) & 255
        while queued >= bits:
            self.dma.playback_handle(self.handles[_GROUPS + (queue & group_mask)])
            queue, queued = queue >> bits, queued - bits
        self.queue, self.queued = queue, queued

    @kernel
    def end_word(self) -> None:
        for place in range(0, self.queued, 2):
            self.dma.playback_handle(self.handles[(self.queue >> place) & 3])
        self.queue = self.queued = 0
        # From a trace too: after a long word there is too little slack for the CPU to write a phase.
        self.dma.playback_handle(self.handles[_END])
