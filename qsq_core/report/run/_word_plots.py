"""The figures of a run of random words."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from qsq_core.data.analysis import LengthBin, Result, WrongByLength, fitted_shares
from qsq_core.report.layout import GREY, Plot
from qsq_core.report.run._robust_plots import POINTS, draw_wrong_shares
from qsq_core.report.run._views import gate_set_of
from qsq_core.theory.certify import GateSet
from qsq_core.theory.counts import Shots, drawn_shots
from qsq_core.theory.words import ALPHABETS

_SIZE = (5.4, 3.7)
_MOST_POINTS = 16


def word_plots(result: Result) -> list[Plot]:
    played, (gate_set, letter), plots = result.played, gate_set_of(result), []
    if bins := WrongByLength(played).bins(_MOST_POINTS):
        caption = (
            "Wrong outcomes against the length of the word. They start near the readout error, rise with "
            f"the error per {letter}, and level off at 50 %. Bars are one standard error."
        ) + " No bound uses the fit." * bool(fitted_shares(gate_set, [0]))
        plots.append(Plot("words", caption, partial(_draw_lengths, bins, gate_set), _SIZE))
    random = [block for block in drawn_shots(played, words=True) if len(block.lengths)]
    if len(last_round := [block for block in random if block.round == random[-1].round]) > 1:
        caption = (
            "Wrong or lost shots against time. A rise means that the gates or the readout grew worse. A fall "
            "can also mean that the run shortened its words. The bound holds however this changes."
        )
        plots.append(Plot("time", caption, partial(_draw_time_course, last_round), _SIZE))
    return plots


def _draw_lengths(bins: Sequence[LengthBin], gate_set: GateSet, figure: Figure) -> None:
    axes = figure.subplots()
    lengths, shares, errors = np.array([(b.mean_length, 100 * b.rate, 100 * b.error) for b in bins]).T
    axes.errorbar(lengths, shares, errors, label="measured", **POINTS)
    grid = np.linspace(0, 1.03 * lengths[-1], 100)
    if fit := fitted_shares(gate_set, grid):
        axes.plot(grid, 100 * np.array(fit), color=GREY, linewidth=1, zorder=1, label="fit")
    axes.set(xlabel=f"{ALPHABETS[gate_set.alphabet].noun}s in the word", ylabel="wrong, %", ylim=(0, None))
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=2)


def _draw_time_course(blocks: Sequence[Shots], figure: Figure) -> None:
    axes = figure.subplots()
    parts = np.array_split(np.arange(len(blocks)), min(len(blocks), _MOST_POINTS))
    draw_wrong_shares(axes, [blocks[part[0] : part[-1] + 1] for part in parts], "successive shots")
    mean = sum(block.wrong for block in blocks) / sum(len(block.lengths) for block in blocks)
    axes.axhline(100 * mean, color=GREY, linewidth=1, zorder=1, label="mean")
    figure.legend(loc="outside upper center", ncols=2)
