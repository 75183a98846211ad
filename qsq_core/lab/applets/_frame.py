"""What all applets share: one JSON dataset in, a caption that says where it came from, and no crash."""

import json
import math
from argparse import SUPPRESS, Namespace
from collections.abc import Mapping
from typing import Any

from artiq.applets.simple import SimpleApplet
from pyqtgraph.Qt import QtCore, QtWidgets

Shown = Mapping[str, Any]
_REFRESH_MS = 15_000


class Applet(QtWidgets.QWidget):
    """Subclasses add their widgets to `column`, and implement `draw` and `erase`.

    `datasets` holds the latest values, those of `also_reads` among them.
    """

    also_reads: tuple[str, ...] = ()

    def __init__(self, args: Namespace, req: object) -> None:
        super().__init__()
        self._key = args.dataset
        self.datasets: Mapping[str, Any] = {}
        self.caption = plain_label()
        self.column = QtWidgets.QVBoxLayout(self)
        self.column.setContentsMargins(6, 4, 6, 4)
        self.column.setSpacing(4)
        self.column.addWidget(self.caption)
        self.resize(560, 360)

    def keep_time(self) -> None:
        """Refresh now and then: a run or a chain that has died sends no update, and that must show."""
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)

    def draw(self, summary: Shown) -> str:
        """Show a summary on the erased applet, and return what the caption should say about it."""
        raise NotImplementedError

    def erase(self) -> None:
        raise NotImplementedError

    def data_changed(self, value: Mapping[str, Any], metadata: object, persist: object, mods: object) -> None:
        self.datasets = value
        self.refresh()

    def refresh(self) -> None:
        self.erase()
        if (text := self.datasets.get(self._key)) is None:
            self.caption.setText(f"Waiting for a run to write {self._key}.")
            return
        try:
            summary = json.loads(text, parse_float=_finite, parse_constant=_finite)
            if summary["format"] != 1:
                raise ValueError("it has another format; update qsq_core on this computer")
            self.caption.setText(" · ".join(filter(None, [*_origin(summary), self.draw(summary)])))
        except Exception as error:  # pyqtgraph raises no narrower type
            # Anyone can edit a dataset, and ARTIQ closes an applet that raises.
            self.erase()
            self.caption.setText(f"Cannot show {self._key} ({type(error).__name__}: {error}).")

    @classmethod
    def main(cls) -> None:
        applet = _Launcher(cls, cls.__doc__, default_update_delay=0.1)
        applet.argparser.add_argument("--watch", action="append", help="a dataset of Apparatus.dataset_names")
        applet.add_dataset("dataset", "the summary that the experiment broadcasts")
        for index, key in enumerate(cls.also_reads):
            applet.add_dataset(f"also{index}", SUPPRESS, required=False)
            applet.argparser.set_defaults(**{f"also{index}": key})
        applet.run()


class _Launcher(SimpleApplet):
    def args_init(self) -> None:
        super().args_init()
        self.datasets.update(self.args.watch or ())


def plain_label() -> QtWidgets.QLabel:
    """Qt would otherwise read anything that looks like HTML as HTML."""
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(QtCore.Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label


def stage_and_ion(summary: Shown) -> str:
    """Say whose shots a plot shows, where the trap holds several ions."""
    return str(summary["stage"]) + ("" if summary.get("ion") is None else f" · ion {int(summary['ion'])}")


def _finite(text: str) -> float:
    """pyqtgraph accepts NaN and infinity, and then raises while Qt paints, where nothing can catch it."""
    if not math.isfinite(number := float(text)):
        raise ValueError(f"it holds the number {text}")
    return number


def _origin(summary: Shown) -> list[str]:
    rid = summary.get("rid")
    return [
        "SIMULATED" if summary.get("simulated") else "",
        str(summary.get("experiment", "")),
        "" if rid is None else f"RID {rid}",
    ]
