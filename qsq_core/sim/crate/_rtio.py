"""The RTIO core: a wall clock that the CPU spends, a time cursor, output lanes and the queue of events.

One machine unit is 1 ns. Events wait in the queue until something depends on them, and are then played in
time order. Costs are estimates for a Kasli under ARTIQ 8, and none was measured on a crate.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import chain
from typing import Any

from artiq.coredevice.exceptions import RTIOUnderflow

from qsq_core.sim.ion import NS

COARSE_MU = 8
LANES = 8
LANE_DEPTH = 128
INPUT_DEPTH = 64
MIN_SLACK_MU = 12 * COARSE_MU

# 1.5 cycles of the CPU.
INSTRUCTION_COST_MU = 12
EVENT_COST_MU = 480
DMA_EVENT_COST_MU = 195
DMA_RECORD_COST_MU = 11_000
STALL_MU = 100_000

LONG_AGO = -(1 << 62)
_QUEUE_LIMIT = 4096


class CoreFault(RuntimeError):
    """The kernel did what hardware would only log, hang on or refuse to compile."""


class Channel:
    """An RTIO channel with nothing wired to it. Subclasses act on the events."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.last_mu = LONG_AGO

    def play(self, time: int, data: Any) -> None:
        pass

    def replaces(self, data: Any) -> bool:
        """Whether this event may follow another with the same timestamp."""
        return False


Event = tuple[int, Channel, Any]


class Burst:
    """Stands in the queue for many events, the first at `start`, whose effect can be worked out at once."""

    # Not an ABC, whose `isinstance` would slow every event down.
    def span_mu(self) -> int:
        """The time from the first event to the last."""
        raise NotImplementedError

    def events(self, start: int) -> Iterator[Event]:
        raise NotImplementedError

    def play(self, start: int) -> bool:
        """Play all the events, or none and return False."""
        raise NotImplementedError


