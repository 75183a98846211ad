"""Applet: the share of wrong outcomes against the length of the random words."""

from argparse import Namespace

import numpy as np

from qsq_core.lab.applets._frame import Applet, Shown
from qsq_core.lab.applets._plots import BLUE, GREY, draw_error_bars, draw_points, new_plot


class WordsApplet(Applet):
    """Wrong outcomes against the length of the words."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.plot = new_plot("length of the word", "wrong outcomes, %")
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
        if summary["fit"]:
            # Refuse a list of another length here: pyqtgraph would raise an error that closes the applet.
            fit = np.array(summary["fit"], float).reshape(lengths.shape)
            self.plot.plot(lengths, 100 * fit, pen=GREY, name="fit")
        draw_error_bars(self.plot, lengths, np.maximum(share - error, 0), share + error, BLUE)
        draw_points(self.plot, lengths, share, BLUE)
        self.plot.setYRange(0, float(np.max(share + error)))
        return f"{summary['stage']} · ±1 standard error · slope ≈ error per {summary['letter']}"


if __name__ == "__main__":
    WordsApplet.main()
