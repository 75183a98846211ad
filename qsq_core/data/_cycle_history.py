"""The cycles of Recalibrate in a folder of results, and their export as CSV."""

import csv
import os
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, TextIO

from qsq_core.base import InputError
from qsq_core.data._export import csv_text
from qsq_core.data.record import (
    EXPERIMENT,
    MEASURED,
    SUFFIX,
    TUNED,
    Cycle,
    ForeignFile,
    located,
    read_checkpoint,
    read_hdf5,
)

_FIGURES = ("target", "confidence", *MEASURED)
# ARTIQ names each file after its experiment. A lab's own far outnumber ours, and need not be opened.
_OTHER_EXPERIMENT = re.compile(rf"\d{{9}}-(?!{EXPERIMENT}\b)\w+")


class History(NamedTuple):
    """The cycles in order of time, and a message for each file that could not be read."""

    cycles: list[Cycle]
    problems: list[str]


def read_history(folder: Path) -> History:
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    cycles: dict[tuple[float, int | None], Cycle] = {}
    problems = []
    # A checkpoint stands in for a run that was killed. It gives way to a result file of the same run.
    for path in sorted(_candidates(folder), key=lambda path: (path.suffix == SUFFIX, path)):
        try:
            run = read_checkpoint(path) if path.suffix == SUFFIX else read_hdf5(path, blocks=False)
            if run.experiment == EXPERIMENT:
                with located(path):
                    cycles.setdefault((run.start_time, run.rid), Cycle.of(run))
        except ForeignFile:
            continue
        except InputError as error:
            problems.append(str(error))
    return History(sorted(cycles.values(), key=lambda cycle: (cycle.time, cycle.rid or 0)), problems)


def write_history_csv(cycles: Iterable[Cycle], file: TextIO) -> None:
    """One row per cycle, in SI units. A figure that the cycle did not measure is left empty."""
    writer = csv.writer(file)
    writer.writerow(["time", "rid", "outcome", "entry", *_FIGURES, *TUNED, "simulated", "reason"])
    for cycle in cycles:
        writer.writerow(
            [
                datetime.fromtimestamp(cycle.time).astimezone().isoformat(timespec="seconds"),
                cycle.rid,
                cycle.outcome,
                cycle.entry,
                *(getattr(cycle, name) for name in _FIGURES),
                *(cycle.values.get(name) for name in TUNED),
                cycle.simulated,
                csv_text(cycle.reason),
            ]
        )


def _candidates(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            stem, suffix = os.path.splitext(name)
            ours = not name.startswith(".") and not _OTHER_EXPERIMENT.fullmatch(stem)
            if ours and suffix.lower() in (".h5", ".hdf5", SUFFIX):
                yield Path(parent, name)
