"""Applet: the photon histogram of the current stage, with its threshold."""

from argparse import Namespace

from qsq_core.lab.applets._frame import Applet, Shown, stage_and_ion
from qsq_core.lab.applets._plots import BLUE, draw_histogram, draw_threshold, new_plot


class HistogramApplet(Applet):
    """Photon counts and the threshold between dark and bright."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.plot = new_plot("photons", "shots", log="y")
        self.column.addWidget(self.plot, 1)

    def erase(self) -> None:
        self.plot.clear()

    def draw(self, summary: Shown) -> str:
        histogram = summary["histogram"]
        if histogram is None:
            return "no shots yet"
        draw_histogram(self.plot, histogram, BLUE)
        draw_threshold(self.plot, summary["threshold"])
        shots = sum(histogram["shots"])
        return f"{stage_and_ion(summary)} · {shots:,} shots at τ = {summary['window'] * 1e3:g} ms"


if __name__ == "__main__":
    HistogramApplet.main()
