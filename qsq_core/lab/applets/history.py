"""Applet: the bound, the errors and the settings over the cycles of Recalibrate."""

import time
from argparse import Namespace

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtWidgets

from qsq_core.data.record import OUTCOMES, TUNED
from qsq_core.lab.applets._frame import Applet, Summary
from qsq_core.lab.applets._plots import (
    BLUE,
    GREEN,
    GREY,
    RED,
    add_legend,
    dashed,
    draw_points,
    log10,
    new_plot,
)


class HistoryApplet(Applet):
    """Certified infidelity, angle error, readout error and one setting over time."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.choice = QtWidgets.QComboBox()
        for name, (label, unit, _) in TUNED.items():
            self.choice.addItem(f"{label}, {unit}" if unit else label, name)
        self.choice.activated.connect(lambda _: self.refresh())
        self.plots = [
            new_plot("", label, log=log, bottom=pg.DateAxisItem())
            for label, log in (("1 − bound", "y"), ("angle, mrad", ""), ("readout, %", ""), ("setting", ""))
        ]
        self.bound, self.angle, self.readout, self.setting = self.plots
        add_legend(self.bound, 4)
        for plot, stretch in ((self.bound, 5), (self.angle, 3), (self.readout, 3)):
            plot.getAxis("bottom").setStyle(showValues=False)
            self.column.addWidget(plot, stretch)
        self.column.addWidget(self.setting, 4)
        self.column.addWidget(self.choice)
        for plot in self.plots:
            plot.getAxis("left").setWidth(76)
            if plot is not self.bound:
                plot.setXLink(self.bound)
        self.resize(640, 560)

    def erase(self) -> None:
        for plot in self.plots:
            plot.clear()

    def draw(self, summary: Summary) -> str:
        cycles = summary["cycles"]
        if not cycles:
            return "no cycles yet"
        times, targets, bounds, angles, readouts = (
            np.array([cycle.get(key) for cycle in cycles], float)
            for key in ("time", "target", "bound", "angle_error", "readout_error")
        )
        outcomes = [OUTCOMES[cycle["outcome"]] for cycle in cycles]
        committed, failed = np.array([(outcome.commits, outcome.failure) for outcome in outcomes]).T
        infidelity, target = log10(1 - bounds), log10(1 - targets)
        self.bound.plot(times, target, pen=dashed(GREY), name="target", connect="finite")
        # A failure may have no bound. Its mark then stands at the top.
        top = np.nanmax([*infidelity, *target, -4]) + 0.1
        others = ~committed & ~failed
        draw_points(self.bound, times[others], infidelity[others], BLUE, name="unchanged")
        draw_points(self.bound, times[committed], infidelity[committed], GREEN, "t1", "commit")
        draw_points(
            self.bound, times[failed], np.nan_to_num(infidelity[failed], nan=top), RED, "x", "failure"
        )
        name = self.choice.currentData()
        values = (
            np.array([(cycle.get("values") or {}).get(name) for cycle in cycles], float) / TUNED[name].scale
        )
        for plot, series in (
            (self.angle, angles * 1e3),
            (self.readout, readouts * 100),
            (self.setting, values),
        ):
            draw_points(plot, times[others], series[others], BLUE)
            draw_points(plot, times[committed], series[committed], GREEN, "t1")
            draw_points(plot, times[failed], series[failed], RED, "x")
        last = cycles[-1]
        when = time.strftime("%a %H:%M", time.localtime(last["time"]))
        return f"{when}, {outcomes[-1].label.lower()}. {last.get('reason') or ''}"


if __name__ == "__main__":
    HistoryApplet.main()
