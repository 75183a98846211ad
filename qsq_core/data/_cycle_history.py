"""The cycles of Recalibrate in a folder of results, and their export as CSV."""

import csv
import json
import math
import os
import re
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, TextIO

from qsq_core.base import InputError
from qsq_core.data._export import csv_text
from qsq_core.data.record import (
    CANNOT_SAVE,
    CONTRADICTION_KEY,
    EXPERIMENT,
    MEASURED,
    PULSE_FIGURES,
    SUFFIX,
    TUNED,
    WAITING_KEY,
    Cycle,
    ForeignFile,
    Run,
    located,
    open_results,
    read_checkpoint,
    read_hdf5,
    require_time,
)

_FIGURES = ("target", "confidence", *MEASURED)
# Later columns go last, so that the earlier ones keep their places.
_LATER = ("trimmed_share", "found_share", "target_share", "readout_error_bar")
# ARTIQ names each file after its run's number and class.
_RUN_NAME = re.compile(r"(\d{9})-(\w+)")
# A lab's own results far outnumber ours. This many files of a class tell whose it is, and spare the rest.
_SAMPLED_FILES = 12
# More than a master can lose: it saves its datasets every 30 s, and a worker takes seconds to start.
_RECENT_FILES = 20
_TIME = attrgetter("time")


class Wait(NamedTuple):
    """A run at `time` that only waited for its window. `due` and `deadline` are as for a `Cycle`."""

    time: float
    due: float
    deadline: float


class History(NamedTuple):
    """The cycles in order of time, and a message for each file that could not be read.

    `contradiction` is what a later run found against the latest cycle's verdict. `waiting` is the latest
    run that only waited. Each of the `gaps` lasts from when a cycle was due until the next run that left a
    record.
    """

    cycles: list[Cycle]
    problems: list[str]
    contradiction: str = ""
    waiting: Wait | None = None
    gaps: Sequence[tuple[float, float]] = ()
    folder: Path | None = None


def read_history(folder: Path) -> History:
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    files = list(_results(folder))
    ours, of_cycles = _classes(files)
    cycles, waits, faults = _read_cycles(path for path, _, name in files if name in {*of_cycles, None})
    if not cycles:
        return History(cycles, list(faults.values()))
    gaps = _gaps([*cycles, *waits])
    for path, rid, name in files:
        if path in faults and name in of_cycles and not path.stat().st_size:
            del faults[path]
            _add_unsaved(cycles, path, rid)
    # A cycle that ended with no verdict has left the one before it standing.
    last = next((cycle for cycle in reversed(cycles) if cycle.kind.vouches or cycle.kind.failure), cycles[-1])
    # A run can begin before a cycle that was submitted earlier, so RIDs do not order them.
    later = (path for path, _, name in files if name in ours - of_cycles and _written_after(path, last.time))
    found = [_contradiction(path, last) for path in sorted(later)]
    contradiction = next(filter(None, found), "")
    return History(cycles, list(faults.values()), contradiction, max(waits, default=None), gaps, folder)


def recent_cycles(results: Path) -> list[Cycle]:
    """The latest few cycles of the last two days that have a folder in a master's `results`."""
    days = sorted(results.glob("????-??-??"))[-2:]
    files = sorted((found for day in days for found in _results(day)), key=lambda found: found[1])
    of_cycles = _classes(files)[1]
    return _read_cycles([path for path, _, name in files if name in of_cycles][-_RECENT_FILES:])[0]


def write_history_csv(cycles: Iterable[Cycle], file: TextIO) -> None:
    """One row per cycle, in SI units. A figure that the cycle did not measure is left empty."""
    writer = csv.writer(file)
    first = ["time", "rid", "outcome", "entry", *_FIGURES, *TUNED, "simulated", "reason"]
    writer.writerow([*first, *_LATER, "certified", *PULSE_FIGURES])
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
                *(getattr(cycle, name) for name in _LATER),
                cycle.scope.subject if cycle.method else None,
                *(getattr(cycle, name) for name in PULSE_FIGURES),
            ]
        )


