"""Applet: the share of wrong outcomes against the length of the random words."""

from argparse import Namespace

import numpy as np

from qsq_core.lab.applets._frame import Applet, Shown, stage_and_ion
from qsq_core.lab.applets._plots import (
    BLUE,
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

_CURVES = {"fit": ("fit", GREY), "if steady": ("bound if steady", dashed(ORANGE))}


class WordsApplet(Applet):
    """Wrong outcomes against the length of the words."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.plot = new_plot("length of the word", "wrong outcomes, %", log="x")
        add_legend(self.plot, 3)
        self.column.addWidget(self.plot, 1)

    def erase(self) -> None:
        self.plot.clear()

    def draw(self, summary: Shown) -> str:
        if not summary["points"]:
            return "no random words yet"
        lengths, share, error = np.array(summary["points"], float).T * [[1], [100], [100]]
        # A label is HTML to pyqtgraph, so it never takes its text from the dataset.
        self.plot.setLabel(
            "bottom", f"{'pulses' if summary['letter'] == 'pulse' else 'Cliffords'} in the word"
        )
        for name, curve in summary.get("curves", {}).items():
            # Refuse lists of unequal length here: pyqtgraph would raise an error that closes the applet.
            grid, wrong = np.array(curve, float).reshape(2, -1)
            label, pen = _CURVES.get(name, ("bound", dashed(RED)))
            self.plot.plot(log10(grid), 100 * wrong, pen=pen, name=label)
        # The scales lie factors apart. Empty words stand at 1, where the fit is all but the same.
        places = log10(lengths, floor=1)
        draw_error_bars(self.plot, places, np.maximum(share - error, 0), share + error, BLUE)
        draw_points(self.plot, places, share, BLUE)
        self.plot.setYRange(0, float(np.max(share + error)))
        return f"{stage_and_ion(summary)} · ±1 standard error"


if __name__ == "__main__":
    WordsApplet.main()
