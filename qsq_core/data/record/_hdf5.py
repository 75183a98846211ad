"""Results files in ARTIQ's layout, as artiq_master and artiq_run -o write them."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import h5py

from qsq_core.base import InputError
from qsq_core.data.record._file_faults import ForeignFile
from qsq_core.data.record._limits import MAX_HEADER_BYTES, MAX_RECORDS, MAX_STORED_SHOTS
from qsq_core.data.record._run import Run
from qsq_core.data.record._schema import SCHEMA_KEY, SHOT_PREFIX, from_datasets, to_datasets

# HDF5 unpacks a whole chunk to read any part of it.
_MAX_CHUNK_BYTES = 2**28
_SLAB_ENTRIES = 2**22


class ResultsFile:
    """The datasets of an open results file.

    A key with "/" lies in a group. What the experiment read with `get_dataset` has "archive/" before its key.
    ARTIQ's `expid` is never read: it is PYON, and parsing that would run code from the file.
    """

    def __init__(self, group: h5py.Group) -> None:
        self._group = group

    def __contains__(self, key: str) -> bool:
        return key in self._group

    @property
    def is_from_master(self) -> bool:
        """artiq_run writes no run number."""
        return "rid" in self._group.file

    def shapes(self, *, text: bool = False) -> dict[str, tuple[int, ...]]:
        """The shape of each dataset of numbers, or with `text`, of each list of names. No data are read."""
        return {
            key: member.shape
            for key, member in self._members.items()
            if (_holds_names(member) if text else member.dtype.kind in "biuf")
        }

    def read(self, key: str, limit: int = MAX_RECORDS) -> Any:
        return _values(self._members[key], key, limit, names=True)

    def slabs(self, key: str) -> Iterator[tuple[tuple[slice, ...], Any]]:
        """An array of shots in pieces that are small in memory, each with its place in the whole."""
        dataset = self._members[key]
        _check(dataset, key, MAX_STORED_SHOTS)
        steps = list(dataset.chunks or (1,) * dataset.ndim)
        for axis in reversed(range(dataset.ndim)):
            wider = steps[axis] * max(1, _SLAB_ENTRIES // math.prod(steps))
            steps[axis] = max(1, min(wider, dataset.shape[axis]))
        ranges = [
            [slice(i, i + step) for i in range(0, n, step)]
            for n, step in zip(dataset.shape, steps, strict=True)
        ]
        return ((place, dataset[place]) for place in product(*ranges))

    @cached_property
    def _members(self) -> dict[str, h5py.Dataset]:
        members: dict[str, h5py.Dataset] = {}

        def add(prefix: str, key: str | bytes, member: Any) -> None:
            if isinstance(key, str) and isinstance(member, h5py.Dataset) and member.shape is not None:
                members.setdefault(prefix + key, member)

        for prefix, group in (("", self._group), ("archive/", _own(self._group.file, "archive"))):
            if isinstance(group, h5py.Group):
                # This follows no link, so it never leaves the file.
                group.visititems(partial(add, prefix))
        return members

    def run(self, *, blocks: bool = True) -> Run:
        if SCHEMA_KEY not in self:
            raise ForeignFile(
                f"this ARTIQ result has no dataset {SCHEMA_KEY}: it comes from another experiment, "
                "or from a run that recorded nothing, such as one that only waited for its window"
            )
        return from_datasets(partial(_read, self._group), blocks=blocks)


def read_hdf5(path: str | os.PathLike[str], *, blocks: bool = True) -> Run:
    """The run in a results file; with `blocks` off, everything but its shots, which is quick."""
    with open_results(path) as datasets:
        return datasets.run(blocks=blocks)


def write_results(path: Path, run: Run) -> None:
    """Store a run as ARTIQ would. The file gets its name only once it is whole and on the disk."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        with draft.open("w+b") as raw:
            with h5py.File(raw, "w") as file:
                file.create_group("datasets").update(to_datasets(run))
            raw.flush()
            os.fsync(raw.fileno())
        # Another program may have taken the name since the run began.
        path.touch(exist_ok=False)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def open_results(path: str | os.PathLike[str]) -> Iterator[ResultsFile]:
    """Any fault while the file is open becomes an InputError that names it."""
    try:
        with _opened(path) as file:
            group = _own(file, "datasets")
            if not isinstance(group, h5py.Group):
                raise ForeignFile("this HDF5 file is not an ARTIQ result: it has no group 'datasets'")
            yield ResultsFile(group)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    # h5py maps the library's errors on damaged files to all of these.
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path}: {_cause(Path(path), error)}") from None


def _opened(path: str | os.PathLike[str]) -> h5py.File:
    """Open a file without a lock, so that read-only and network drives work too.

    HDF5 refuses that if this process has the file open with a lock, as a notebook may. Then take the same.
    """
    for locking in (False, None, True):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "don't match" not in str(error):
                raise
    return h5py.File(path, "r", locking="best-effort")


def _own(group: h5py.Group, name: str) -> Any:
    """The member of this name, or None if it is missing or is a link, which could lead to another file."""
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _read(group: h5py.Group, key: str, limit: int = MAX_RECORDS) -> Any:
    dataset = _own(group, key)
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise KeyError(key)
    return _values(dataset, key, MAX_STORED_SHOTS if key.startswith(SHOT_PREFIX) else limit)


def _check(dataset: h5py.Dataset, key: str, limit: int) -> None:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"dataset {key} refers to another file")
    if dataset.size > limit:
        raise InputError(f"dataset {key} has {dataset.size:,} entries; the limit is {limit:,}")
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES:
        raise InputError(f"dataset {key} is stored in chunks of over {_MAX_CHUNK_BYTES // 2**20} MiB")


def _values(dataset: h5py.Dataset, key: str, limit: int, *, names: bool = False) -> Any:
    _check(dataset, key, limit)
    if names and _holds_names(dataset):
        return dataset.asstr(errors="replace")[()]
    is_text = dataset.shape == () and h5py.check_string_dtype(dataset.dtype) is not None
    if dataset.dtype.kind not in "biuf" and not (is_text and dataset.dtype.itemsize <= MAX_HEADER_BYTES):
        raise InputError(f"dataset {key} has a type that the schema does not use")
    return dataset[()]


def _holds_names(dataset: h5py.Dataset) -> bool:
    return (
        dataset.ndim == 1 and bool(h5py.check_string_dtype(dataset.dtype)) and dataset.dtype.itemsize <= 100
    )


def _cause(path: Path, error: Exception) -> str:
    if isinstance(error, OSError) and error.errno:
        return f"cannot be read: {os.strerror(error.errno)}"
    if "already open for write" in str(error):
        return "another program has the file open for writing, or never closed it; close it there first"
    if "truncated file" in str(error):
        return (
            f"the HDF5 file is truncated after {path.stat().st_size:,} bytes; "
            "copy it again, or analyse the run's checkpoint"
        )
    return f"the file is damaged or is not HDF5 ({error})"
