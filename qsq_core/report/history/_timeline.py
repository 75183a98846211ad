"""The errors, the bound and the settings over the cycles, with commits and failures marked."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from qsq_core.data.record import Cycle
from qsq_core.report.layout import BLUE, GREEN, GREY, RED, Plot

Series = NDArray[np.float64]

# Above this many cycles the marks are drawn as pixels, which keeps the page small.
_MOST_VECTOR_MARKS = 500


class _Timeline:
    def __init__(self, cycles: Sequence[Cycle]) -> None:
        self.cycles = cycles
        self.times = date2num([datetime.fromtimestamp(cycle.time) for cycle in cycles])
        self.commits = np.array([cycle.kind.commits for cycle in cycles])
        self.failures = np.array([cycle.kind.failure for cycle in cycles])
        # A bound over too few shots could lie below the target's line, and would look like a pass.
        shown = self.commits & [not cycle.found_too_wide for cycle in cycles]
        self.replaced = np.where(shown, self.figure("found_bound"), np.nan)
        self.left = np.where([cycle.left_too_wide for cycle in cycles], np.nan, self.figure("bound"))
        self.dense = len(cycles) > _MOST_VECTOR_MARKS

    def figure(self, name: str) -> Series:
        return np.array([getattr(cycle, name) for cycle in self.cycles], float)

    def setting(self, name: str, which: str = "values") -> Series:
        return np.array([getattr(cycle, which).get(name) for cycle in self.cycles], float)

    def mark_setting(
        self, axes: Axes, name: str, label: str, scale: float = 1.0, origin: float = 0.0
    ) -> None:
        found, left = ((self.setting(name, which) - origin) * scale for which in ("found_values", "values"))
        self.mark_replaced(axes, found, left)
        self.mark(axes, left, label)

    def mark_estimate(
        self, axes: Axes, name: str, label: str, scale: float = 1.0, floor: float = -np.inf
    ) -> None:
        """Mark a figure with its standard error. Neither goes below the `floor`."""
        values, bars = scale * self.figure(name), scale * self.figure(f"{name}_bar")
        low, high = np.maximum(values - bars, floor), values + bars
        axes.vlines(self.times, low, high, color=GREY, linewidth=0.8, rasterized=self.dense)
        self.mark(axes, np.maximum(values, floor), label)

    def mark_target(self, axes: Axes) -> None:
        style = "--" if len(self.times) > 1 else "_"
        allowed = 1 - self.figure("target")
        axes.plot(self.times, allowed, style, color=GREY, drawstyle="steps-post", label="target")

    def mark_replaced(self, axes: Axes, found: Series, left: Series) -> None:
        changed = self.commits & (found != left)
        times, style = self.times[changed], {"color": GREEN, "rasterized": self.dense}
        axes.vlines(times, left[changed], found[changed], linewidth=0.6, **style)  # type: ignore[arg-type]
        axes.plot(times, found[changed], "o", fillstyle="none", markersize=4, **style)  # type: ignore[arg-type]

    def mark(self, axes: Axes, values: Series, label: str) -> None:
        """A failure that has no value is marked along the top."""
        style: dict[str, Any] = {
            "linestyle": "",
            "markersize": 2.5 if self.dense else 6,
            "rasterized": self.dense,
        }
        others = ~self.commits & ~self.failures
        for chosen, colour, marker, name in (
            (others, BLUE, ".", "unchanged"),
            (self.commits, GREEN, "^", "commit"),
            (self.failures, RED, "x", "failure"),
        ):
            axes.plot(self.times[chosen], values[chosen], color=colour, marker=marker, label=name, **style)
        blank = self.times[self.failures & np.isnan(values)]
        top = axes.get_xaxis_transform()
        if len(blank):
            axes.plot(
                blank, np.ones_like(blank), color=RED, marker="x", transform=top, clip_on=False, **style
            )
        margin = max(0.03 * np.ptp(self.times), 5 / 1440)
        axes.set_xlim(self.times[0] - margin, self.times[-1] + margin)
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
        axes.set_ylabel(label)
        axes.grid(axis="y")


def history_plots(cycles: Sequence[Cycle]) -> list[Plot]:
    timeline = _Timeline(cycles)
    circles = " A circle is what a commit replaced." * bool(timeline.commits.any())
    bound = "Certified infidelity as each cycle left it. Lower is better, but a pass stops at the target."
    if np.isfinite(timeline.replaced).any():
        bound += circles
    if (timeline.failures & np.isnan(timeline.left)).any():
        bound += " A cross along the top is a failure with no bound."
    pulse = (
        "The error of a pulse as each cycle found it, before any tuning: an estimate ± one standard error."
    )
    errors = "The drive's detuning, the error of the pulse area and the summed readout error, likewise."
    drawings = [
        ("pulse", pulse, _draw_pulse_error),
        ("errors", errors, _draw_errors),
        ("bound", bound, _draw_bound),
        ("drive", f"The drive that each cycle left.{circles}", _draw_drive),
        ("readout", "The detection window and threshold that each cycle left.", _draw_readout),
    ]
    return [Plot(name, caption, partial(draw, timeline), (5.4, 3.8)) for name, caption, draw in drawings]


def _draw_pulse_error(timeline: _Timeline, figure: Figure) -> None:
    axes = figure.subplots()
    target = 1 - timeline.figure("target")
    errors, bars = timeline.figure("pulse_error"), np.nan_to_num(timeline.figure("pulse_error_bar"))
    # A bar may reach down to 0, which a logarithmic axis cannot show.
    floor = max(np.nanmin([*errors, *target]) / 3, target.min() / 1000)
    timeline.mark_target(axes)
    timeline.mark_estimate(axes, "pulse_error", "estimated error of a pulse", floor=floor)
    _finish_log_plot(figure, axes, floor / 1.1, 1.5 * np.nanmax([*(errors + bars), *target]))


def _draw_bound(timeline: _Timeline, figure: Figure) -> None:
    axes = figure.subplots()
    times = timeline.times
    target, found, left = (
        np.maximum(1 - series, 1e-12)
        for series in (timeline.figure("target"), timeline.replaced, timeline.left)
    )
    timeline.mark_target(axes)
    timeline.mark_replaced(axes, found, left)
    timeline.mark(axes, left, "1 − certified fidelity")
    scopes = [str(getattr(cycle, name)) for name in ("found_scope", "scope") for cycle in timeline.cycles]
    _name_scopes(axes, np.tile(times, 2), np.concatenate([found, left]), np.array(scopes))
    low, high = np.nanmin([target, found, left]) / 1.5, np.nanmax([target, found, left]) * 1.5
    _finish_log_plot(figure, axes, low, high)


def _finish_log_plot(figure: Figure, axes: Axes, low: float, high: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside upper center", ncols=4, columnspacing=0.8, handletextpad=0.2)


def _name_scopes(axes: Axes, times: Series, values: Series, scopes: NDArray[np.str_]) -> None:
    """The title says what most bounds cover. Each of the others gets a frame."""
    counted = [scope for scope, _ in Counter(scopes[~np.isnan(values)]).most_common()]
    if counted:
        axes.set_title(counted[0] + ", unless framed" * (len(counted) > 1), loc="left", pad=8)
    for scope, frame in zip(counted[1:], "sDphoH8", strict=False):
        style: dict[str, Any] = {"fillstyle": "none", "markersize": 11, "markeredgewidth": 0.7, "color": GREY}
        axes.plot(times[scopes == scope], values[scopes == scope], frame, label=scope, **style)


def _draw_errors(timeline: _Timeline, figure: Figure) -> None:
    detuning, area, readout = figure.subplots(3, sharex=True)
    timeline.mark_estimate(detuning, "detuning", "detuning, kHz", 1e-3)
    timeline.mark_estimate(area, "area_error", "area, %", 100)
    timeline.mark_estimate(readout, "readout_error", "readout, %", 100, floor=0)


def _draw_drive(timeline: _Timeline, figure: Figure) -> None:
    frequency, duration, amplitude = figure.subplots(3, sharex=True)
    hertz = timeline.setting("raman_frequency", "found_values")
    origin = next(iter(hertz[~np.isnan(hertz)]), 0.0)
    timeline.mark_setting(frequency, "raman_frequency", "Δf, kHz", 1e-3, origin)
    frequency.set_title(f"Δf is the frequency − {origin / 1e6:.11g} MHz", loc="left", pad=8)
    timeline.mark_setting(duration, "pi2_time", "π/2, µs", 1e6)
    timeline.mark_setting(amplitude, "raman_amplitude", "amplitude")
    for axes in duration, amplitude:
        axes.ticklabel_format(axis="y", useOffset=False)


def _draw_readout(timeline: _Timeline, figure: Figure) -> None:
    window, threshold = figure.subplots(2, sharex=True)
    timeline.mark_setting(window, "detection_window", "window, ms", 1e3)
    timeline.mark_setting(threshold, "threshold", "threshold")
    threshold.locator_params(axis="y", integer=True, min_n_ticks=1)
