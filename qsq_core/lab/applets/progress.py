"""Applet: how far the run has come, and its verdict."""

import time
from argparse import Namespace

from pyqtgraph.Qt import QtCore, QtWidgets

from qsq_core.data.record import duration
from qsq_core.lab.applets._frame import Applet, Shown, plain_label

_GOOD, _DOUBTFUL, _BAD = "#00694d", "#8a5a00", "#a63a00"
_COLOURS = {"certified": _GOOD, "done": _GOOD, "conditional": _DOUBTFUL}
# QProgressBar counts in 32 bits, and a budget of shots need not fit.
_STEPS = 1000
# In seconds. A run reports after every block, and compiling its kernel takes less than this.
_SILENCE = 60.0


class ProgressApplet(Applet):
    """Shots taken, the state of the run, and the latest verdict."""

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__(args, req)
        self.bar = QtWidgets.QProgressBar()
        self.bar.setRange(0, _STEPS)
        self.verdict, self.details = plain_label(), plain_label()
        self.details.setAlignment(QtCore.Qt.AlignmentFlag.AlignTop)
        scroller = QtWidgets.QScrollArea()
        scroller.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        scroller.setWidgetResizable(True)
        scroller.setWidget(self.details)
        self.column.addWidget(self.bar)
        self.column.addWidget(self.verdict)
        self.column.addWidget(scroller, 1)
        self.resize(640, 260)
        self._latest: Shown | None = None
        self._heard = 0.0
        self.keep_time()

    def erase(self) -> None:
        self.bar.setValue(0)
        self.bar.setFormat("")
        self.verdict.hide()
        self.details.clear()

    def draw(self, summary: Shown) -> str:
        shots, total, lost = summary["shots"], summary["total"], summary["lost"]
        state, verdict = summary["state"], summary["verdict"]
        # A run that reaches its target early is finished, not stuck part of the way.
        share = 1 if state == "finished" else shots / total if total else 0
        self.bar.setValue(round(_STEPS * min(max(share, 0), 1)))
        self.bar.setFormat(
            f"{shots:,}{f' of {total:,}' if total else ''} shots{f', {lost:,} more lost' if lost else ''}"
        )
        banner, colour, details = "", _BAD, [summary["message"]]
        if not (verdict and verdict["stage"] == summary["stage"]):
            if drawn := summary.get("drawn"):
                details.append(_describe_draws(drawn))
            if words := summary.get("words"):
                details.append(_describe_words(words, summary.get("ion")))
        if verdict:
            earlier = f"{verdict['stage']}: " if verdict["stage"] != summary["stage"] else ""
            banner, colour = earlier + verdict["text"], _COLOURS.get(verdict["status"], _BAD)
            details += verdict["details"]
        if state == "failed":
            # An earlier good verdict must not be what a glance at a failed run sees.
            banner, colour, details = summary["message"], _BAD, [banner, *details[1:]]
        silence = self._silence(summary)
        if state in ("running", "paused", "waiting") and silence > _SILENCE:
            cause = "is stuck" if state == "running" else f"is still {state}"
            details.insert(0, banner)
            banner = f"No news for {duration(silence)}. The run was killed or deleted, or {cause}."
            colour, state = _DOUBTFUL, "silent"
        self.verdict.setStyleSheet(f"background: {colour}; color: white; font-weight: bold; padding: 6px")
        self.verdict.setText(banner)
        self.verdict.setVisible(bool(banner))
        self.details.setText("\n".join(filter(None, details)))
        return " · ".join(filter(None, [summary["stage"], state]))

    def _silence(self, summary: Shown) -> float:
        """Seconds since the last update. The master's clock may differ, so it dates only the first one."""
        now = time.time()
        if summary != self._latest:
            self._heard = now if self._latest else min(now, summary.get("time", now))
            self._latest = summary
        return now - self._heard


def _describe_draws(drawn: Shown) -> str:
    shots, wrong, angle = drawn["shots"], drawn["wrong"], drawn["angle"]
    following = f", for an angle error of {angle * 1e3:+.2g} mrad" if angle else ""
    return (
        f"{wrong:,} of {shots:,} random trains are wrong ({100 * wrong / max(shots, 1):.1f} %).\n"
        f"Lengths are now drawn around {drawn['scale']:,.0f} gates{following}."
    )


def _describe_words(words: Shown, ion: int | None) -> str:
    shots, wrong = words["shots"], words["wrong"]
    whose = "" if ion is None else f" on ion {ion}"
    return (
        f"{wrong:,} of this round's {shots:,} random words are wrong{whose} "
        f"({100 * wrong / max(shots, 1):.1f} %).\n"
        f"A word now has {words['scale']:,.0f} {words['letter']}s on average."
    )


if __name__ == "__main__":
    ProgressApplet.main()
