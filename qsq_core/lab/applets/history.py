"""Applet: the bound, the errors and the settings over the cycles of Recalibrate."""

import time
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtWidgets

from qsq_core.data.record import HISTORY_KEY, OUTCOMES, RECORD_KEY, TUNED, Scope, duration, local_time
from qsq_core.lab.apparatus import LIMITS
from qsq_core.lab.applets._frame import Applet, Shown, plain_label
from qsq_core.lab.applets._plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    add_legend,
    dashed,
    draw_error_bars,
    draw_points,
    log10,
    new_plot,
)
from qsq_core.lab.calibration import PLAN_KEY, SESSION_KEY, STOP_KEY, Overview

# In seconds, on both sides of the cycles. Around a single one, an axis would show fractions of a second.
_MARGIN = 300


class HistoryApplet(Applet):
    """The certified and the estimated error of a pulse, its causes, and one setting over time."""

    also_reads = (
        PLAN_KEY,
        STOP_KEY,
        SESSION_KEY,
        RECORD_KEY,
        HISTORY_KEY,
        *(f"qsq.{name}" for name in (*LIMITS, "ion_thresholds")),
    )

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.warning = plain_label()
        self.warning.setStyleSheet(f"color: white; background: {RED}; font-weight: bold; padding: 2px")
        self.column.insertWidget(0, self.warning)
        self.keep_time()
        self.choice = QtWidgets.QComboBox()
        for name, (label, unit, _) in TUNED.items():
            self.choice.addItem(f"{label}, {unit}" if unit else label, name)
        self.choice.activated.connect(lambda _: self.refresh())
        self.plots = [new_plot("", "", log=log, bottom=pg.DateAxisItem()) for log in ("y", "", "", "", "")]
        self.bound, self.detuning, self.area, self.readout, self.setting = self.plots
        add_legend(self.bound, 5)
        self.bound.setLabel("left", "error of a pulse")
        self.bound.getAxis("left").setWidth(88)
        self.scope = plain_label()
        self.column.addWidget(self.bound, 3)
        self.column.addWidget(self.scope)
        # Side by side, with their names above: stacked, they are too low for a label along the axis.
        grid = QtWidgets.QGridLayout()
        titles = (*map(QtWidgets.QLabel, ("detuning, kHz", "area error, %", "readout error, %")), self.choice)
        for place, (title, plot) in enumerate(zip(titles, self.plots[1:], strict=True)):
            grid.addWidget(title, 0, place)
            grid.addWidget(plot, 1, place)
            grid.setColumnStretch(place, 1)
            plot.getAxis("left").setWidth(None)
        self.column.addLayout(grid, 3)
        self.resize(860, 480)
        self.erase()

    def erase(self) -> None:
        self.warning.hide()
        self.scope.clear()
        for plot in self.plots:
            plot.clear()

    def draw(self, summary: Shown) -> str:
        cycles = summary["cycles"]
        if not cycles:
            return "no cycles yet"
        times, targets, bounds = (_column(cycles, key) for key in ("time", "target", "bound"))
        # A bound over too few shots could lie below the target's line, and would look like a pass.
        bounds[_column(cycles, "trimmed_share") > _column(cycles, "target_share")] = np.nan
        errors = self._draw_pulse_errors(cycles, times, np.nanmin(1 - targets) / 1000)
        detunings = _with_bars(self.detuning, cycles, "detuning", 1e-3)
        areas = _with_bars(self.area, cycles, "area_error", 100)
        readouts = _with_bars(self.readout, cycles, "readout_error", 100, floor=0)
        readouts[[_is_rough(cycle) for cycle in cycles]] = np.nan
        outcomes = [OUTCOMES[cycle["outcome"]] for cycle in cycles]
        committed, failed = np.array([(outcome.commits, outcome.failure) for outcome in outcomes]).T
        infidelity, target = log10(1 - bounds), log10(1 - targets)
        first, last = times.min() - _MARGIN, times.max() + _MARGIN
        line = [first, *times, last], np.pad(target, 1, "edge")
        self.bound.plot(*line, pen=dashed(GREY), name="target", connect="finite")
        # A failure may have no bound. Its mark then stands at the top.
        top = np.nanmax([*infidelity, *errors, *target, -4]) + 0.1
        others = ~committed & ~failed
        draw_points(self.bound, times[others], infidelity[others], BLUE, name="unchanged")
        draw_points(self.bound, times[committed], infidelity[committed], GREEN, "t1", "commit")
        draw_points(
            self.bound, times[failed], np.nan_to_num(infidelity[failed], nan=top), RED, "x", "failure"
        )
        self._name_scopes(times, infidelity, np.array([str(Scope.of(cycle)) for cycle in cycles]))
        name = self.choice.currentData()
        values = (
            np.array([(cycle.get("values") or {}).get(name) for cycle in cycles], float) / TUNED[name].scale
        )
        for plot, series in (
            (self.detuning, detunings),
            (self.area, areas),
            (self.readout, readouts),
            (self.setting, values),
        ):
            _span(plot, first, last)
            draw_points(plot, times[others], series[others], BLUE)
            draw_points(plot, times[committed], series[committed], GREEN, "t1")
            draw_points(plot, times[failed], series[failed], RED, "x")
        return self._describe(cycles[-1])

    def _draw_pulse_errors(self, cycles: Sequence[Shown], times: np.ndarray, floor: float) -> np.ndarray:
        """Draw the estimates, and return their heights. The axis is logarithmic, so no bar may reach 0."""
        errors, bars = np.maximum(_column(cycles, "pulse_error"), floor), _column(cycles, "pulse_error_bar")
        known = np.isfinite(errors + bars)
        low, high = log10(np.maximum(errors - bars, errors / 3)), log10(errors + bars)
        draw_error_bars(self.bound, times[known], low[known], high[known], ORANGE)
        draw_points(self.bound, times, log10(errors), ORANGE, "d", "estimate")
        return log10(errors)

    def _name_scopes(self, times: np.ndarray, heights: np.ndarray, scopes: np.ndarray) -> None:
        """Say what most bounds cover, and frame each of the others."""
        counted = [scope for scope, _ in Counter(scopes[np.isfinite(heights)]).most_common()]
        frames = {"s": "square", "d": "diamond", "p": "pentagon", "h": "hexagon", "o": "ring", "star": "star"}
        for scope, (symbol, name) in zip(counted[1:], frames.items(), strict=False):
            style = {"symbol": symbol, "symbolSize": 17, "symbolBrush": None, "symbolPen": GREY}
            self.bound.plot(times[scopes == scope], heights[scopes == scope], pen=None, **style)
            counted[0] += f". In a {name}: {scope}"
        self.scope.setText(f"Bounds: {counted[0]}. A pass stops at the target." if counted else "")

    def _describe(self, last: Shown) -> str:
        """Warn as `qsq status` does, and give the caption. A verdict that has lapsed stays out of it."""
        now = time.time()
        overview = Overview.read(self.datasets.get, now)
        invalid = overview.record.verdict is not None and not overview.calibration.valid
        warnings = [overview.lapse(now), overview.verdict if invalid else ""]
        self.warning.setText(" ".join(filter(None, warnings)))
        self.warning.setVisible(any(warnings))
        when = f"{local_time(last['time'], '%a %H:%M')} ({duration(now - last['time'])} ago)"
        reason = "" if invalid else last.get("reason") or ""
        return f"latest cycle {when}, {OUTCOMES[last['outcome']].label.lower()}. {reason}"


