"""Files and folders of any format that we read, told apart by their content."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qsq_core.base import InputError
from qsq_core.data.analysis import AS_STORED, Counts, Overrides, Result, analyze_counts, analyze_run
from qsq_core.data.importers._csv import read_csv
from qsq_core.data.importers._jsonl import is_jsonl, read_jsonl
from qsq_core.data.importers._pygsti import is_pygsti, read_pygsti
from qsq_core.data.importers._text import decode
from qsq_core.data.record import (
    MAX_TEXT_BYTES,
    SIGNATURE,
    SUFFIX,
    ForeignFile,
    Run,
    located,
    quoted,
    read_checkpoint,
)
from qsq_core.theory.certify import Certificate
from qsq_core.theory.counts import CountRecord, Options

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_SUFFIXES = (".h5", ".hdf5")
# A file with one of these names is meant as data, so it is at fault if it is not.
_DATA_SUFFIXES = (*_HDF5_SUFFIXES, SUFFIX, ".jsonl", ".ndjson", ".csv", ".tsv")
_OTHER_SUFFIXES = (".txt", ".dat")
_OPENING_CHARACTERS = 2**14


def analyze(
    path_or_records: str | os.PathLike[str] | Iterable[CountRecord],
    *,
    method: str | None = None,
    confidence: float | None = None,
    j: int | None = None,
    ell: int | None = None,
    assume_phase: float | None = None,
    threshold: int | None = None,
) -> Certificate:
    """Certify the gate behind one file, or behind count records.

    The file may be an HDF5 result, a checkpoint, QSQlab JSON Lines, a table of counts or a pyGSTi data set.
    An option left at None is as the run stored it; other data get the sharp method at 99 % confidence.
    `threshold` sorts stored photon counts again. Bad input raises `InputError`, and a doubt about a file
    that does not stop the analysis is a `UserWarning`.
    """
    overrides = Overrides(
        method=method, confidence=confidence, j=j, ell=ell, assume_phase=assume_phase, threshold=threshold
    )
    if isinstance(path_or_records, str | os.PathLike):
        data = read_file(path_or_records)
        if isinstance(data, Run) and not data.certifications:
            overrides = replace(overrides, method=method or Options().method)
        result = _analyze(data, overrides, path_or_records)
    else:
        result = analyze_counts(Counts(records=_records(path_or_records)), overrides)
    if result.certificate is None:
        raise InputError(
            f"{result.source}: this run has no single certificate; `qsq analyze` shows its results"
        )
    for note in result.notes:
        warnings.warn(f"{result.source}: {note}", stacklevel=2)
    return result.certificate


def analyze_file(path: str | os.PathLike[str], overrides: Overrides = AS_STORED) -> Result:
    return _analyze(read_file(path), overrides, path)


def read_file(file: str | os.PathLike[str]) -> Run | Counts:
    """A run with its raw shots, or the counts in a text file. Errors name the file."""
    path = Path(file)
    with located(path):
        opening = _read_bytes(path, len(SIGNATURE))
        if not opening:
            raise InputError("the file is empty")
    if opening.startswith(_HDF5_SIGNATURE) or path.suffix.lower() in _HDF5_SUFFIXES:
        # Imported here, so that text files do not wait for h5py to load.
        from qsq_core.data.record import read_hdf5

        return read_hdf5(path)
    if opening == SIGNATURE or path.suffix.lower() == SUFFIX:
        return read_checkpoint(path)
    with located(path):
        try:
            return _read_text(path)
        except ForeignFile as error:
            raise InputError(error) if path.suffix.lower() in _DATA_SUFFIXES else error from None


def files_in(folder: Path, on_error: Callable[[InputError], None]) -> list[Path]:
    """The files in a folder and below it that may hold data, in order of name. Hidden ones are left out.

    `on_error` hears of each folder that cannot be listed, and of a search that finds nothing.
    """
    found: list[Path] = []
    failures: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=failures.append):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = (Path(parent, name) for name in names if not name.startswith("."))
        found += [path for path in paths if path.suffix.lower() in _DATA_SUFFIXES + _OTHER_SUFFIXES]
    for failure in failures:
        on_error(InputError(f"{failure.filename}: cannot be read: {failure.strerror}"))
    if not found and not failures:
        on_error(InputError(f"{folder}: no file here ends in {', '.join(_DATA_SUFFIXES + _OTHER_SUFFIXES)}"))
    return sorted(found)


def _analyze(data: Run | Counts, overrides: Overrides, path: str | os.PathLike[str]) -> Result:
    with located(path):
        result = analyze_run(data, overrides) if isinstance(data, Run) else analyze_counts(data, overrides)
    return replace(result, source=os.fspath(path))


def _records(given: Iterable[CountRecord]) -> list[CountRecord]:
    # The error should show the user's dictionary, and not its first key.
    is_list = isinstance(given, Iterable) and not isinstance(given, Mapping | bytes)
    records: list[Any] = list(given) if is_list else [given]
    for record in records:
        if not isinstance(record, CountRecord):
            raise InputError(f"expected a path or CountRecord(length, shots, wrong), not {quoted(record)}")
    return records


def _read_text(path: Path) -> Counts:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"a text file may hold {MAX_TEXT_BYTES // 2**20} MiB at most")
    text = decode(_read_bytes(path, MAX_TEXT_BYTES))
    opening = text[:_OPENING_CHARACTERS]
    if is_pygsti(opening):
        return read_pygsti(text)
    if is_jsonl(opening):
        return read_jsonl(text)
    return read_csv(text)


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder. Runs are never pooled: analyse each file by itself")
        if path.exists() and not path.is_file():
            raise InputError("this is a pipe or a device; save the data to a file first")
        with path.open("rb") as file:
            return file.read(min(limit, path.stat().st_size))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
