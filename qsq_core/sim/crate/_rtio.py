"""The RTIO core: a wall clock that the CPU spends, a time cursor, output lanes and the queue of events.

One machine unit is 1 ns. Events wait in the queue until something depends on them, and are then played in
time order. Costs are the pass limits of ARTIQ's hardware tests, so a real Kasli should be faster.
"""

import math
from collections import deque
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import Any, NamedTuple

from artiq.coredevice.exceptions import RTIOUnderflow

from qsq_core.sim.ion import NS

COARSE_MU = 8
LANES = 8
LANE_DEPTH = 128
INPUT_DEPTH = 64
MIN_SLACK_MU = 12 * COARSE_MU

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

    def play_train(self, time: int, train: "Train") -> bool:
        """Play all the pulses at once, or return False."""
        return False


class Train(NamedTuple):
    """Equal pulses at equal gaps on one TTL channel. It stands in the queue for all its edges."""

    pulses: int
    pulse_mu: int
    gap_mu: int
    edges: tuple[int, ...]


class Rtio:
    """Also ARTIQ's time manager, which `now_mu`, `at_mu` and `delay_mu` talk to."""

    _lane: deque[int]
    _lane_index: int
    _last_coarse: int

    def __init__(self, stall_times: Iterator[float], trace: bool) -> None:
        self.wall = 0
        self.now = 0
        self.in_kernel = False
        self.recording: list[tuple[int, Channel, Any]] | None = None
        self.trace: list[tuple[int, int, Any]] | None = [] if trace else None
        self._queue: list[tuple[int, int, Channel, Any]] = []
        self._serial = 0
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

    def output_train(self, channel: Channel, train: Train) -> bool:
        """Submit a whole train by DMA at the cursor, or return False if it must go event by event.

        The engine sends an edge once it has sent the one before and the lane has room for it.
        """
        start, edges = self.now, train.edges
        if min(train.pulse_mu, train.gap_mu) < DMA_EVENT_COST_MU or self.recording is not None:
            return False
        same_lane = start >> 3 > self._last_coarse
        lane = self._lane if same_lane else self._lanes[(self._lane_index + 1) % LANES]
        count = len(edges)
        first_sent = max(self.wall + DMA_EVENT_COST_MU, lane[0])
        freed_last = lane[count - 1] if count <= LANE_DEPTH else start + edges[-1 - LANE_DEPTH]
        last_sent = max(first_sent + (count - 1) * DMA_EVENT_COST_MU, freed_last)
        # Edges are further apart than the engine needs, so the first has the least slack.
        if start - first_sent <= MIN_SLACK_MU or last_sent >= self._next_stall:
            return False
        if not same_lane:
            self._next_lane(start)
        lane.extend([start + edge for edge in edges[-LANE_DEPTH:]])
        self._last_coarse = lane[-1] >> 3
        self.wall = last_sent
        self._serial += 1
        heappush(self._queue, (start, self._serial, channel, train))
        return True

    def play_until(self, limit: float, inbox: deque[Any] | None = None) -> None:
        """Play the events up to `limit`, or only until `inbox` holds something."""
        queue, trace = self._queue, self.trace
        while queue and queue[0][0] <= limit and not inbox:
            event = heappop(queue)
            time, _, channel, data = event
            if time >> 3 == channel.last_mu >> 3 and not (time == channel.last_mu and channel.replaces(data)):
                raise CoreFault(f"RTIO collision on channel {channel.number} at {time} mu")
            if type(data) is not Train:
                channel.last_mu = time
                channel.play(time, data)
                if trace is not None:
                    trace.append((time, channel.number, data))
                continue
            end = time + data.edges[-1]
            if queue and queue[0][0] < end:
                self._queue_edges(event)
            elif end > limit:
                heappush(queue, event)
                return
            elif channel.play_train(time, data):
                channel.last_mu = end
                if trace is not None:
                    trace += [(time + edge, channel.number, k % 2 == 0) for k, edge in enumerate(data.edges)]
            else:
                self._queue_edges(event)

    def wait_until(self, time: int) -> None:
        self.wall = max(self.wall, time)
        self.play_until(self.wall)

    def drain(self) -> None:
        """Wait until the last event has played."""
        self.wait_until(max(lane[-1] for lane in self._lanes))

    def reset(self) -> None:
        """Drop the events that have not played yet. A train under way is cut off where it stands."""
        self.play_until(self.wall)
        if self._queue and self._queue[0][0] <= self.wall:
            self._queue_edges(heappop(self._queue))
            self.play_until(self.wall)
        self.abandon()

    def abandon(self) -> None:
        self._queue.clear()
        self._clear_lanes()

    def _queue_edges(self, event: tuple[int, int, Channel, Any]) -> None:
        start, serial, channel, train = event
        for index, edge in enumerate(train.edges):
            heappush(self._queue, (start + edge, serial, channel, index % 2 == 0))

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
