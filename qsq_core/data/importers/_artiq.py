"""ARTIQ results files: our own runs, and a lab's scans over the number of gates, with or without ndscan."""

import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.analysis import BRIGHT_BIT, NOT_TAKEN, GateCounts, shot_byte
from qsq_core.data.importers._benchmarking import naming_benchmarking
from qsq_core.data.importers._collect import Collector
from qsq_core.data.importers._columns import COUNT_ROLES, SHARES, STAND_INS, Row, role_of, survival_role
from qsq_core.data.importers._ndscan import is_unfinished, points_of, subscan_keys
from qsq_core.data.importers._reading import Reading
from qsq_core.data.record import (
    MAX_RECORDS,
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
_ARCHIVE = "archive/"
_TWICE = "artiq_run stores each entry that is appended to a broadcast dataset twice"


def read_artiq(path: Path, reading: Reading) -> Run | list[GateCounts]:
    with open_results(path) as datasets:
        return datasets.run() if SCHEMA_KEY in datasets else _Scan(datasets, reading, path).read()


class _Scan:
    """The datasets that have an entry for each point are the columns of a table."""

    def __init__(self, datasets: ResultsFile, reading: Reading, path: Path) -> None:
        self._datasets, self._reading, self._path = datasets, reading, path
        shapes, texts = datasets.shapes(), datasets.shapes(text=True)
        self._points = points_of(datasets, shapes | texts)
        self._subscan = subscan_keys(self._points)
        self._shapes = {
            key: tuple(n for n in shape if n != 1)
            for key, shape in shapes.items()
            if not key.removeprefix(_ARCHIVE).startswith("qsq.") and key not in self._subscan
        }
        self._stored_shapes, self._texts = shapes, texts
        self._collector = Collector(
            "ndscan scan" if self._points else "ARTIQ results file", reading, is_array=True
        )

    def read(self) -> list[GateCounts]:
        self._collector.title = " ".join(f"{point.path} {point.name}" for point in self._points.values())
        with naming_benchmarking(" ".join([self._collector.title, *self._shapes]), self._reading):
            return self._read_scan()

    def _read_scan(self) -> list[GateCounts]:
        lengths, counts = self._choose()
        collector = self._collector
        collector.origin |= {"lengths": lengths, "counts": counts}
        collector.names |= {self._name(lengths), self._name(counts)}
        if lengths in self._points and is_unfinished(self._datasets, self._points[lengths].scan):
            collector.caveats.append(Caveat("partial", "The scan did not finish, so its data are partial."))
        if not self._fits(lengths, counts):
            fewer, more = sorted(sum(self._shapes[key][:1]) for key in (lengths, counts))
            cause = f". One may hold copies: {_TWICE}" if 2 < more in (2 * fewer - 1, 2 * fewer) else ""
            raise InputError(
                f"{quoted(counts)} has the shape {self._shapes[counts]} and {quoted(lengths)} has "
                f"{self._shapes[lengths]}, but each length needs one number, or one row of shots of one ion"
                f"{cause}"
            )
        columns = self._measures(lengths, counts) | {"length": self._read(lengths)}
        parts = [columns, *self._other_columns(lengths, counts, columns)]
        indices = self._measured([cells for part in parts for cells in part.values()], lengths)
        single = columns.pop("shot_bytes", None)
        for index in indices:
            row = Row(*({name: cells.item(index) for name, cells in part.items()} for part in parts))
            shots = b"" if single is None else single[index].tobytes()
            with located(f"entry {index} of {quoted(counts)}"):
                collector.add(f"entry {index}", row, shots.replace(bytes([NOT_TAKEN]), b""))
        return collector.finish()

    def _measured(self, columns: list[NDArray[Any]], lengths: str) -> Iterable[int]:
        """The entries that every column has, without the copies that artiq_run makes."""
        rows = min(map(len, columns))
        # ndscan sets a dataset to its first point, and appends the others.
        first = 1 if lengths in self._points else rows % 2
        pairs = ((cells[first : rows - 1 : 2], cells[first + 1 : rows : 2]) for cells in columns)
        is_doubled = rows > 2 and all(((a == b) | ((a != a) & (b != b))).all() for a, b in pairs)
        if self._datasets.is_from_master or not is_doubled:
            return range(rows)
        self._collector.warnings.append(f"Every second entry is a copy, and was left out: {_TWICE}.")
        return chain(range(first), range(first, rows, 2))

    def _name(self, key: str) -> str:
        return self._points[key].name if key in self._points else re.split("[./]", key)[-1]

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
            # A scan can be cut off between the datasets of a point, which artiq_run stores twice.
            scan, ahead = self._points[lengths].scan, abs(points[0] - shape[0])
            return scan == self._points[other].scan and ahead <= 2 * is_unfinished(self._datasets, scan)
        return points[0] in shape

    def _key(self, given: str) -> str | None:
        """A dataset by its key, or by its short name if only one has that."""
        given = given.removeprefix("/").removeprefix("datasets/")
        keys = [key for key in self._shapes if given in (key, self._name(key), key.removeprefix(_ARCHIVE))]
        keys = [given] if given in keys else [key for key in keys if not key.startswith(_ARCHIVE)] or keys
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
        # Beside a subscan, a channel may hold a result of its fit.
        is_clear = is_clear and bool(counts or not (self._subscan or best[0][0].startswith(_ARCHIVE)))
        if is_clear:
            lengths, counts = best[0]
            is_ready = self._reading.threshold or self._reading.shots or self._reading.counts
            if is_ready or self._role(counts) == "survival":
                if self._role(lengths) != "length":
                    note = f"The axis {quoted(self._name(lengths))} was taken to be the number of gates."
                    self._collector.warnings.append(note)
                return lengths, counts
        raise self._advice(pairs, absent, is_clear)

    def _rank(self, lengths: str, counts: str) -> tuple[bool, ...]:
        is_shots = len(self._shapes[counts]) == 2
        is_named = self._role(counts) in (*COUNT_ROLES, *STAND_INS)
        # Two channels of shots may be two ions, or cooling and detection: their names do not decide.
        is_apart = lengths.rpartition("/")[0] != counts.rpartition("/")[0] or counts.startswith(_ARCHIVE)
        return self._role(lengths) != "length", is_apart, not is_shots, not is_shots and not is_named

    def _candidates(self) -> list[tuple[str, str]]:
        """Pairs that could be lengths and counts, the likeliest first."""
        pairs = [
            (lengths, counts)
            for lengths in self._possible_lengths()
            for counts in self._shapes
            if self._fits(lengths, counts) and not self._is_axis(counts)
            if self._role(counts) in (None, *COUNT_ROLES, *STAND_INS)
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
            else "this ARTIQ result comes from another experiment, and does not say how to read it"
        )
        subscan = self._subscan and (
            f"{quoted(self._subscan[0])} belongs to a subscan inside a scan, which cannot be read. Make the "
            "number of gates an axis of the scan itself"
        )
        if subscan and not any(self._role(pair[0]) == "length" for pair in pairs):
            return InputError(subscan)
        opening = f"{subscan}. Apart from that, {opening}" if subscan else opening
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
        stored = [key for key in self._shapes if self._name(key) == "threshold" and not self._shapes[key]]
        threshold = self._reading.threshold or (f"{self._read(stored[0]):g}" if stored else "PHOTONS")
        is_few = len(shape) == 1 and len(np.unique(self._read(lengths))) > shape[0] / 10
        if is_few or self._holds_totals(counts):
            return " --shots N"
        is_pair = len(shape) == 2 and 2 in shape
        if is_pair or not any((values > 1).any() for _, values in self._datasets.slabs(counts)):
            return ""
        other = "\nif each number is one shot's photons. If it counts bright shots, give --shots N instead"
        return f" --threshold {threshold}" + other * (len(shape) == 1 and self._role(counts) != "photons")

    def _holds_totals(self, key: str) -> bool:
        """Whether name and values show counts or shares of many shots. "counts_0" may be an ion's photons."""
        has_role = self._role(key) in (*COUNT_ROLES, *SHARES, "share", "survival")
        is_named = has_role and "count" not in self._name(key).lower()
        return is_named and len(self._shapes[key]) == 1 and not np.isin(self._read(key), (0, 1)).all()

    def _listed(self, keys: list[str]) -> str:
        keys = list(dict.fromkeys(keys))
        shown = (f"{quoted(key)} ({' × '.join(map(str, self._shapes[key]))})" for key in keys[:_LISTED])
        return ", ".join(shown) + "…" * (len(keys) > _LISTED)

    def _measures(self, lengths: str, counts: str) -> dict[str, NDArray[Any]]:
        """The columns that give the counts, by role."""
        threshold, points = self._reading.threshold, self._shapes[lengths][0]
        if len(shape := self._shapes[counts]) == 2:
            return self._sorted_shots(counts, counts not in self._points and shape[0] != points)
        values, role = self._read(counts), self._role(counts)
        if threshold is not None:
            if len(np.unique(self._read(lengths))) == points or self._holds_totals(counts):
                raise InputError(
                    f"{quoted(counts)} has one number for each length, not the photons of each shot. "
                    "If it counts the bright shots, give --shots and no --threshold"
                )
            return {"photons": values}
        shots = self._shots(lengths)
        if role == "survival":
            role = survival_role(self._reading, is_count=bool((values > 1).any()))
        if shots is None and role in SHARES and not _are_whole(values[values == values]):
            return {str(role): values}
        if shots is None:
            return {"outcome" if np.isin(values, (0, 1)).all() else "photons": values}
        if role not in (*COUNT_ROLES, *SHARES):
            role = "ones_share" if role == "share" or ((values > 0) & (values < 1)).any() else "ones"
            self._collector.warnings.append(f"{quoted(counts)} was taken to be of outcome 1 (bright).")
        return {str(role): values, "shots": np.broadcast_to(shots, values.shape) if not shots.ndim else shots}

    def _shots(self, lengths: str) -> NDArray[Any] | None:
        if self._reading.shots_number is not None:
            return np.array(str(self._reading.shots_number))
        name = self._reading.shots_name
        own = (key for key in self._shapes if not key.startswith(_ARCHIVE))
        keys = [self._key(name)] if name else [key for key in own if self._role(key) == "shots"]
        found = {key: len(self._shapes[key]) for key in keys if key}
        fitting = [key for key, axes in found.items() if not axes or (axes == 1 and self._fits(lengths, key))]
        if name and not fitting:
            raise InputError(f"there is no dataset {quoted(name)} with one number, or one for each length")
        if len(fitting) != 1:
            return None
        self._collector.origin["shots"] = fitting[0]
        return self._read(fitting[0])

    def _sorted_shots(self, key: str, is_transposed: bool) -> dict[str, NDArray[Any]]:
        """From a row of photons or of outcomes for each length, or from the counts of the two outcomes."""
        threshold, notes = self._reading.threshold, self._collector.warnings
        if self._reading.shots is not None:
            raise InputError(f"--shots does not apply: {quoted(key)} has a row for each length")
        if threshold is None and self._shapes[key][not is_transposed] == 2:
            notes.append(f"The two columns of {quoted(key)} were taken as the counts of outcomes 0 and 1.")
            zeros, ones = self._read(key) if is_transposed else self._read(key).T
            return {"zeros": zeros, "ones": ones}
        slabs = self._datasets.slabs(key)
        shots, missing = np.empty(self._stored_shapes[key], np.uint8), 0
        for place, values in slabs:
            # Experiments fill an array with NaN or −1 before they measure.
            taken = (values == values) & (values != -1)
            if not _are_whole(values[taken]):
                raise InputError(
                    f"{quoted(key)} has negative or fractional entries, so it is not photon counts"
                )
            if threshold is None and (values > 1).any():
                raise InputError(
                    f"{quoted(key)} holds photons for each shot: give --threshold, from which one is bright"
                )
            shots[place] = np.where(taken, shot_byte(values, threshold or 1), NOT_TAKEN)
            missing += int((~taken).sum())
        if threshold is not None:
            self._collector.origin["threshold"] = f"{threshold} photons"
        if missing:
            notes.append(f"Entries of {quoted(key)} that are NaN or −1 were left out: {missing:,}.")
        shots = shots.squeeze().T if is_transposed else shots.squeeze()
        total, ones = (shots != NOT_TAKEN).sum(axis=1), (shots >= BRIGHT_BIT).sum(axis=1)
        return {"shots": total, "ones": ones, "shot_bytes": shots}

    def _other_columns(
        self, lengths: str, counts: str, columns: dict[str, NDArray[Any]]
    ) -> list[dict[str, NDArray[Any]]]:
        """Settings, parameters and ignored columns, as in a Row. Those with a role join `columns`."""
        others: list[dict[str, NDArray[Any]]] = [{}, {}, {}]
        settings, parameters, ignored = others
        keys = [
            key
            for key, shape in (self._shapes | self._texts).items()
            if len(shape) == 1 and key not in (counts, self._collector.origin.get("shots"))
            if self._fits(lengths, key) and (lengths.startswith(_ARCHIVE) or not key.startswith(_ARCHIVE))
        ]
        names = [self._name(key) for key in keys]
        for key, name in zip(keys, names, strict=True):
            # Together, the columns take no more memory than four of the largest.
            role, values = self._role(key), self._read(key, 4 * MAX_RECORDS // max(4, len(keys)))
            if names.count(name) > 1:
                name = f"{self._points[key].path}/{name}" if self._is_axis(key) else key
            is_label = role == "qubit" or (role == "gate" and key in self._texts)
            if role not in columns and (is_label or (role == "time" and not self._is_axis(key))):
                columns[str(role)] = values
            elif self._is_axis(key) or role in ("qubit", "gate", "run", "setting", "phi", "theta"):
                settings[key if name in settings else name] = values
            elif role == "parameter":
                parameters[key] = values
            elif len(ignored) < 20:
                ignored[name] = values
        return others


def _are_whole(values: NDArray[Any]) -> bool:
    is_whole = values.dtype.kind != "f" or (np.isfinite(values).all() and (values == np.floor(values)).all())
    return bool(is_whole and (values >= 0).all())
