"""Drivers for simulated TTL lines and edge counters, with the calls and timing of ARTIQ's."""

import math
from typing import Any

from artiq.coredevice.edge_counter import CounterOverflow
from artiq.coredevice.exceptions import RTIOOverflow

from qsq_core.sim.crate._embedding import Driver
from qsq_core.sim.crate._gateware import CounterInput, TimestampInput
from qsq_core.sim.crate._rtio import COARSE_MU, INPUT_DEPTH, CoreFault

READ_COST_MU = 600


class TTLOut(Driver):
    """A simulated output, with the methods of ARTIQ's `TTLOut`.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        channel: The RTIO channel; `device_db.py` says what each is wired to.
        core_device: The core's name in the device database.
    """

    def __init__(self, dmgr: Any, channel: int, core_device: str = "core") -> None:
        self.core = dmgr.get(core_device)
        self.channel = channel
        self._rtio = self.core.rtio
        self._line = self.core.crate.output(channel)

    def output(self) -> None:
        pass

    def set_o(self, o: bool) -> None:
        self._rtio.output(self._line, bool(o))

    def on(self) -> None:
        self._rtio.output(self._line, True)

    def off(self) -> None:
        self._rtio.output(self._line, False)

    def pulse_mu(self, duration: int) -> None:
        """Advances the cursor by `duration`."""
        rtio = self._rtio
        rtio.output(self._line, True)
        rtio.now += int(duration)
        rtio.output(self._line, False)

    def pulse(self, duration: float) -> None:
        self.pulse_mu(round(duration / self.core.ref_period))


class TTLInOut(Driver):
    """A simulated input, with the input methods of ARTIQ's `TTLInOut`.

    Each rising edge is one event in a FIFO of 64.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        channel: The RTIO channel; `device_db.py` says what each is wired to.
        gate_latency_mu: How long after a window closes its last edge may still arrive. None is 104 ns.
        core_device: The core's name in the device database.
    """

    def __init__(
        self, dmgr: Any, channel: int, gate_latency_mu: int | None = None, core_device: str = "core"
    ) -> None:
        self.core = dmgr.get(core_device)
        self.channel = channel
        self.gate_latency_mu = 13 * COARSE_MU if gate_latency_mu is None else gate_latency_mu
        self._rtio = self.core.rtio
        self._input: TimestampInput = self.core.crate.channel(channel, TimestampInput)

    def input(self) -> None:
        self._rtio.output(self._input, "input")

    def gate_rising_mu(self, duration: int) -> int:
        """Advances the cursor by `duration`, and returns the end of the gate."""
        rtio = self._rtio
        rtio.output(self._input, "open")
        rtio.now += int(duration)
        rtio.output(self._input, "close")
        return rtio.now

    def gate_rising(self, duration: float) -> int:
        return self.gate_rising_mu(round(duration / self.core.ref_period))

    def count(self, up_to_timestamp_mu: int) -> int:
        count = 0
        while self.timestamp_mu(up_to_timestamp_mu) >= 0:
            count += 1
        return count

    def timestamp_mu(self, up_to_timestamp_mu: int) -> int:
        """Waits for the next edge, from whichever gate. Returns -1 if none has come by the time given."""
        rtio, fifo = self._rtio, self._input.fifo
        rtio.wall += READ_COST_MU
        deadline = max(int(up_to_timestamp_mu) + self.gate_latency_mu, rtio.wall)
        self._collect(rtio.wall)
        if len(fifo) > INPUT_DEPTH and fifo[INPUT_DEPTH] <= rtio.wall:
            while len(fifo) > INPUT_DEPTH and fifo[INPUT_DEPTH] <= rtio.wall:
                del fifo[INPUT_DEPTH]
            raise RTIOOverflow(f"RTIO input overflow on channel {self.channel}")
        reached = rtio.wall
        while not fifo and reached < deadline:
            # No further than the edge, as the kernel may yet put events right after it.
            reached = int(min(deadline, self._input.next_edge(reached)))
            rtio.play_until(reached, fifo)
            if not fifo:
                self._collect(reached)
        if not fifo or fifo[0] > deadline:
            rtio.wall = deadline
            return -1
        rtio.wall = max(rtio.wall, fifo[0])
        return fifo.popleft()

    def _collect(self, time: int) -> None:
        self._rtio.play_until(time)
        self._input.collect(time)


class EdgeCounter(Driver):
    """A simulated counter in gateware, with the methods of ARTIQ's `EdgeCounter`.

    The count of each detection window is one event in a FIFO of 64.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        channel: The RTIO channel; `device_db.py` says what each is wired to.
        gateware_width: The counter's bits. A count that fills them raises `CounterOverflow`.
        core_device: The core's name in the device database.
    """

    def __init__(self, dmgr: Any, channel: int, gateware_width: int = 31, core_device: str = "core") -> None:
        self.core = dmgr.get(core_device)
        self.channel = channel
        self.counter_max = 2 ** (gateware_width - 1) - 1
        self._rtio = self.core.rtio
        self._input: CounterInput = self.core.crate.channel(channel, CounterInput)

    def set_config(
        self, count_rising: bool, count_falling: bool, send_count_event: bool, reset_to_zero: bool
    ) -> None:
        self._rtio.output(self._input, (count_rising or count_falling, send_count_event, reset_to_zero))

    def gate_rising_mu(self, duration_mu: int) -> int:
        """Advances the cursor by `duration_mu`, and returns the end of the gate."""
        self.set_config(True, False, False, True)
        self._rtio.now += int(duration_mu)
        self.set_config(False, False, True, False)
        return self._rtio.now

    def gate_rising(self, duration: float) -> int:
        return self.gate_rising_mu(self.core.seconds_to_mu(duration))

    def fetch_count(self) -> int:
        return self.fetch_timestamped_count()[1]

    def fetch_timestamped_count(self, timeout_mu: int = -1) -> tuple[int, int]:
        """Waits for the oldest unread total. Its timestamp is -1 if none has come by `timeout_mu`."""
        rtio, fifo = self._rtio, self._input.fifo
        rtio.wait_until(rtio.wall + READ_COST_MU)
        if len(fifo) > INPUT_DEPTH:
            while len(fifo) > INPUT_DEPTH:
                fifo.pop()
            raise RTIOOverflow(f"RTIO input overflow on channel {self.channel}")
        rtio.play_until(math.inf if timeout_mu < 0 else int(timeout_mu), fifo)
        if not fifo:
            if timeout_mu < 0:
                raise CoreFault(f"no gate is queued on channel {self.channel}: hardware would wait for ever")
            rtio.wall = max(rtio.wall, int(timeout_mu))
            return -1, 0
        timestamp, count = fifo.popleft()
        rtio.wall = max(rtio.wall, timestamp)
        if count >= self.counter_max:
            raise CounterOverflow(f"Input edge counter overflow on RTIO channel {self.channel}")
        return timestamp, count
