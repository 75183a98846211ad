"""The driver of the simulated DMA engine, with the calls and timing of ARTIQ's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from artiq.coredevice.exceptions import DMAError

from qsq_core.sim.crate._bursts import Slots, Turns, as_slots, as_train, as_turn
from qsq_core.sim.crate._embedding import Driver
from qsq_core.sim.crate._rtio import DMA_EVENT_COST_MU, Burst, CoreFault, Event

# 1.4 µs in the firmware, and the 60 instructions that fetch a handle, check it and move the cursor.
PLAYBACK_COST_MU = 2_300
# A message to the core's other CPU, and its answer.
LOOKUP_COST_MU = 100_000
# Three such messages, and the 2 ms in which that CPU then flushes its cache.
RECORDING_COST_MU = 2_300_000
_BYTES_PER_EVENT = 17
_HEAP_BYTES = 64 << 20

Handle = tuple[int, int, int, bool]


class _Trace(NamedTuple):
    events: list[Event]
    duration_mu: int
    offsets: list[int]
    burst: Burst | None


class CoreDMA(Driver):
    """Simulated DMA, with the methods of ARTIQ's `CoreDMA`.

    Traces stay in the crate from run to run. Recording or erasing any of them makes every handle stale.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        core_device: The core's name in the device database.
    """

    def __init__(self, dmgr: Any, core_device: str = "core") -> None:
        self.core = dmgr.get(core_device)
        self.epoch = 0
        self._rtio = self.core.rtio
        self._traces: dict[str, _Trace] = self.core.crate.dma_traces
        self._handled: list[_Trace] = []
        self._word_start = self._word_end = 0

    @contextmanager
    def record(self, name: str, enable_ddma: bool = False) -> Iterator[None]:
        """Inside, the cursor starts at 0. Afterwards it is back where it was."""
        rtio = self._rtio
        if rtio.recording is not None:
            raise DMAError("DMA is already recording")
        self.erase(name)
        events: list[Event] = []
        cursor, rtio.now, rtio.recording = rtio.now, 0, events
        try:
            yield
        finally:
            offsets = [time - events[0][0] for time, _, _ in events]
            burst = as_train(events) or as_slots(events, rtio.now) or as_turn(events, rtio.now)
            self._traces[name] = _Trace(events, rtio.now, offsets, burst)
            rtio.now, rtio.recording = cursor, None
            rtio.wall += RECORDING_COST_MU
        if sum(len(trace.events) for trace in self._traces.values()) * _BYTES_PER_EVENT > _HEAP_BYTES:
            raise CoreFault("the DMA traces need more than the 64 MiB heap: hardware would panic")

    def erase(self, name: str) -> None:
        self.epoch += 1
        self._handled.clear()
        self._traces.pop(name, None)

    def get_handle(self, name: str) -> Handle:
        trace = self._find(name)
        self._handled.append(trace)
        return self.epoch, trace.duration_mu, len(self._handled) - 1, False

    def playback(self, name: str) -> None:
        self._play(self._find(name))

    def playback_handle(self, handle: Handle) -> None:
        """Returns once the last event is queued, with the cursor advanced by the length of the trace."""
        if handle[0] != self.epoch or not self._handled:
            raise DMAError("Invalid handle")
        self._play(self._handled[handle[2]])

    def _find(self, name: str) -> _Trace:
        self._rtio.wall += LOOKUP_COST_MU
        if name not in self._traces:
            raise DMAError("DMA trace not found")
        return self._traces[name]

    def _play(self, trace: _Trace) -> None:
        rtio = self._rtio
        start = rtio.now
        rtio.wall += PLAYBACK_COST_MU
        try:
            if rtio.recording is not None or not self._play_burst(trace):
                for offset, channel, data in trace.events:
                    rtio.now = start + offset
                    rtio.output(channel, data, DMA_EVENT_COST_MU)
        finally:
            rtio.now = start
        rtio.now += trace.duration_mu

    def _play_burst(self, trace: _Trace) -> bool:
        rtio = self._rtio
        events, duration, offsets, burst = trace
        if burst is None:
            return False
        start = rtio.now
        rtio.now += events[0][0]
        if not (rtio.send(offsets) if isinstance(burst, Slots | Turns) else rtio.send_even_edges(offsets)):
            return False
        if isinstance(burst, Slots | Turns):
            # A word is many short traces end to end, and joins the queue as one burst.
            word: Any = rtio.open_burst
            follows = start == self._word_end and type(word) is type(burst)
            self._word_end = start + duration
            if follows and word.join(burst, rtio.now - self._word_start):
                return True
            burst, self._word_start = burst.opened(), rtio.now
        rtio.queue(events[0][1], burst)
        return True
