"""The driver of the simulated DMA engine, with the calls and timing of ARTIQ's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from artiq.coredevice.exceptions import DMAError

from qsq_core.sim.crate._embedding import Driver
from qsq_core.sim.crate._rtio import DMA_EVENT_COST_MU, Channel, CoreFault, Train

PLAYBACK_COST_MU = 2_000
LOOKUP_COST_MU = 20_000
_BYTES_PER_EVENT = 17
_HEAP_BYTES = 64 << 20

Event = tuple[int, Channel, Any]
Handle = tuple[int, int, int, bool]


class _Trace(NamedTuple):
    events: list[Event]
    duration_mu: int
    train: Train | None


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
            self._traces[name] = _Trace(events, rtio.now, _as_train(events))
            rtio.now, rtio.recording = cursor, None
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
        events, duration, train = trace
        start = rtio.now
        rtio.wall += PLAYBACK_COST_MU
        try:
            if train is not None:
                rtio.now = start + events[0][0]
            if train is None or not rtio.output_train(events[0][1], train):
                for offset, channel, data in events:
                    rtio.now = start + offset
                    rtio.output(channel, data, DMA_EVENT_COST_MU)
        finally:
            rtio.now = start
        rtio.now += duration


def _as_train(events: list[Event]) -> Train | None:
    """Recognise equal pulses at equal gaps, which are simulated at once, however many they are."""
    if not events or len(events) % 2:
        return None
    start, channel, _ = events[0]
    pulse = events[1][0] - start
    gap = events[2][0] - events[1][0] if len(events) > 2 else pulse
    pulses = len(events) // 2
    edges = tuple(index * (pulse + gap) + edge for index in range(pulses) for edge in (0, pulse))
    if events != [(start + edge, channel, index % 2 == 0) for index, edge in enumerate(edges)]:
        return None
    return Train(pulses, pulse, gap, edges)
