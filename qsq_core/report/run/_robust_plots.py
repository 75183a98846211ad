"""The figures of a robust run, whose shots each have their own length."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from qsq_core.data.analysis import Result
from qsq_core.report.layout import BLUE, GREY, ORANGE, Plot
from qsq_core.theory.certify import Estimates, oscillation, time_course
from qsq_core.theory.counts import BinnedSignal, Shots, SignalPoint, Tally, drawn_shots, rate_variance

_SIZE = (5.4, 4.4)
POINTS: dict[str, Any] = {"fmt": "o", "markersize": 3.5, "linewidth": 1, "color": BLUE}


def robust_plots(result: Result) -> list[Plot]:
    played, estimates = result.played, result.certificate.estimates if result.certificate else None
    drawn = drawn_shots(played, words=False)
    plots = []
    if drawn and estimates:
        caption = (
            "Whether the gate moved during the run. Each point is a group of successive shots. Above, the "
            f"angle error, with its fitted mean{' and rms spread' * estimates.angle_spread.is_clear}. Below, "
            "the share of wrong outcomes, which also moves when the run changes its lengths. Bars are one "
            "standard error. The bound holds however these change."
        )
        plots.append(Plot("time", caption, partial(_draw_time_course, drawn, estimates), _SIZE))
    if points := BinnedSignal(drawn or played).points():
        caption = (
            "The signal against the number of gates, in bins of even lengths. It adds the shares of wrong "
            "outcomes after n and n + 2 gates: 0 for a perfect gate, and 1 for outcomes that carry no "
            "trace of it."
        ) + " No bound uses the fit." * bool(estimates)
        plots.append(Plot("signal", caption, partial(_draw_signal, points, estimates), _SIZE))
    return plots


def time_unit(seconds: float) -> tuple[int, str]:
    return (3600, "h") if seconds > 3 * 3600 else (60, "min") if seconds > 180 else (1, "s")


def draw_wrong_shares(axes: Axes, groups: Sequence[Sequence[Shots]], label: str | None = None) -> list[float]:
    """One point against time for each group of blocks. Gives their places along the axis."""
    times = [np.array([block.time or 0.0 for block in group]) for group in groups]
    scale, unit = time_unit(np.ptp(np.concatenate(times)))
    places = [(each.mean() - times[0][0]) / scale for each in times]
    tallies = [Tally(sum(len(b.lengths) for b in group), sum(b.wrong for b in group)) for group in groups]
    shares, errors = np.array([(tally.rate, rate_variance(tally) ** 0.5) for tally in tallies]).T * 100
    axes.errorbar(places, shares, errors, label=label, **POINTS)
    axes.set(xlabel=f"time, {unit}", ylabel="wrong, %", ylim=(0, None))
    axes.grid(axis="y")
    return places


def _draw_time_course(drawn: Sequence[Shots], estimates: Estimates, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    stretches = time_course(drawn, estimates).stretches
    places = draw_wrong_shares(below, [stretch.blocks for stretch in stretches])

    mean, spread = estimates.angle_error.value * 1e3, estimates.angle_spread.value * 1e3
    angles, errors = np.array([(s.angle_error.value, s.angle_error.error) for s in stretches]).T * 1e3
    above.errorbar(places, angles, errors, label="measured", **POINTS)
    above.axhline(mean, color=ORANGE, linewidth=1, label="mean")
    if estimates.angle_spread.is_clear:
        above.axhspan(mean - spread, mean + spread, color=ORANGE, alpha=0.15, linewidth=0, label="spread")
    above.set(ylabel="angle error, mrad")
    above.grid(axis="y")
    figure.align_ylabels()
    figure.legend(loc="outside upper center", ncols=3)


def _draw_signal(points: Sequence[SignalPoint], estimates: Estimates | None, figure: Figure) -> None:
    axes = figure.subplots()
    lengths, values, errors = zip(*points, strict=True)
    axes.errorbar(lengths, values, errors, label="measured", **POINTS)
    if estimates:
        grid = 4 * np.unique(np.geomspace(1, lengths[-1] / 3.5 + 2, 300).astype(np.int64) - 1)
        fitted = 1 - (oscillation(estimates, grid) - oscillation(estimates, grid + 2)) / 2
        axes.plot(grid, fitted, color=GREY, linewidth=1, zorder=1, label="fit")
    axes.set_xscale("symlog", linthresh=10, linscale=0.6)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(xlabel="number of gates, n", ylabel="signal, εₙ", xlim=(-1, 1.4 * lengths[-1] + 4))
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=2)
