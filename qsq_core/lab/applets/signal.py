"""Applet: the signal εₙ against the number of gates, with standard errors."""

from argparse import Namespace

import numpy as np

from qsq_core.lab.applets._frame import Applet, Shown
from qsq_core.lab.applets._plots import BLUE, draw_error_bars, draw_points, new_plot


class SignalApplet(Applet):
    """The signal εₙ against the number of gates."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.plot = new_plot("gates, n", "ε<sub>n</sub> = p<sub>n</sub> + p<sub>n+2</sub>")
        self.column.addWidget(self.plot, 1)

    def erase(self) -> None:
        self.plot.clear()

    def draw(self, summary: Shown) -> str:
        if not summary["points"]:
            return "no pair of lengths n and n + 2 yet"
        lengths, epsilon, error = np.array(summary["points"], float).T
        x = self._positions(lengths)
        draw_error_bars(self.plot, x, epsilon - error, epsilon + error, BLUE)
        draw_points(self.plot, x, epsilon, BLUE)
        source = " · random trains, in bins of n" if summary.get("binned") else ""
        return f"{summary['stage']}{source} · ±1 standard error"

    def _positions(self, lengths: np.ndarray) -> np.ndarray:
        """A scan is shown as it is. A ladder spans decades from n = 0, and gets a log-like axis."""
        axis = self.plot.getAxis("bottom")
        if lengths.max() <= 8 * max(np.median(lengths), 10):
            axis.setTicks(None)
            return lengths
        ticks = [0, *(10**power for power in range(1, 10))]
        axis.setTicks([[(np.arcsinh(n / 4), f"{n:,}") for n in ticks]])
        return np.arcsinh(lengths / 4)


if __name__ == "__main__":
    SignalApplet.main()
