"""Plot parts that several applets use.

pyqtgraph's own logarithmic mode leaves error bars and bars behind, so these plot log₁₀ of the data on an axis
that is labelled to match. Labels here are HTML to pyqtgraph: never pass them text from a dataset.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from pyqtgraph.Qt import QtCore, QtWidgets

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
_BAR_FOOT = math.log10(0.5)

pg.setConfigOptions(background="w", foreground="k", antialias=True)


class LogAxis(pg.AxisItem):
    """For data plotted as log₁₀. Ticks stand at 1, 2 and 5, or at the powers of ten where room is short."""

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        low, high = np.clip(sorted((low, high)), -30, 30)
        if high - low < 0.7:
            linear = super().tickValues(10**low, 10**high, size)[0][1]
            return [(1, [math.log10(tick) for tick in linear if tick > 0])]
        room = size / (high - low) / (22 if self.orientation == "left" else 45)
        steps = (1, 2, 5) if room > 3 else (1,)
        powers = range(math.floor(low), math.ceil(high) + 1, math.ceil(1 / max(room, 0.1)))
        return [(1, [power + math.log10(step) for power in powers for step in steps])]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [f"{10**value:.4g}" for value in values]


def new_plot(x_label: str, y_label: str, *, log: str = "", **axes: pg.AxisItem) -> pg.PlotWidget:
    """`log` names the logarithmic axes: "x", "y" or "xy"."""
    axes |= {side: LogAxis(side) for side, name in (("bottom", "x"), ("left", "y")) if name in log}
    plot = pg.PlotWidget(axisItems=axes)
    for side, label in (("bottom", x_label), ("left", y_label)):
        plot.getAxis(side).enableAutoSIPrefix(False)
        if label:
            plot.setLabel(side, label)
    plot.getAxis("left").setWidth(62)
    plot.showGrid(x=True, y=True, alpha=0.12)
    plot.getPlotItem().setContentsMargins(0, 6, 8, 0)
    return plot


def add_legend(plot: pg.PlotWidget, columns: int, rows: int = 1) -> None:
    """Above the plot, where it hides no data."""
    item = plot.getPlotItem()
    item.legend = pg.LegendItem(colCount=columns, labelTextColor="k", verSpacing=-8)
    item.legend.layout.setContentsMargins(0, 0, 0, 0)
    # A legend that filled the width would part each name from its mark.
    item.legend.setSizePolicy(QtWidgets.QSizePolicy.Policy.Maximum, QtWidgets.QSizePolicy.Policy.Preferred)
    for column in range(columns):
        item.legend.layout.setColumnFixedWidth(2 * column, 22)
    item.layout.removeItem(item.titleLabel)
    item.layout.addItem(item.legend, 0, 1)
    item.layout.setRowFixedHeight(0, 22 * rows)


def dashed(colour: str) -> Any:
    return pg.mkPen(colour, width=1.5, style=QtCore.Qt.PenStyle.DashLine)


def log10(values: ArrayLike, floor: float = 1e-12) -> np.ndarray:
    return np.log10(np.maximum(np.asarray(values, float), floor))


def draw_points(
    plot: pg.PlotWidget,
    x: ArrayLike,
    y: ArrayLike,
    colour: str,
    symbol: str = "o",
    name: str | None = None,
    hollow: bool = False,
) -> None:
    """Points whose value is None or NaN are left out."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    known = np.isfinite(x) & np.isfinite(y)
    if known.any():
        style = {"symbolBrush": "w" if hollow else colour, "symbolPen": colour if hollow else None}
        plot.plot(x[known], y[known], pen=None, name=name, symbol=symbol, symbolSize=8, **style)


def draw_error_bars(
    plot: pg.PlotWidget, x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str
) -> None:
    if len(x):
        plot.addItem(pg.ErrorBarItem(x=x, y=low, top=high - low, pen=pg.mkPen(colour, width=1.5)))


def draw_histogram(plot: pg.PlotWidget, histogram: Mapping[str, Any], colour: str) -> None:
    """On a logarithmic axis, because the rare counts near the threshold are the ones to see."""
    shots, width = np.asarray(histogram["shots"], float), int(histogram["width"])
    filled = np.flatnonzero(shots > 0)
    if len(filled):
        left = float(histogram["first"]) - 0.5 + width * filled
        fill = pg.mkColor(colour)
        fill.setAlpha(170)
        height = log10(shots[filled]) - _BAR_FOOT
        plot.addItem(
            pg.BarGraphItem(x0=left, width=width, y0=_BAR_FOOT, height=height, brush=fill, pen=colour)
        )


def draw_threshold(plot: pg.PlotWidget, threshold: int) -> None:
    label = {"position": 0.93, "color": "k", "fill": (255, 255, 255, 200), "anchors": [(0, 0.5), (1, 0.5)]}
    text = f"bright from {int(threshold)}"
    plot.addItem(pg.InfiniteLine(int(threshold) - 0.5, pen=dashed("k"), label=text, labelOpts=label))
