"""Results files in ARTIQ's layout, as artiq_master and artiq_run -o write them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from qsq_core.base import InputError
from qsq_core.data.record._file_faults import ForeignFile
from qsq_core.data.record._limits import MAX_HEADER_BYTES, MAX_RECORDS, MAX_STORED_SHOTS
from qsq_core.data.record._run import Run
from qsq_core.data.record._schema import SCHEMA_KEY, SHOT_PREFIX, from_datasets


class ResultsFile:
    """The datasets of an open results file.

    ARTIQ's `expid` is never read: it is PYON, and parsing that would run code from the file.
    """

    def __init__(self, group: h5py.Group) -> None:
        self._group = group

    def __contains__(self, key: str) -> bool:
        return key in self._group

    def shapes(self, *, text: bool = False) -> dict[str, tuple[int, ...]]:
        """The shape of each dataset of numbers, or with `text`, of each list of names. No data are read."""
        members = ((key, _own(self._group, key)) for key in self._group if isinstance(key, str))
        return {
            key: member.shape
            for key, member in members
            if isinstance(member, h5py.Dataset) and member.shape is not None
            if (_holds_names(member) if text else member.dtype.kind in "biuf")
        }

    def read(self, key: str, limit: int = MAX_RECORDS) -> Any:
        return _read(self._group, key, limit, names=True)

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


@contextmanager
def open_results(path: str | os.PathLike[str]) -> Iterator[ResultsFile]:
    """Any fault while the file is open becomes an InputError that names it."""
    try:
        # Without locking, files on read-only and network drives open too.
        with h5py.File(path, "r", locking=False) as file:
            group = _own(file, "datasets")
            if not isinstance(group, h5py.Group):
                raise ForeignFile("this HDF5 file is not an ARTIQ result: it has no group 'datasets'")
            yield ResultsFile(group)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    # h5py maps the library's errors on damaged files to all of these.
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path}: {_cause(Path(path), error)}") from None


def _own(group: h5py.Group, name: str) -> Any:
    """The member of this name, or None if it is missing or is a link, which could lead to another file."""
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _read(group: h5py.Group, key: str, limit: int = MAX_RECORDS, *, names: bool = False) -> Any:
    dataset = _own(group, key)
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise KeyError(key)
    if dataset.external or dataset.is_virtual:
        raise InputError(f"dataset {key} refers to another file")
    limit = MAX_STORED_SHOTS if key.startswith(SHOT_PREFIX) else limit
    if dataset.size > limit:
        raise InputError(f"dataset {key} has {dataset.size:,} entries; the limit is {limit:,}")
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
    if "truncated file" in str(error):
        return (
            f"the HDF5 file is truncated after {path.stat().st_size:,} bytes; "
            "copy it again, or analyse the run's checkpoint"
        )
    return f"the file is damaged or is not HDF5 ({error})"
