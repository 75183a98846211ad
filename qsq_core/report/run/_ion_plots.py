"""The figures of a run of several ions: a point for each, and the crosstalk between them."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from qsq_core.data.analysis import IonPoint, ion_points
from qsq_core.report.layout import BLUE, GREEN, GREY, ORANGE, RED, Plot
from qsq_core.theory.certify import Crosstalk
from qsq_core.theory.methods import Certificate, method_named

_SIZE, _WIDE = (5.4, 4.2), (10.8, 4.0)
# Up to so many ions, the figure has room for a tick and a number at each.
_FEW = 12


def ion_plots(certificate: Certificate | None) -> list[Plot]:
    if not (certificate and certificate.ions):
        return []
    letter = method_named(certificate.method).wording.fields(certificate)["letter"]
    caption = (
        f"The error per {letter} of each ion. The bounds all hold at once, each over its ion's best shots. "
        "The estimates are not certified, and their bars are one standard error."
    )
    size = _SIZE if len(certificate.ions) <= _FEW else _WIDE
    plots = [Plot("ions", caption, partial(_draw_ions, ion_points(certificate), letter), size)]
    if crosstalk := certificate.crosstalk:
        caption = (
            "How much of each ion's drive reaches the others. This is an estimate, and no bound uses it. "
            f"White means that none was resolved, as happens below about {100 * crosstalk.resolution:.1f} %. "
            "Grey pairs were not looked at."
        )
        plots.append(Plot("crosstalk", caption, partial(_draw_crosstalk, crosstalk), _SIZE))
    return plots


def _draw_ions(points: list[IonPoint], letter: str, figure: Figure) -> None:
    axes, ions = figure.subplots(), np.arange(len(points))
    bounds, steady, estimates, bars, truths = np.array([point[1:] for point in points], float).T
    is_doubted = np.array([point.status == "conditional" for point in points])
    for label, values, marker, colour, fill in (
        ("bound", np.where(is_doubted, np.nan, bounds), "v", RED, "full"),
        ("conditional bound", np.where(is_doubted, bounds, np.nan), "v", ORANGE, "full"),
        ("bound if steady", steady, "v", GREY, "none"),
        ("true", truths, "_", GREEN, "full"),
    ):
        if np.isfinite(values).any():
            axes.plot(ions, values, marker, color=colour, fillstyle=fill, markersize=8, label=label)
    axes.errorbar(ions, estimates, bars, fmt="o", markersize=3.5, linewidth=1, color=BLUE, label="estimate")
    if (lacking := ions[np.isnan(bounds)]).size:
        top, across = np.ones(len(lacking)), axes.get_xaxis_transform()
        axes.plot(lacking, top, "X", color=RED, label="no bound", transform=across, clip_on=False)
    # A dead ion's true error would squeeze all the others into a line.
    fitted = estimates[np.isfinite(np.fmin(bounds, steady))]
    known = [value for value in (*bounds, *steady, *fitted) if value > 0] or [0.01, 0.5]
    axes.set_ylim(min(known) / 1.5, 1.4 * max(known))
    axes.set(xlabel="ion", ylabel=f"error per {letter}", yscale="log", xlim=(-0.6, len(ions) - 0.4))
    spread = max(known) / min(known)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if spread < 5 else (1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.1e}".replace("e-0", "e-")))
    axes.yaxis.set_minor_formatter("")
    axes.xaxis.set_major_locator(MaxNLocator(33, integer=True))
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=3 if len(ions) <= _FEW else 6, handletextpad=0.2)


def _draw_crosstalk(crosstalk: Crosstalk, figure: Figure) -> None:
    axes, shares = figure.subplots(), 100 * np.array(crosstalk.shares, float)
    np.fill_diagonal(shares, np.nan)
    top = max(np.nanmax(shares), 100 * crosstalk.resolution)
    colours = colormaps["Blues"].with_extremes(bad="#d0d5dd", under="white")
    image = axes.imshow(np.where(shares == 0, -1, shares), colours, vmin=0, vmax=top, interpolation="none")
    figure.colorbar(image, label="estimated share of the Rabi frequency, %")
    for ion, source in np.argwhere(shares > 0) if len(shares) <= _FEW else ():
        ink = "white" if shares[ion, source] > top / 2 else "black"
        axes.text(source, ion, f"{shares[ion, source]:.1f}", ha="center", va="center", color=ink, size=9)
    axes.set(xlabel="drive of ion", ylabel="reaches ion")
    axes.spines[:].set_visible(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(_FEW + 1, integer=True, steps=(1, 2, 5)))