def _classes(files: Iterable[tuple[Path, int, str | None]]) -> tuple[set[str], set[str]]:
    """Find the classes whose results are this package's, and those among them that play cycles."""
    by_class = defaultdict(list)
    for path, _, name in files:
        by_class[name or ""].append(path)
    # A full disk can leave the built-in class with nothing but empty files.
    ours, of_cycles = set(), {EXPERIMENT}
    for name in filter(None, by_class):
        paths = sorted(by_class[name], reverse=True)
        for path in paths[:: math.ceil(len(paths) / _SAMPLED_FILES)]:
            with suppress(InputError):
                of_cycles |= {name} if _read(path).is_cycle else set()
                ours.add(name)
    return ours, of_cycles


def _read_cycles(paths: Iterable[Path]) -> tuple[list[Cycle], list[Wait], dict[Path, str]]:
    cycles: dict[tuple[float, int | None], Cycle] = {}
    waits, faults = [], {}
    # A checkpoint stands in for a run that was killed. It gives way to a result file of the same run.
    for path in sorted(paths, key=lambda path: (path.suffix == SUFFIX, path)):
        try:
            run = _read(path)
            if run.is_cycle:
                with located(path):
                    cycles.setdefault((run.start_time, run.rid), Cycle.of(run))
        except ForeignFile:
            with suppress(InputError), open_results(path) as file:
                stored = json.loads(file.read(WAITING_KEY))
                waits.append(Wait(*(require_time(name, stored[name]) for name in Wait._fields)))
        except InputError as error:
            if path.exists():  # a checkpoint goes as its run ends
                faults[path] = str(error)
    return sorted(cycles.values(), key=lambda cycle: (cycle.time, cycle.rid or 0)), waits, faults


def _gaps(runs: Sequence[Cycle | Wait]) -> list[tuple[float, float]]:
    # A run that waits after a missed night repeats the old due date, and so lengthens the same gap.
    ends = {
        run.due: following.time
        for run, following in pairwise(sorted(runs, key=_TIME))
        if run.due and run.deadline and following.time > run.deadline
    }
    return list(ends.items())


def _add_unsaved(cycles: list[Cycle], path: Path, rid: int) -> None:
    """Count an empty result file, as ARTIQ leaves it on a full disk, as a failed cycle."""
    time, reason = path.stat().st_mtime, f"{CANNOT_SAVE}: {path} is empty, so the disk was probably full."
    near = min(cycles, key=lambda cycle: (cycle.rid != rid, abs(cycle.time - time)))
    if near.rid != rid:
        alike = {name: getattr(near, name) for name in ("target", "confidence", "simulated")}
        insort(cycles, Cycle(time=time, rid=rid, outcome="failed", reason=reason, **alike), key=_TIME)
    elif near.outcome == "unfinished":  # its checkpoint, which otherwise has the whole cycle
        cycles[cycles.index(near)] = replace(near, outcome="failed", reason=reason)


def _contradiction(path: Path, cycle: Cycle) -> str:
    with suppress(InputError):
        noted = _read(path).extras.get(CONTRADICTION_KEY)
        if isinstance(noted, dict) and noted.get("rid") == cycle.rid:
            return str(noted.get("reason", ""))
    return ""


def _written_after(path: Path, time: float) -> bool:
    with suppress(OSError):
        return path.stat().st_mtime >= time
    return False


def _read(path: Path) -> Run:
    return read_checkpoint(path) if path.suffix == SUFFIX else read_hdf5(path, blocks=False)


def _results(folder: Path) -> Iterator[tuple[Path, int, str | None]]:
    """Each result file or checkpoint, with its RID and experiment if its name is ARTIQ's."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            stem, suffix = os.path.splitext(name)
            if not name.startswith(".") and suffix.lower() in (".h5", ".hdf5", SUFFIX):
                run = _RUN_NAME.fullmatch(stem)
                yield Path(parent, name), int(run[1]) if run else 0, run[2] if run else None