class Rtio:
    """Also ARTIQ's time manager, which `now_mu`, `at_mu` and `delay_mu` talk to."""

    _lane: deque[int]
    _lane_index: int
    _last_coarse: int

    def __init__(self, stall_times: Iterator[float], trace: bool) -> None:
        self.wall = 0
        self.now = 0
        self.in_kernel = False
        self.recording: list[Event] | None = None
        self.trace: list[tuple[int, int, Any]] | None = [] if trace else None
        self._queue: list[tuple[int, int, Channel, Any]] = []
        self._serial = 0
        # The latest burst, while it may still be lengthened.
        self.open_burst: Burst | None = None
        self._stall_times = stall_times
        self._next_stall = -math.inf
        self._clear_lanes()

    def get_time_mu(self) -> int:
        return self.now

    def set_time_mu(self, time: int) -> None:
        self.now = int(time)

    def take_time_mu(self, duration: int) -> None:
        self.now += int(duration)

    def take_time(self, duration: float) -> None:
        self.now += round(duration / NS)

    def enter_parallel(self) -> None:
        raise CoreFault(
            "`with parallel` cannot be simulated, as Python hides where statements end: use at_mu"
        )

    def start_kernel(self) -> None:
        self.in_kernel = True
        self._skip_past_stalls()

    def output(self, channel: Channel, data: Any, cost: int = EVENT_COST_MU) -> None:
        """Submit an event at the cursor. With `data` None it only takes CPU time and a place in a lane."""
        time = self.now
        if not self.in_kernel:
            raise CoreFault("a driver was called on the host: call it from a kernel")
        if self.recording is not None:
            self.wall += DMA_RECORD_COST_MU
            self.recording.append((time, channel, data))
            return
        lane = self._lane if time >> 3 > self._last_coarse else self._next_lane(time)
        wall = self.wall + cost
        if lane[0] > wall:
            wall = lane[0]
        if wall >= self._next_stall:
            self.wall = wall = max(wall, time) + STALL_MU
            self._skip_past_stalls()
        self.wall = wall
        if time - wall <= MIN_SLACK_MU:
            raise RTIOUnderflow(
                f"RTIO underflow at channel {channel.number}, {time} mu, slack {time - wall} mu"
            )
        lane.append(time)
        self._last_coarse = time >> 3
        if data is not None:
            self._serial += 1
            heappush(self._queue, (time, self._serial, channel, data))
            if not self._serial % _QUEUE_LIMIT:
                self.play_until(wall)

    def send_even_edges(self, edges: Sequence[int]) -> bool:
        """As `send`, at a cost that does not grow, for events no closer together than DMA can send them."""
        start, count = self.now, len(edges)
        same_lane = start >> 3 > self._last_coarse
        lane = self._lane if same_lane else self._lanes[(self._lane_index + 1) % LANES]
        first_sent = max(self.wall + DMA_EVENT_COST_MU, lane[0])
        freed_last = lane[count - 1] if count <= LANE_DEPTH else start + edges[-1 - LANE_DEPTH]
        last_sent = max(first_sent + (count - 1) * DMA_EVENT_COST_MU, freed_last)
        # Edges are further apart than the engine needs, so the first has the least slack.
        if start - first_sent <= MIN_SLACK_MU or last_sent >= self._next_stall:
            return False
        if not same_lane:
            self._next_lane(start)
        lane.extend([start + edge for edge in edges[-LANE_DEPTH:]])
        self._last_coarse, self.wall = lane[-1] >> 3, last_sent
        return True

    def send(self, offsets: Sequence[int]) -> bool:
        """Put events into a lane by DMA, at these times after the cursor. No two may share a cycle.

        The engine sends an event once it has sent the one before and the lane has room for it. If the events
        need another lane, or one of them would underflow, nothing is done and the answer is False.
        """
        start, lane, wall = self.now, self._lane, self.wall
        if start >> 3 <= self._last_coarse:
            return False
        times = [start + offset for offset in offsets]
        for time, freed in zip(times, chain(lane, times), strict=False):
            wall += DMA_EVENT_COST_MU
            if freed > wall:
                wall = freed
            if time - wall <= MIN_SLACK_MU:
                return False
        if wall >= self._next_stall:
            return False
        lane.extend(times)
        self._last_coarse, self.wall = time >> 3, wall
        return True

    def queue(self, channel: Channel, burst: Burst) -> None:
        """Queue, at the cursor, a burst that has been sent. `channel` is that of its first event."""
        self._serial += 1
        heappush(self._queue, (self.now, self._serial, channel, burst))
        self.open_burst = burst

    def play_until(self, limit: float, inbox: deque[Any] | None = None) -> None:
        """Play the events up to `limit`, or only until `inbox` holds something."""
        queue, trace = self._queue, self.trace
        while queue and queue[0][0] <= limit and not inbox:
            event = heappop(queue)
            time, _, channel, data = event
            if time >> 3 == channel.last_mu >> 3 and not (time == channel.last_mu and channel.replaces(data)):
                raise CoreFault(f"RTIO collision on channel {channel.number} at {time} mu")
            if not isinstance(data, Burst):
                channel.last_mu = time
                channel.play(time, data)
                if trace is not None:
                    trace.append((time, channel.number, data))
                continue
            self.open_burst = None
            end = time + data.span_mu()
            if queue and queue[0][0] < end:
                self._queue_singly(event)
            elif end > limit:
                heappush(queue, event)
                return
            elif not data.play(time):
                self._queue_singly(event)
            elif trace is not None:
                trace += [(at, line.number, value) for at, line, value in data.events(time)]

    def wait_until(self, time: int) -> None:
        self.wall = max(self.wall, time)
        self.play_until(self.wall)

    def drain(self) -> None:
        """Wait until the last event has played."""
        self.wait_until(max(lane[-1] for lane in self._lanes))

    def reset(self) -> None:
        """Drop the events that have not played yet. A burst under way is cut off where it stands."""
        self.play_until(self.wall)
        if self._queue and self._queue[0][0] <= self.wall:
            self._queue_singly(heappop(self._queue))
            self.play_until(self.wall)
        self.abandon()

    def abandon(self) -> None:
        self._queue.clear()
        self.open_burst = None
        self._clear_lanes()

    def _queue_singly(self, event: tuple[int, int, Channel, Any]) -> None:
        start, serial, _, burst = event
        for time, channel, data in burst.events(start):
            heappush(self._queue, (time, serial, channel, data))

    def _next_lane(self, time: int) -> deque[int]:
        index = (self._lane_index + 1) % LANES
        if self._lanes[index][-1] >> 3 >= time >> 3:
            raise CoreFault(f"RTIO sequence error at {time} mu: the next lane already holds an event as late")
        self._lane_index, self._lane = index, self._lanes[index]
        return self._lane

    def _clear_lanes(self) -> None:
        # A lane keeps its latest timestamps: it has room again once the oldest of them has played.
        self._lanes = [deque([LONG_AGO] * LANE_DEPTH, LANE_DEPTH) for _ in range(LANES)]
        self._lane_index, self._lane = 0, self._lanes[0]
        self._last_coarse = LONG_AGO

    def _skip_past_stalls(self) -> None:
        while self._next_stall <= self.wall:
            self._next_stall = next(self._stall_times) / NS
