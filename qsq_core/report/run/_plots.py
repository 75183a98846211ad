"""The figures of a certification or a scan. No text from a file is ever drawn."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import xlogy

from qsq_core.data.record import PLATFORM_KEY
from qsq_core.report.layout import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Plot
from qsq_core.report.run._ion_plots import ion_plots
from qsq_core.report.run._robust_plots import robust_plots, time_unit
from qsq_core.report.run._summary import Summary
from qsq_core.report.run._views import of_ion
from qsq_core.report.run._word_plots import word_plots
from qsq_core.theory.bounds import rung_lengths
from qsq_core.theory.certify import percent_down
from qsq_core.theory.counts import CountRecord, SignalPoint, fit_signal, pool, signal
from qsq_core.theory.methods import Certificate, method_named

_SIZE = (5.4, 3.7)
# Beyond these, more marks would only make the page heavier.
_MAX_POINTS = 2000
_MAX_BINS = 120
_GROUPS_PER_LENGTH = 6
_POINTS_FOR_A_FIT = 4
_DRAWN_PLOTS = {"length": robust_plots, "word": word_plots}
_PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:,.10g}")


def plots_of(summary: Summary) -> list[Plot]:
    extra = summary.supplement.plots if summary.supplement else ()
    own = (*signal_plots(summary), *drift_plots(summary), *readout_plots(summary))
    return [*ion_plots(summary.certificate), *own, *extra]


def signal_plots(summary: Summary) -> list[Plot]:
    certificate, records = summary.certificate, summary.result.records
    if summary.draws:
        return _DRAWN_PLOTS[summary.wording.drawn](summary.result)
    plots = []
    if signal(records):
        caption = (
            "The signal against the number of gates. It adds the shares of wrong outcomes after n and n + 2 "
            "gates: 0 for a perfect gate, and 1 for outcomes that carry no trace of it. Bars are one "
            "standard error."
        ) + " No bound uses the fit." * (len(signal(records)) >= _POINTS_FOR_A_FIT)
        plots.append(Plot("signal", caption, partial(_draw_signal, records, certificate), _SIZE))
    long = certificate.long if certificate else None
    figures = (long.phase_error, long.modulus, long.fidelity) if long else ()
    bounds = [item.bound for item in figures if item and item.bound is not None]
    if long and len(bounds) == len(figures):
        unresolved = long.branch == "unresolved"
        caption = (
            "The region that the data allow for the gate's eigenvalue λ = |λ| exp(iθ). The ideal gate has "
            "λ = i. Grey curves have equal fidelity."
        ) + (" The phase branch is unresolved, so this region is not certified." if unresolved else "")
        plots.append(Plot("eigenvalue", caption, partial(_draw_region, bounds, unresolved), _SIZE))
    return plots


def drift_plots(summary: Summary) -> list[Plot]:
    certificate, records = summary.certificate, summary.result.records
    blocks = Counter(record.length for record in records if record.shots)
    if certificate is None or summary.draws or max(blocks.values(), default=0) < 2:
        return []
    flagged = {n for check in certificate.checks if check.name == "drift" for n in check.lengths}
    caption = (
        "Whether the gate held still. Each mark compares some successive shots of one length with all the "
        "shots of that length. Without drift, nearly all marks lie in the band."
    )
    return [Plot("drift", caption, partial(_draw_drift, records, flagged), _SIZE)]


def readout_plots(summary: Summary) -> list[Plot]:
    result, ion = summary.result, summary.certificate.ion if summary.certificate else None
    by_kind: list[Counter[int]] = [Counter(), Counter(), Counter()]
    presence: Counter[int] = Counter()
    thresholds, presence_thresholds = set(), set()
    for block in result.run.blocks if result.run else ():
        is_drawn = block.is_train or block.last_states is not None
        is_shown = block.stage == result.stage and ion in (None, block.ion)
        if is_shown and (block.is_quiz or (summary.draws and is_drawn)):
            if block.last_states is None:
                lengths = block.shot_lengths
                kinds = np.where(lengths % 2, 2, lengths // 2 % 2 == block.bright_outcome)
            else:
                kinds = block.last_states % 2 == block.bright_outcome
            for kind, histogram in enumerate(by_kind):
                histogram.update(
                    block.photons[(kinds == kind) & (block.presence >= block.presence_threshold)].tolist()
                )
            presence.update(block.presence.tolist())
            thresholds.add(result.overrides.threshold or block.threshold)
            presence_thresholds.add(block.presence_threshold)
    # Another platform gives outcomes, and no photons.
    if not presence or (result.run and PLATFORM_KEY in result.run.extras):
        return []
    outcomes = {"ideally dark": by_kind[0], "ideally bright": by_kind[1]}
    if by_kind[2]:
        outcomes["odd n"] = by_kind[2]
    checked = "the ion is" if ion is None else "all the ions are"
    plots = [
        Plot(
            "photons",
            f"Photon counts{of_ion(result)} in the shots that were kept, at all lengths. Counts beyond the "
            "threshold are the wrong outcomes, which come mostly from long sequences.",
            partial(_draw_histograms, outcomes, thresholds, "bright", of_ion(result)),
            _SIZE,
        ),
        Plot(
            "presence",
            f"Photon counts of the check after each shot that {checked} still there. Shots to the left of "
            f"the line {'count as wrong' if summary.draws else 'were dropped'}.",
            partial(_draw_histograms, {"all shots": presence}, presence_thresholds, "ion present", ""),
            _SIZE,
        ),
    ]
    # An apparatus with no presence check has no threshold for it either.
    is_unchecked = result.run and result.run.apparatus and "presence_threshold" not in result.run.settings
    return plots[:1] if is_unchecked else plots


def _draw_signal(records: Sequence[CountRecord], certificate: Certificate | None, figure: Figure) -> None:
    axes = figure.subplots()
    points = signal(records)
    shown = points[:: math.ceil(len(points) / _MAX_POINTS)]
    lengths, values, errors = zip(*shown, strict=True)
    axes.errorbar(lengths, values, errors, fmt="o", markersize=3.5, linewidth=1, color=BLUE, label="measured")
    longest = points[-1].length
    # A ladder climbs by factors, and a scan by steps.
    is_ladder = longest > 40 and np.median(lengths) < longest / 5
    if len(points) >= _POINTS_FOR_A_FIT:
        grid = np.geomspace(1, longest + 1, 400) - 1 if is_ladder else np.linspace(0, longest, 400)
        even = np.unique(np.round(grid / 2).astype(int) * 2)
        axes.plot(
            even, fit_signal(pool(records)).epsilon(even), color=GREY, linewidth=1, zorder=1, label="fit"
        )
    _mark_lengths_used(axes, points, certificate)
    if is_ladder:
        axes.set_xscale("symlog", linthresh=10, linscale=0.6)
        axes.set_xlim(-1, longest * 1.4)
    axes.xaxis.set_major_formatter(_PLAIN_NUMBERS)
    axes.set(xlabel="number of gates, n", ylabel="signal, εₙ")
    top = axes.get_ylim()[1]
    axes.set_ylim(min(-0.05 * top, axes.get_ylim()[0]), 1.05 * top)
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handletextpad=0.3)


def _mark_lengths_used(axes: Axes, points: Sequence[SignalPoint], certificate: Certificate | None) -> None:
    uses: list[tuple[str, Sequence[int], str, str]] = []
    if certificate and method_named(certificate.method).wording.shows_short(certificate):
        uses.append(("short sequences", (0, 2), "s", GREEN))
    if certificate and (long := certificate.long):
        uses.append((f"phase, j = {long.j:,}", rung_lengths(long.j, long.shift), "o", RED))
        if long.ell is not None:
            uses.append((f"modulus, ℓ = {long.ell:,}", (long.ell,), "D", PURPLE))
    for label, lengths, marker, colour in uses:
        used = [point for point in points if point.length in lengths]
        x, y = [point.length for point in used], [point.epsilon for point in used]
        axes.plot(
            x, y, marker, markersize=10, fillstyle="none", markeredgewidth=1.5, color=colour, label=label
        )


def _draw_region(bounds: Sequence[float], unresolved: bool, figure: Figure) -> None:
    phase_error, modulus, bound = bounds
    axes = figure.subplots()
    loss = max(1 - modulus, 1e-12)
    angles = np.linspace(-1, 1, 241) * min(1.8 * phase_error, math.pi / 2)
    # The modulus at which each angle gives a fidelity: the inverse of F = 1/3 + |λ|(1 + cos Δ)/3.
    for factor in (0.5, 1, 1.5):
        level = 1 - factor * (1 - bound)
        curve = 1 - (3 * level - 1) / (1 + np.cos(angles))
        axes.plot(angles * 1e3, curve, color=GREY, linewidth=0.8, linestyle="-" if factor == 1 else ":")
        if level > 1 / 3:
            axes.annotate(
                f"F = {percent_down(level)}",
                (0, curve.max()),
                (0, 3),
                textcoords="offset points",
                ha="center",
                fontsize=9,
                color=GREY,
            )
    edge = phase_error * 1e3
    colour, label = (ORANGE, "if the branch is right") if unresolved else (BLUE, "allowed")
    axes.fill_between([-edge, edge], 0, loss, facecolor=colour + "30", edgecolor=colour, label=label)
    axes.plot(0, 0, "*", markersize=13, color=GREEN, clip_on=False, zorder=5, label="ideal gate")
    axes.set(xlabel="angle error θ − π/2, mrad", ylabel="1 − |λ|", xlim=(angles[0] * 1e3, angles[-1] * 1e3))
    axes.set_ylim(0, min(1, 2.6 * (1 - bound)) or loss)
    axes.ticklabel_format(axis="y", scilimits=(-3, 3))
    figure.legend(loc="outside upper center", ncols=2)


def _draw_drift(records: Sequence[CountRecord], flagged: set[int], figure: Figure) -> None:
    axes = figure.subplots()
    timed = all(record.time is not None for record in records)
    places = np.array([r.time for r in records] if timed else range(1, len(records) + 1), dtype=float)
    scale, unit = time_unit(np.ptp(places))
    places = (places - places.min()) / scale if timed else places
    table = np.array([(r.length, r.shots, r.wrong) for r in records], dtype=float)
    order = np.lexsort((places, table[:, 0]))
    order = order[table[order, 1] > 0]
    marks: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
    for indices in np.split(order, np.flatnonzero(np.diff(table[order, 0])) + 1)[:_MAX_POINTS]:
        length, total = table[indices[0], 0], table[indices, 1:].sum(axis=0)
        for group in (
            np.array_split(indices, min(len(indices), _GROUPS_PER_LENGTH)) if len(indices) > 1 else ()
        ):
            marks[length in flagged].append(
                (places[group].mean(), _deviation(table[group, 1:].sum(axis=0), total))
            )
    axes.axhspan(-3, 3, color=GREY, alpha=0.12, linewidth=0)
    axes.plot(*zip(*marks[False], strict=True), "o", markersize=3, color=BLUE)
    if marks[True]:
        label = "n = " + ", ".join(map(str, sorted(flagged)))
        axes.plot(*zip(*marks[True], strict=True), "s", markersize=4.5, color=RED, label=label)
        figure.legend(loc="outside upper center")
    reach = max(4.5, *map(abs, axes.get_ylim()))
    axes.set(
        xlabel=f"time, {unit}" if timed else "block",
        ylabel="excess of wrong outcomes, σ",
        ylim=(-reach, reach),
    )


def _deviation(part: np.ndarray, whole: np.ndarray) -> float:
    """The signed root of the binomial deviance, which is near normal even with few wrong outcomes."""
    shots, wrong = part
    observed = np.array([wrong, shots - wrong])
    expected = shots * np.array([whole[1], whole[0] - whole[1]]) / whole[0]
    deviance = 2 * np.sum(xlogy(observed, observed) - xlogy(observed, expected))
    return math.copysign(math.sqrt(max(deviance, 0)), wrong - expected[0])


def _draw_histograms(
    histograms: Mapping[str, Counter[int]], thresholds: set[int], above: str, whose: str, figure: Figure
) -> None:
    axes = figure.subplots()
    highest = max(max(histogram, default=0) for histogram in (*histograms.values(), thresholds))
    width = highest // _MAX_BINS + 1
    edges = np.arange(0, highest + width + 1, width) - 0.5
    for (label, histogram), colour in zip(histograms.items(), (BLUE, ORANGE, GREY), strict=False):
        shots, _ = np.histogram(list(histogram), edges, weights=list(histogram.values()))
        axes.stairs(
            shots,
            edges,
            fill=colour != GREY,
            facecolor=colour + "50",
            edgecolor=colour,
            linewidth=1,
            label=label,
        )
    for threshold in sorted(thresholds)[:3]:
        axes.axvline(
            threshold - 0.5, color=RED, linestyle="--", linewidth=1.2, label=f"{above} from {threshold}"
        )
    axes.set_ylim(0.7, 2 * max(2, axes.get_ylim()[1]))
    axes.set(xlabel=f"photons{whose}", ylabel="shots", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(_PLAIN_NUMBERS)
    figure.legend(loc="outside upper center", ncols=4, columnspacing=1, handlelength=1.3, handletextpad=0.4)
