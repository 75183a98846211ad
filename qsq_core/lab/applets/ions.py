"""Applet: one point for each of several ions, and the crosstalk between addressed ones."""

from argparse import Namespace

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtWidgets

from qsq_core.lab.applets._frame import Applet, Shown
from qsq_core.lab.applets._plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    add_legend,
    draw_error_bars,
    draw_points,
    log10,
    new_plot,
)

_WHITE, _DEEP_BLUE, _UNSEEN = (255, 255, 255), (0, 60, 130), (208, 213, 221)
_MOST_TICKS = 8


class IonsApplet(Applet):
    """Each ion's wrong outcomes while the run goes on, and then its bound."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.plot = new_plot("ion", "", log="y")
        self.plot.getAxis("left").setWidth(88)
        add_legend(self.plot, 3, rows=2)
        self.crosstalk = new_plot("drive of ion", "reaches ion")
        self.crosstalk.showGrid(x=False, y=False)
        self.crosstalk.getAxis("left").setWidth(44)
        self.crosstalk.invertY()
        row = QtWidgets.QHBoxLayout()
        row.addWidget(self.plot, 3)
        row.addWidget(self.crosstalk, 2)
        self.column.addLayout(row, 1)
        self.resize(860, 380)

    def erase(self) -> None:
        self.plot.clear()
        self.crosstalk.clear()
        self.crosstalk.hide()

    def draw(self, summary: Shown) -> str:
        if not summary["wrong"]:
            return "no random words yet"
        _number_the_ions(self.plot.getAxis("bottom"), len(summary["wrong"]))
        self.plot.setXRange(-0.5, len(summary["wrong"]) - 0.5)
        said = [summary["stage"], f"ion {int(summary['ion'])} is the worst"]
        if summary["points"]:
            # A label is HTML to pyqtgraph, so it never takes its text from the dataset.
            self.plot.setLabel("left", f"error per {'pulse' if summary['letter'] == 'pulse' else 'Clifford'}")
            self._draw_bounds(summary["points"])
        else:
            self.plot.setLabel("left", "wrong outcomes, %")
            shares, errors = 100 * np.array(summary["wrong"], float).T
            self._draw_measured(np.maximum(shares, errors), errors, "measured")
            self.plot.enableAutoRange(axis="y")
            said[-1] += " so far"
        if summary["crosstalk"]:
            said.append(self._draw_crosstalk(100 * np.array(summary["crosstalk"], float)))
        return " · ".join(said)

    def _draw_measured(self, values: np.ndarray, errors: np.ndarray, name: str) -> None:
        ions = np.flatnonzero(np.isfinite(values + errors))
        values, errors = values[ions], errors[ions]
        low, high = log10(np.maximum(values - errors, values / 3)), log10(values + errors)
        draw_error_bars(self.plot, ions, low, high, BLUE)
        draw_points(self.plot, ions, log10(values), BLUE, name=name)

    def _draw_bounds(self, points: list[Shown]) -> None:
        bounds, steady, estimates, errors, truths = (
            np.array([point[name] for point in points], float)
            for name in ("bound", "if_steady", "estimate", "standard_error", "true")
        )
        ions, is_doubted = np.arange(len(points)), np.array([p["status"] == "conditional" for p in points])
        # A dead ion's true error would squeeze all the others into a line.
        fitted = estimates[np.isfinite(np.fmin(bounds, steady))]
        known = log10([value for value in (*bounds, *steady, *fitted) if value > 0] or [0.01, 0.5])
        draw_points(self.plot, ions[~is_doubted], log10(bounds[~is_doubted]), RED, "t", "bound")
        draw_points(self.plot, ions[is_doubted], log10(bounds[is_doubted]), ORANGE, "t", "conditional")
        draw_points(self.plot, ions, log10(steady), GREY, "t", "if steady", hollow=True)
        at_the_top = np.where(np.isnan(bounds), known.max() + 0.1, np.nan)
        draw_points(self.plot, ions, at_the_top, RED, "x", "no bound")
        self._draw_measured(estimates, errors, "estimate")
        draw_points(self.plot, ions, log10(truths), GREEN, "+", "true")
        self.plot.setYRange(known.min() - 0.15, known.max() + 0.12)

    def _draw_crosstalk(self, shares: np.ndarray) -> str:
        """Draw the matrix, and return what its colours mean."""
        np.fill_diagonal(shares, np.nan)
        top = float(np.nanmax(shares, initial=0))
        depth = np.clip(shares / (top or 1), 0, 1)[..., None]
        colours = np.where(np.isnan(depth), _UNSEEN, _WHITE + depth * np.subtract(_DEEP_BLUE, _WHITE))
        image = pg.ImageItem(colours.astype(np.uint8), axisOrder="row-major", levels=(0, 255))
        image.setRect(QtCore.QRectF(-0.5, -0.5, len(shares), len(shares)))
        self.crosstalk.addItem(image)
        for side in ("bottom", "left"):
            _number_the_ions(self.crosstalk.getAxis(side), len(shares))
        self.crosstalk.show()
        if not top:
            return "estimated crosstalk: none resolved"
        return f"estimated crosstalk: white is none resolved, and dark blue {top:.1f} % of the Rabi frequency"


def _number_the_ions(axis: pg.AxisItem, ions: int) -> None:
    step = 1 + (ions - 1) // _MOST_TICKS
    axis.setTicks([[(ion, str(ion)) for ion in range(0, ions, step)]])


if __name__ == "__main__":
    IonsApplet.main()