def _column(cycles: Sequence[Shown], key: str) -> np.ndarray:
    return np.array([cycle.get(key) for cycle in cycles], float)


def _with_bars(
    plot: pg.PlotWidget, cycles: Sequence[Shown], key: str, scale: float, floor: float = -np.inf
) -> np.ndarray:
    """Draw the standard errors of a figure, and return its values."""
    values, bars = scale * _column(cycles, key), scale * _column(cycles, f"{key}_bar")
    known = np.isfinite(values + bars)
    low, high = np.maximum(values - bars, floor)[known], (values + bars)[known]
    draw_error_bars(plot, _column(cycles, "time")[known], low, high, GREY)
    return values


def _is_rough(cycle: Shown) -> bool:
    """A cycle with a share but no bar has only a rough fit of the readout, unless it went on to tune."""
    lacks_bar = "trimmed_share" in cycle and "readout_error_bar" not in cycle
    return lacks_bar and cycle["outcome"] not in ("committed", "improved", "out_of_spec")


def _span(plot: pg.PlotWidget, first: float, last: float) -> None:
    """A narrow date axis would label only midnight."""
    plot.setXRange(first, last, padding=0.05)
    pattern = "%H:%M" if last - first < 86_400 else "%d %b"
    ticks = [first + share * (last - first) for share in (0.2, 0.8)]
    plot.getAxis("bottom").setTicks([[(tick, local_time(tick, pattern)) for tick in ticks]])


if __name__ == "__main__":
    HistoryApplet.main()
