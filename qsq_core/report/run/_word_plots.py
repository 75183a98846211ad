"""The figures of a run of random words."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from qsq_core.data.analysis import LengthBin, Result, WrongByLength, bounded_errors, fitted_shares
from qsq_core.report.layout import GREY, ORANGE, RED, Plot
from qsq_core.report.run._robust_plots import POINTS, draw_wrong_shares
from qsq_core.report.run._views import gate_set_of, of_ion
from qsq_core.theory.certify import Assessment, measured_text
from qsq_core.theory.counts import Shots, drawn_shots
from qsq_core.theory.gate_set import error_text, estimated_error

_SIZE = (5.4, 3.9)
_MOST_POINTS = 16


def word_plots(result: Result) -> list[Plot]:
    played, certificate, letter, plots = result.played, result.certificate, gate_set_of(result)[1], []
    assert certificate
    if bins := WrongByLength(played).bins(_MOST_POINTS):
        caption = (
            f"Wrong outcomes{of_ion(result)} against the length of the word. They start near the readout "
            f"error, rise with the error per {letter}, and level off at 50 %. Bars are one standard error."
        )
        if estimated_error(certificate):
            curves = " A bound's curve is the fit's, with the error at that bound."
            caption += curves * bool(bounded_errors(certificate)) + " No bound uses the fit."
        plots.append(Plot("words", caption, partial(_draw_lengths, bins, certificate, letter), _SIZE))
    random = [block for block in drawn_shots(played, words=True) if len(block.lengths)]
    if len(last_round := [block for block in random if block.round == random[-1].round]) > 1:
        caption = (
            f"Wrong or lost shots{of_ion(result)} against time. A rise means that the gates or the readout "
            "grew worse. A fall can also mean that the run shortened its words. The bound holds however this "
            "changes."
        )
        plots.append(Plot("time", caption, partial(_draw_time_course, last_round, of_ion(result)), _SIZE))
    return plots


def _draw_lengths(bins: Sequence[LengthBin], certificate: Assessment, letter: str, figure: Figure) -> None:
    axes = figure.subplots()
    whose = "" if certificate.ion is None else f", ion {certificate.ion}"
    lengths, shares, errors = np.array([(b.mean_length, 100 * b.rate, 100 * b.error) for b in bins]).T
    points = axes.errorbar(lengths, shares, errors, label=f"measured{whose}", **POINTS)
    longest, curves = 1.4 * max(lengths[-1], 5), []
    if (fit := estimated_error(certificate)) and certificate.gate_set:
        grid = np.geomspace(1, longest + 1, 200) - 1
        drawn = [(f"fit: {measured_text(fit, '')} per {letter}", fit.value, GREY, "-")]
        for scope, error in bounded_errors(certificate).items():
            style = (ORANGE, ":") if scope == "if steady" else (RED, "--")
            drawn.append((f"bound, {scope}: ≤ {error_text(error)}", error, *style))
        for label, error, colour, dashes in drawn:
            wrong = 100 * np.array(fitted_shares(certificate.gate_set, grid, error))
            curves += axes.plot(grid, wrong, dashes, color=colour, linewidth=1.3, zorder=1, label=label)
    # The scales lie factors apart, and an empty word needs a place too.
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(xlabel=f"{letter}s in the word", ylabel="wrong outcomes, %")
    axes.set(xlim=(-0.2, longest), ylim=(0, None))
    axes.grid(axis="y")
    starts_low = shares[0] < 0.6 * max(shares)
    axes.legend(handles=[points, *curves], loc="upper left" if starts_low else "lower right")


def _draw_time_course(blocks: Sequence[Shots], whose: str, figure: Figure) -> None:
    axes = figure.subplots()
    parts = np.array_split(np.arange(len(blocks)), min(len(blocks), _MOST_POINTS))
    draw_wrong_shares(axes, [blocks[part[0] : part[-1] + 1] for part in parts], f"successive shots{whose}")
    mean = sum(block.wrong for block in blocks) / sum(len(block.lengths) for block in blocks)
    axes.axhline(100 * mean, color=GREY, linewidth=1, zorder=1, label="mean")
    figure.legend(loc="outside upper center", ncols=2)
