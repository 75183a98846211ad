"""ARTIQ results files: our own runs, and a lab's scans over the number of gates, with or without ndscan."""

import os
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.analysis import GateCounts
from qsq_core.data.importers._collect import Collector
from qsq_core.data.importers._columns import OUTCOMES, SHARES, STAND_INS, Row, role_of
from qsq_core.data.importers._ndscan import is_unfinished, points_of
from qsq_core.data.importers._reading import Reading
from qsq_core.data.record import (
    MAX_RECORDS,
    MAX_STORED_SHOTS,
    SCHEMA_KEY,
    ForeignFile,
    ResultsFile,
    Run,
    located,
    open_results,
    quoted,
)
from qsq_core.theory.certify import Caveat

_LISTED = 6


def read_artiq(path: Path, reading: Reading) -> Run | list[GateCounts]:
    with open_results(path) as datasets:
        return datasets.run() if SCHEMA_KEY in datasets else _Scan(datasets, reading, path).read()


class _Scan:
    """The datasets that have an entry for each point are the columns of a table."""

    def __init__(self, datasets: ResultsFile, reading: Reading, path: Path) -> None:
        self._datasets, self._reading, self._path = datasets, reading, path
        self._shapes = {
            key: tuple(n for n in shape if n != 1)
            for key, shape in datasets.shapes().items()
            if not key.startswith("qsq.")
        }
        self._texts = datasets.shapes(text=True)
        self._points = points_of(datasets, self._shapes | self._texts)
        self._collector = Collector("ndscan scan" if self._points else "ARTIQ results file", reading)

    def read(self) -> list[GateCounts]:
        lengths, counts = self._choose()
        collector = self._collector
        collector.origin |= {"lengths": lengths, "counts": counts}
        if lengths in self._points and is_unfinished(self._datasets, self._points[lengths].scan):
            collector.caveats.append(Caveat("partial", "The scan did not finish, so its data are partial."))
        if not self._fits(lengths, counts):
            raise InputError(
                f"{quoted(counts)} has the shape {self._shapes[counts]} and {quoted(lengths)} has "
                f"{self._shapes[lengths]}, but each length needs one number, or one row of shots of one ion"
            )
        columns = self._measures(lengths, counts) | {"length": self._read(lengths)}
        others = self._other_columns(lengths, counts, columns)
        # ndscan stores a point's coordinates before its results, so a killed scan can have one more.
        for index in range(min(map(len, columns.values()))):
            parts = ({name: cells.item(index) for name, cells in part.items()} for part in (columns, *others))
            with located(f"entry {index} of {quoted(counts)}"):
                collector.add(f"entry {index}", Row(*parts))
        return collector.finish()

    def _name(self, key: str) -> str:
        return self._points[key].name if key in self._points else key.rpartition(".")[2]

    def _role(self, key: str) -> str | None:
        return role_of(self._name(key))

    def _is_axis(self, key: str) -> bool:
        return key in self._points and self._points[key].is_axis

    def _read(self, key: str, limit: int = MAX_RECORDS) -> NDArray[Any]:
        values = np.asarray(self._datasets.read(key, limit)).squeeze()
        return values.astype(np.int8) if values.dtype == bool else values

    def _fits(self, lengths: str, other: str) -> bool:
        points, shape = self._shapes[lengths], self._texts.get(other) or self._shapes[other]
        if other == lengths or len(points) != 1 or len(shape) not in (1, 2):
            return False
        if lengths in self._points and other in self._points:
            return self._points[lengths].scan == self._points[other].scan and 0 <= points[0] - shape[0] <= 1
        return points[0] in shape

    def _key(self, given: str) -> str | None:
        """A dataset by its key, or by its short name if only one has that."""
        given = given.removeprefix("/").removeprefix("datasets/")
        keys = [given] if given in self._shapes else [key for key in self._shapes if self._name(key) == given]
        return keys[0] if len(keys) == 1 else None

    def _choose(self) -> tuple[str, str]:
        """The keys of the lengths and the counts. Only ndscan says enough for us to find them alone."""
        given = self._reading.lengths, self._reading.counts
        lengths, counts = (name and self._key(name) for name in given)
        if lengths and counts:
            return lengths, counts
        pairs = [
            pair for pair in self._candidates() if lengths in (None, pair[0]) and counts in (None, pair[1])
        ]
        best = [pair for pair in pairs if self._rank(*pair) == self._rank(*pairs[0])]
        absent = [name for name, key in zip(given, (lengths, counts), strict=True) if name and not key]
        is_clear = len(best) == 1 and not absent and self._is_axis(best[0][0])
        if is_clear:
            lengths, counts = best[0]
            is_ready = self._reading.threshold or self._reading.shots or self._reading.counts
            if is_ready:
                if self._role(lengths) != "length":
                    note = f"The axis {quoted(self._name(lengths))} was taken to be the number of gates."
                    self._collector.warnings.append(note)
                return lengths, counts
        raise self._advice(pairs, absent, is_clear)

    def _rank(self, lengths: str, counts: str) -> tuple[bool, bool, bool]:
        is_shots = len(self._shapes[counts]) == 2
        is_named = self._role(counts) in (*OUTCOMES, *STAND_INS)
        # Two channels of shots may be two ions, or cooling and detection: their names do not decide.
        return self._role(lengths) != "length", not is_shots, not is_shots and not is_named

    def _candidates(self) -> list[tuple[str, str]]:
        """Pairs that could be lengths and counts, the likeliest first."""
        pairs = [
            (lengths, counts)
            for lengths in self._possible_lengths()
            for counts in self._shapes
            if self._fits(lengths, counts) and not self._is_axis(counts)
            if self._role(counts) in (None, *OUTCOMES, *STAND_INS)
        ]
        return sorted(pairs, key=lambda pair: (self._rank(*pair), self._role(pair[1]) is None))

    def _possible_lengths(self) -> Iterator[str]:
        keys = [key for key, shape in self._shapes.items() if len(shape) == 1 and shape[0] <= MAX_RECORDS]
        for key in sorted(keys, key=lambda key: self._role(key) != "length")[:100]:
            point = self._points.get(key)
            if self._role(key) == "length" and (point is None or point.is_axis):
                yield key
            elif point.is_axis and not point.unit if point else self._role(key) is None:
                with suppress(InputError):
                    values = self._read(key)
                    if _are_whole(values) and len(np.unique(values)) > 1 and values.max() <= MAX_LENGTH:
                        yield key

    def _advice(self, pairs: list[tuple[str, str]], absent: list[str], is_clear: bool) -> InputError:
        """The error that says which options would make the file readable.

        If no dataset is named like lengths it is a `ForeignFile`, which the search of a folder passes over.
        """
        opening = (
            f"this ARTIQ result has no dataset of numbers called {quoted(absent[0])}"
            if absent
            else f"this ARTIQ result has no dataset {SCHEMA_KEY}: it comes from another experiment"
        )
        if not pairs:
            arrays = [key for key, shape in self._shapes.items() if shape]
            ending = f"Its arrays: {self._listed(arrays)}" if arrays else "It may have recorded nothing"
            is_data = any(self._role(key) == "length" for key in arrays)
            message = f"{opening}, and no two datasets look like lengths and counts. {ending}"
            return (InputError if is_data else ForeignFile)(message)
        lengths, counts = pairs[0]
        further = self._further_option(lengths, counts)
        names = [] if is_clear and further else ["--lengths", lengths, "--counts", counts]
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        words = join(["qsq", "analyze", str(self._path), *names])
        return (InputError if self._role(lengths) == "length" else ForeignFile)(
            f"{opening}. These look like lengths: {self._listed([pair[0] for pair in pairs])}. These look "
            f"like counts: {self._listed([pair[1] for pair in pairs])}. Try\n"
            f"  {words}{further}"
        )

    def _further_option(self, lengths: str, counts: str) -> str:
        shape = self._shapes[counts]
        if len(shape) == 1 and self._role(counts) != "photons" and self._shots(lengths) is not None:
            return ""
        if len(shape) == 1 and len(np.unique(self._read(lengths))) > shape[0] / 10:
            return " --shots N"
        stored = [key for key in self._shapes if self._name(key) == "threshold" and not self._shapes[key]]
        threshold = self._reading.threshold or (f"{self._read(stored[0]):g}" if stored else "PHOTONS")
        return "" if 2 in shape else f" --threshold {threshold}"

    def _listed(self, keys: list[str]) -> str:
        keys = list(dict.fromkeys(keys))
        shown = (f"{quoted(key)} ({' × '.join(map(str, self._shapes[key]))})" for key in keys[:_LISTED])
        return ", ".join(shown) + "…" * (len(keys) > _LISTED)

    def _measures(self, lengths: str, counts: str) -> dict[str, NDArray[Any]]:
        """The columns that give the counts, by role."""
        threshold, points = self._reading.threshold, self._shapes[lengths][0]
        if len(self._shapes[counts]) == 2:
            values = self._read(counts, MAX_STORED_SHOTS)
            return self._sorted_shots(counts, values if 0 <= points - len(values) <= 1 else values.T)
        values, role = self._read(counts), self._role(counts)
        if threshold is not None:
            if len(np.unique(self._read(lengths))) == points:
                raise InputError(
                    f"{quoted(counts)} has one number for each length, not the photons of each shot. "
                    "If it counts the bright shots, give --shots and no --threshold"
                )
            return {"photons": values}
        shots = self._shots(lengths)
        if shots is None:
            return {"outcome" if np.isin(values, (0, 1)).all() else "photons": values}
        if role not in (*OUTCOMES, *SHARES):
            role = "ones_share" if role == "share" or ((values > 0) & (values < 1)).any() else "ones"
            self._collector.warnings.append(f"{quoted(counts)} was taken to be of outcome 1 (bright).")
        return {str(role): values, "shots": np.broadcast_to(shots, values.shape) if not shots.ndim else shots}

    def _shots(self, lengths: str) -> NDArray[Any] | None:
        if self._reading.shots_number is not None:
            return np.array(str(self._reading.shots_number))
        name = self._reading.shots_name
        keys = [self._key(name)] if name else [key for key in self._shapes if self._role(key) == "shots"]
        fitting = [key for key in keys if key and self._shapes[key] in ((), self._shapes[lengths])]
        if name and not fitting:
            raise InputError(f"there is no dataset {quoted(name)} with one number, or one for each length")
        if len(fitting) != 1:
            return None
        self._collector.origin["shots"] = fitting[0]
        return self._read(fitting[0])

    def _sorted_shots(self, key: str, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """From a row of photons or of outcomes for each length, or from the counts of the two outcomes."""
        threshold, notes = self._reading.threshold, self._collector.warnings
        if self._reading.shots is not None:
            raise InputError(f"--shots does not apply: {quoted(key)} has a row for each length")
        if threshold is None and values.shape[1] == 2:
            notes.append(f"The two columns of {quoted(key)} were taken as the counts of outcomes 0 and 1.")
            return {"zeros": values[:, 0], "ones": values[:, 1]}
        # Experiments fill an array with NaN or −1 before they measure.
        taken = (values == values) & (values != -1)
        if not _are_whole(values[taken]):
            raise InputError(f"{quoted(key)} has negative or fractional entries, so it is not photon counts")
        if threshold is None and (values > 1).any():
            raise InputError(
                f"{quoted(key)} holds photons for each shot: give --threshold, from which one is bright"
            )
        if threshold is not None:
            self._collector.origin["threshold"] = f"{threshold} photons"
        if not taken.all():
            notes.append(f"Entries of {quoted(key)} that are NaN or −1 were left out: {(~taken).sum():,}.")
        if values.shape[1] >= 100 and values.size and values.max() > 1 and not values[-1].any():
            notes.append(f"The last row of {quoted(key)} has no photon at all. Check that it was measured.")
        return {"shots": taken.sum(axis=1), "ones": (values >= (threshold or 1)).sum(axis=1)}

    def _other_columns(
        self, lengths: str, counts: str, columns: dict[str, NDArray[Any]]
    ) -> list[dict[str, NDArray[Any]]]:
        """Settings, parameters and ignored columns, as in a Row. Those with a role join `columns`."""
        others: list[dict[str, NDArray[Any]]] = [{}, {}, {}]
        settings, parameters, ignored = others
        rows = min(map(len, columns.values()))
        for key, shape in (self._shapes | self._texts).items():
            is_used = key in (counts, self._collector.origin.get("shots"))
            if is_used or len(shape) != 1 or not self._fits(lengths, key) or shape[0] < rows:
                continue
            role = self._role(key)
            is_label = role == "qubit" or (role == "gate" and key in self._texts)
            if role not in columns and (is_label or (role == "time" and not self._is_axis(key))):
                columns[str(role)] = self._read(key)
            elif self._is_axis(key) or role in ("qubit", "gate", "run", "setting", "phi", "theta"):
                settings[self._name(key)] = self._read(key)
            elif role == "parameter":
                parameters[key] = self._read(key)
            elif len(ignored) < 20:
                ignored[self._name(key)] = self._read(key)
        return others


def _are_whole(values: NDArray[Any]) -> bool:
    is_whole = values.dtype.kind != "f" or (np.isfinite(values).all() and (values == np.floor(values)).all())
    return bool(is_whole and (values >= 0).all())
