"""A detection sweep's figures: histograms per window, error against window, certificate against window."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qsq_core.data.analysis import WindowCertificates
from qsq_core.data.record import Scope
from qsq_core.report.layout import Plot
from qsq_core.theory.readout import PhotonTally, SweepResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Positions in the report's colour cycle.
_DARK, _BRIGHT, _GOOD, _SHORT, _PAPER = "C0", "C1", "C2", "C3", "C5"
_MAX_PANELS = 12
_LEAST_ERROR = 1e-3  # per cent: the foot of the error plot


class Present(NamedTuple):
    """The readout that the lab had when the sweep began, and its summed error."""

    window: float
    threshold: int
    summed_error: float


def sweep_plots(
    sweep: SweepResult, certificates: Sequence[WindowCertificates], present: Present | None
) -> list[Plot]:
    plots = []
    if sweep.errors:
        caption = (
            "The sum of the dark and the bright error, which the recommendation minimises. Each window has "
            "its own threshold. Bars are approximate 95 % intervals; a bar alone means no shot was misread."
        )
        plots.append(Plot("summed-error", caption, partial(_draw_sum, sweep, present), (6.0, 4.2)))
        caption = (
            "The dark and the bright error by themselves. Points are measured, with 95 % "
            "intervals; a bar alone means that no shot was misread. Lines are the fitted model, whose steps "
            "are changes of threshold."
        )
        plots.append(Plot("readout-error", caption, partial(_draw_errors, sweep), (6.0, 4.2)))
    if any(bound is not None for item in certificates for bound in item.bounds):
        caption = (
            "One minus each fidelity bound, against the window. Readout error enters the short-sequence "
            "bound directly, and long sequences dilute it."
        ) + " Hollow marks are conditional." * any(item.status == "conditional" for item in certificates)
        plots.append(Plot("certificate-against-window", caption, partial(_draw_certificates, certificates)))
    if sweep.counts:
        panels = min(len(sweep.counts), _MAX_PANELS)
        caption = "Photon counts of the dark (blue) and the bright ion (orange)"
        caption += ", with the fit (black) and the threshold (dashed)." if sweep.fit else "."
        if panels < len(sweep.counts):
            caption += f" {panels} of the {len(sweep.counts)} windows are shown."
        size = (6.0, 0.5 + 1.45 * math.ceil(panels / 2))
        plots.append(Plot("histograms-per-window", caption, partial(_draw_histograms, sweep, panels), size))
    return plots


def _draw_sum(sweep: SweepResult, present: Present | None, figure: "Figure") -> None:
    from matplotlib.ticker import LogFormatter

    axes = figure.subplots()
    curves = {name: np.array(curve) for name, curve in sweep.curves(600).items()}
    axes.plot(curves["window"] * 1e3, 100 * (curves["dark"] + curves["bright"]), color=_PAPER, label="model")
    # Each of the three has a row for the dark ion, and one for the bright.
    value, low, high = 100 * np.array([(row.measured_dark, row.measured_bright) for row in sweep.errors]).T
    windows, bars = (
        [row.window * 1e3 for row in sweep.errors],
        np.hypot(*np.stack([value - low, high - value], 1)),
    )
    axes.errorbar(windows, value.sum(axis=0), bars, fmt="o", markersize=4, color=_DARK, label="measured")
    marks = (("in use", present, "D", _SHORT, 8), ("recommended", sweep.recommendation, "*", _GOOD, 15))
    for name, setting, marker, colour, size in marks:
        if setting:
            place = setting.window * 1e3, 100 * setting.summed_error
            label = f"{name}: {place[0]:.3g} ms, from {setting.threshold}"
            axes.plot(*place, marker, color=colour, markersize=size, label=label, zorder=5)
    _label_window_axis(axes)
    axes.set(yscale="log", ylabel="summed error, %")
    # The errors of a hyperfine ion span so little that the minor ticks get labels too.
    axes.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=False, minor_thresholds=(1, 0.4)))
    axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside upper center", ncols=2)


def _draw_errors(sweep: SweepResult, figure: "Figure") -> None:
    axes = figure.subplots()
    curves = {name: np.array(curve) for name, curve in sweep.curves(600).items()}
    windows = np.array([row.window for row in sweep.errors]) * 1e3
    for state, colour, shift in (("dark", _DARK, 0.985), ("bright", _BRIGHT, 1.015)):
        value, low, high = 100 * np.array([getattr(row, f"measured_{state}") for row in sweep.errors]).T
        axes.plot(curves["window"] * 1e3, 100 * curves[state], color=colour, linewidth=1)
        axes.vlines(
            windows * shift, np.maximum(low, _LEAST_ERROR), high, color=colour, linewidth=2, alpha=0.6
        )
        axes.plot(
            windows * shift, np.where(value > 0, value, np.nan), "o", color=colour, label=f"{state} error"
        )
    axes.plot(curves["window"] * 1e3, 100 * curves["paper"], "--", color=_PAPER, label="paper's formula")
    axes.plot(
        curves["window"] * 1e3, 100 * curves["mixed"], ":", color=_PAPER, label="paper's, equal mixture"
    )
    if best := sweep.recommendation:
        axes.axvline(best.window * 1e3, color=_GOOD, label="recommended", zorder=0)
    _label_window_axis(axes)
    axes.set(yscale="log", ylim=(_LEAST_ERROR, 130), ylabel="readout error, %")
    axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside upper center", ncols=3)


def _draw_certificates(certificates: Sequence[WindowCertificates], figure: "Figure") -> None:
    axes = figure.subplots()
    windows = np.array([item.window for item in certificates]) * 1e3
    short, long = 1 - np.array([item.bounds for item in certificates], float).T
    doubtful = np.array([item.status == "conditional" for item in certificates])
    for name, values, colour, marker in (
        ("short, if steady", short, _SHORT, "s"),
        ("long sequences", long, _GOOD, "o"),
    ):
        axes.plot(windows, values, marker=marker, color=colour, linewidth=1, label=name)
        axes.plot(windows[doubtful], values[doubtful], marker, color=colour, markerfacecolor="white")
    for item, place in zip(certificates, zip(windows, long, strict=True), strict=True):
        label = Scope(False, item.trimmed_share).shots.replace(" ", "\n", 1)
        axes.annotate(label, place, (0, 6), textcoords="offset points", ha="center", fontsize=8, color=_GOOD)
    truths = [item.short.simulation for item in certificates]
    if all(truths):
        infidelities = [1 - truth.true_fidelity for truth in truths if truth]
        axes.plot(windows, infidelities, "--", color=_PAPER, label="simulated truth")
    _label_window_axis(axes)
    axes.set(yscale="log", ylabel="1 − fidelity bound")
    figure.legend(loc="outside upper center", ncols=3)


def _draw_histograms(sweep: SweepResult, panels: int, figure: "Figure") -> None:
    for panel, index in enumerate(np.linspace(0, len(sweep.counts) - 1, panels).astype(int), 1):
        axes = figure.add_subplot(math.ceil(panels / 2), min(panels, 2), panel)
        window, *states = sweep.counts[index]
        for state, (photons, colour) in enumerate(zip(states, (_DARK, _BRIGHT), strict=True)):
            histogram = PhotonTally(photons).binned()
            starts = histogram["first"] + histogram["width"] * np.arange(len(histogram["shots"]) + 1)
            axes.stairs(histogram["shots"], starts - 0.5, fill=True, color=colour, alpha=0.65)
            if sweep.fit:
                tails = np.where(starts > 0, sweep.fit.model.tails(window, np.maximum(starts, 1))[state], 1)
                expected = -np.diff(tails) * len(photons)
                axes.stairs(expected, starts - 0.5, baseline=None, color="black", linewidth=0.6)
        if sweep.errors:
            axes.axvline(sweep.errors[index].threshold - 0.5, color="black", linestyle="--", linewidth=1)
        axes.set(yscale="log", ylim=(0.5, 1.5 * max(map(len, states))), title=f"τ = {window * 1e3:.4g} ms")
        axes.locator_params(axis="x", integer=True, nbins=6)
    figure.supxlabel("photons", fontsize="medium")
    figure.supylabel("shots", fontsize="medium")


def _label_window_axis(axes: "Axes") -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(xscale="log", xlabel="detection window τ, ms")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low > 6 else range(1, 10)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(True)
