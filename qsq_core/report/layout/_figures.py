"""Turns plots into SVG for pages and into PNG and PDF files, in one style and without a display."""

import base64
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib.style
from cycler import cycler
from matplotlib.figure import Figure

from qsq_core.report.layout._parts import Plot

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#667085"

_STYLE: dict[str, Any] = {
    "font.size": 10.5,
    "axes.titlesize": 10.5,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "grid.color": "#e4e7ec",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    # With a fixed salt, the same data give the same page.
    "svg.hashsalt": "qsq",
}


def svg_address(plot: Plot) -> str:
    """The plot as a data address for an <img>, inside which nothing can run."""
    buffer = io.BytesIO()
    _save(plot, buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")


def save_plots(plots: Iterable[Plot], folder: Path, footnote: str = "") -> None:
    """A file travels without its report, so `footnote` goes on each: that the data are simulated, say."""
    folder.mkdir(parents=True, exist_ok=True)
    for plot in plots:
        for suffix in (".png", ".pdf"):
            _save(plot, folder / f"{plot.name}{suffix}", footnote)


def _save(plot: Plot, target: Path | BinaryIO, footnote: str = "", **options: Any) -> None:
    # Starts from the defaults, because a lab's matplotlibrc may ask for LaTeX or for missing fonts.
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=plot.size, layout="constrained")
        plot.draw(figure)
        if footnote:
            figure.supxlabel(footnote, x=0.99, ha="right", fontsize=8, color=GREY)
        figure.savefig(target, **options)
