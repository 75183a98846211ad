"""Waits for the mains."""

from typing import Any

from artiq.coredevice.exceptions import RTIOOverflow
from artiq.experiment import at_mu, kernel, now_mu, rpc

from qsq_core.lab.apparatus import GRID_MU, LabFault

# The input is opened in short gates. One long gate would end in mid-shot, and block an RTIO lane until then.
_GATE_MU = 500_000
# Two gates may still be open at the edge. This leaves the least slack that cooling would.
_DELAY_MU = 2 * _GATE_MU + 200_000
_GATES = 100


class FreeRunning:
    def __init__(self, core: Any) -> None:
        self.core = core

    @kernel
    def wait(self) -> None:
        pass


class LineTrigger:
    kernel_invariants = {"core", "line"}  # noqa: RUF012

    def __init__(self, core: Any, line: Any) -> None:
        self.core = core
        self.line = line

    @kernel
    def wait(self) -> None:
        try:
            self.follow_edge()
        except RTIOOverflow:
            # Any overflow that reaches the host is taken for the photon counter's.
            self.refuse_noise()

    @kernel
    def follow_edge(self) -> None:
        """Put the cursor a fixed time after the first rising edge that follows it."""
        start_mu = now_mu()
        end_mu = self.line.gate_rising_mu(_GATE_MU)
        for _ in range(_GATES):
            # The next gate is queued before this one is read, so that there is no blind spell.
            next_end_mu = self.line.gate_rising_mu(_GATE_MU)
            edge_mu = self.line.timestamp_mu(end_mu)
            while 0 <= edge_mu < start_mu:  # the last shot's edge may have rung
                edge_mu = self.line.timestamp_mu(end_mu)
            if edge_mu >= 0:
                at_mu((edge_mu + _DELAY_MU) & -GRID_MU)
                return
            end_mu = next_end_mu
        self.give_up()

    @rpc
    def give_up(self) -> None:
        waited = _GATES * _GATE_MU * self.core.ref_period
        raise LabFault(
            f"qsq_line_trigger saw no rising edge in {waited * 1e3:.0f} ms. "
            "Check its cable and that it is an input, or untick line_trigger."
        )

    @rpc
    def refuse_noise(self) -> None:
        raise LabFault(
            "qsq_line_trigger saw more edges than its input can hold. "
            "Give it one clean edge in each period of the mains, or untick line_trigger."
        )
