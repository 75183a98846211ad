"""Applet: a detection sweep's histograms, its errors against τ, and the certificate against τ."""

from argparse import Namespace

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtWidgets

from qsq_core.data.record import Scope
from qsq_core.lab.applets._frame import Applet, Shown
from qsq_core.lab.applets._plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    add_legend,
    dashed,
    draw_error_bars,
    draw_histogram,
    draw_points,
    draw_threshold,
    log10,
    new_plot,
)

_STATES = {"dark": BLUE, "bright": ORANGE}
_LEAST_ERROR = 1e-3  # per cent: the foot of the error plot


class SweepApplet(Applet):
    """Histograms per window, and readout errors and certificates against the window."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.choice = QtWidgets.QComboBox()
        self.choice.activated.connect(self._choose)
        self._chosen: float | None = None
        self.histogram = new_plot("photons", "shots", log="y")
        self.errors = new_plot("window τ, ms", "readout error, %", log="xy")
        self.bounds = new_plot("window τ, ms", "certified infidelity", log="xy")
        add_legend(self.errors, 4)
        add_legend(self.bounds, 2)
        left, row = QtWidgets.QVBoxLayout(), QtWidgets.QHBoxLayout()
        left.addWidget(self.choice)
        left.addWidget(self.histogram, 1)
        row.addLayout(left, 2)
        row.addWidget(self.errors, 3)
        row.addWidget(self.bounds, 3)
        self.column.addLayout(row, 1)
        self.resize(1000, 340)

    def erase(self) -> None:
        for plot in self.histogram, self.errors, self.bounds:
            plot.clear()

    def draw(self, summary: Shown) -> str:
        self.bounds.setVisible(bool(summary["bounds"]))
        if summary["windows"]:
            self._draw_histogram(summary)
            self._draw_errors(summary)
        if summary["bounds"]:
            self._draw_bounds(summary)
        caption = summary.get("headline", "not fitted" if summary["windows"] else "no sweep in this run yet")
        if any(row[3] == "conditional" for row in summary["bounds"]):
            caption += " · hollow marks are conditional"
        return caption

    def _choose(self, index: int) -> None:
        self._chosen = self.choice.itemData(index)
        self.refresh()

    def _draw_histogram(self, summary: Shown) -> None:
        windows = [float(row["window"]) for row in summary["windows"]]
        # Refilling the list would close it under the user's pointer.
        if windows != [self.choice.itemData(index) for index in range(self.choice.count())]:
            self.choice.clear()
            for window in windows:
                self.choice.addItem(f"τ = {window * 1e3:g} ms", window)
        wanted = self._chosen or summary.get("recommended") or windows[len(windows) // 2]
        index = int(np.argmin(abs(log10(windows) - log10(wanted))))
        self.choice.setCurrentIndex(index)
        for state, colour in _STATES.items():
            draw_histogram(self.histogram, summary["windows"][index][state], colour)
        draw_threshold(self.histogram, summary["windows"][index]["threshold"])

    def _draw_errors(self, summary: Shown) -> None:
        x = log10([row["window"] * 1e3 for row in summary["windows"]])
        curves = summary.get("curves")
        for offset, (state, colour) in zip((-0.008, 0.008), _STATES.items(), strict=True):
            value, low, high = 100 * np.array([row[f"{state}_error"] for row in summary["windows"]], float).T
            draw_error_bars(self.errors, x + offset, log10(low, _LEAST_ERROR), log10(high), colour)
            draw_points(
                self.errors, x + offset, log10(np.where(value > 0, value, np.nan)), colour, name=state
            )
            if curves:
                self._draw_curve(curves, state, pg.mkPen(colour, width=1.5))
        if curves:
            summed = {"window": curves["window"], "sum": np.add(curves["dark"], curves["bright"])}
            self._draw_curve(summed, "sum", pg.mkPen("k", width=2), "sum")
            self._draw_curve(curves, "paper", dashed(GREY), "paper")
        if summary.get("recommended"):
            position = float(log10(summary["recommended"] * 1e3))
            self.errors.addItem(pg.InfiniteLine(position, pen=pg.mkPen(GREEN, width=2)))

    def _draw_bounds(self, summary: Shown) -> None:
        windows, short, long = np.array([row[:3] for row in summary["bounds"]], float).T
        doubtful = np.array([row[3] == "conditional" for row in summary["bounds"]])
        x = log10(windows * 1e3)
        for name, bounds, colour, symbol in (("short", short, RED, "s"), ("long", long, GREEN, "o")):
            y = log10(1 - bounds)
            draw_points(self.bounds, x, y, colour, symbol, f"{name} sequences")
            draw_points(self.bounds, x[doubtful], y[doubtful], colour, symbol, hollow=True)
        # A row may lack its fifth entry, the share.
        for row, place in zip(summary["bounds"], zip(x, log10(1 - long), strict=True), strict=True):
            if row[4:] and np.isfinite(place).all():
                label = pg.TextItem(
                    Scope(False, row[4]).shots.replace(" ", "\n", 1), GREEN, anchor=(0.5, 1.1)
                )
                label.setPos(*place)
                self.bounds.addItem(label)

    def _draw_curve(self, curves: Shown, key: str, pen: object, name: str | None = None) -> None:
        window, error = np.array([curves["window"], curves[key]], float)
        self.errors.plot(log10(1e3 * window), log10(100 * error, _LEAST_ERROR), pen=pen, name=name)


if __name__ == "__main__":
    SweepApplet.main()
