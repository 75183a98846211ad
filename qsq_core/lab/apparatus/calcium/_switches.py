"""The switches that send the gate's drive to one ion or another."""

from collections.abc import Sequence
from typing import Any

from artiq.experiment import delay_mu, kernel
from numpy import int32, int64

from qsq_core.lab.apparatus import GRID_MU


class IonSwitches:
    """A TTL line for each ion. The drive reaches an ion while its line is on."""

    kernel_invariants = {"core", "lines"}  # noqa: RUF012

    def __init__(self, core: Any, lines: Sequence[Any]) -> None:
        self.core = core
        self.lines = list(lines)
        self.selected = int32(0)

    @kernel
    def select(self, ion: int32, switch_mu: int64) -> None:
        """Wait `switch_mu` for the last pulse's light to go, and as long for the new way to open."""
        delay_mu(switch_mu)
        self.lines[self.selected].off()
        delay_mu(int64(GRID_MU))
        self.lines[ion].on()
        self.selected = ion
        delay_mu(switch_mu - GRID_MU)

    @kernel
    def set_all(self, on: bool) -> None:
        for line in self.lines:
            line.set_o(on)
            delay_mu(int64(GRID_MU))

    @kernel
    def output(self) -> None:
        for line in self.lines:
            line.output()
            delay_mu(int64(GRID_MU))


class NoSwitches:
    """Takes the place of `IonSwitches` under a global drive, since a kernel cannot hold an empty list."""

    def __init__(self, core: Any) -> None:
        self.core = core

    @kernel
    def set_all(self, on: bool) -> None:
        pass

    @kernel
    def output(self) -> None:
        pass
