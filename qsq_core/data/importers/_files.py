"""Files and folders of any format that we read, told apart by their content."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qsq_core.base import InputError
from qsq_core.data.analysis import (
    AS_STORED,
    GateCounts,
    Overrides,
    Result,
    analyze_counts,
    analyze_run,
    chosen_ion,
)
from qsq_core.data.importers._benchmarking import naming_benchmarking
from qsq_core.data.importers._csv import has_header, read_csv
from qsq_core.data.importers._json import is_json, read_json
from qsq_core.data.importers._labels import describe_labels
from qsq_core.data.importers._pygsti import has_circuit_rows, is_pygsti, read_pygsti
from qsq_core.data.importers._reading import AS_WRITTEN, Reading
from qsq_core.data.importers._text import decode
from qsq_core.data.record import (
    MAX_LINE_CHARACTERS,
    MAX_TEXT_BYTES,
    SIGNATURE,
    SUFFIX,
    ForeignFile,
    Run,
    located,
    quoted,
    read_checkpoint,
)
from qsq_core.theory.counts import CountRecord, Options
from qsq_core.theory.methods import Certificate

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_SUFFIXES = (".h5", ".hdf5")
# A file with one of these names is meant as data, so it is at fault if it is not.
_DATA_SUFFIXES = (*_HDF5_SUFFIXES, SUFFIX, ".jsonl", ".ndjson", ".csv", ".tsv")
_OTHER_SUFFIXES = (".json", ".txt", ".dat")
# Data that we cannot read. A folder must not pass for analysed while it holds them.
_PACKED_ENDINGS = (".xlsx", ".xls", *(f"{suffix}.gz" for suffix in (".jsonl", ".csv", ".tsv")))
_OPENING_CHARACTERS = 2**14
_WORD_EXPORT_NAMES = (re.compile(r"(?i)\bin.?bound\b"), re.compile(r"(?i)\bright.?outcome\b"))


def analyze(
    path_or_records: str | os.PathLike[str] | Iterable[CountRecord],
    *,
    method: str | None = None,
    confidence: float | None = None,
    j: int | None = None,
    ell: int | None = None,
    assume_phase: float | None = None,
    threshold: int | None = None,
    gate: str | None = None,
    qubit: str | int | None = None,
    prepared: str | None = None,
    lengths: str | None = None,
    counts: str | None = None,
    shots: str | int | None = None,
    sequences: str | None = None,
) -> Certificate:
    """Certify the gate behind one file, or behind count records.

    An option left at None is as the run stored it, so a results file repeats its live certificate. Other data
    get the sharp method at 99 % confidence. The options from `gate` on, but for `qubit`, are for other
    programs' files; see docs/offline-analysis.md.

    Args:
        path_or_records: An ARTIQ results file, a checkpoint, JSON, a table or a pyGSTi data set; or a
            `CountRecord` for each length.
        method: "sharp", or "paper" for the published recipe. Shots with drawn lengths take "robust".
        confidence: The bound is too high in at most a share 1 − confidence of experiments.
        j: The odd spacing of the lengths that bound the gate's angle. Choose it before seeing the data.
        ell: The even length that bounds the gate's decay. Choose it before seeing the data.
        assume_phase: Take it as known that the gate's angle is within this many radians of π/2. A bound that
            needs the assumption is conditional.
        threshold: A shot is bright from this many photons. The file must hold each shot's photon count.
        gate: The gate to take from a file that has several.
        qubit: The ion to take from a file that has several. Without it, a run of several ions gives the
            certificate of the worst, with all of them in `ions`.
        prepared: "dark" (the default) or "bright": the state that each sequence starts in.
        lengths: The dataset or column with the number of gates, if its name is not recognised.
        counts: The dataset or column with the photons or the bright shots, likewise.
        shots: The shots behind each count: a number, or the name of a dataset or column.
        sequences: "trains" of one gate, or "benchmarking", which gives no certificate. By default the data
            decide.

    Returns:
        The `Certificate`. Its `status` says whether the gate is certified, its `fidelity_lower_bound` to what
            fidelity, and its `advice` what to do next.

    Raises:
        InputError: An option or the file is unusable. A doubt that does not stop the analysis is a
            `UserWarning` instead.

    Example:
        >>> from qsq_core import CountRecord, analyze
        >>> wrong = {0: 12, 2: 9, 4: 19, 6: 17, 8: 21, 200: 190, 202: 204}
        >>> certificate = analyze([CountRecord(n, 2000, wrong[n]) for n in wrong])
        >>> certificate.status, certificate.fidelity_lower_bound > 0.99
        ('certified', True)
    """
    overrides = Overrides(
        method=method, confidence=confidence, j=j, ell=ell, assume_phase=assume_phase, threshold=threshold
    )
    reading = Reading(
        gate=gate,
        qubit=qubit,
        prepared=prepared,
        lengths=lengths,
        counts=counts,
        shots=shots,
        sequences=sequences,
    )
    if isinstance(path_or_records, str | os.PathLike):
        data = read_file(path_or_records, replace(reading, threshold=overrides.threshold))
        if isinstance(data, Run) and not data.certifications:
            overrides = replace(overrides, method=method or Options().method)
        result = _analyze(data, overrides, path_or_records, reading.qubit)
    else:
        reading.refuse("these are count records, not a file")
        result = analyze_counts(GateCounts(records=_records(path_or_records)), overrides)
    if result.certificate is None:
        raise InputError(
            f"{result.source}: this run has no single certificate; `qsq analyze` shows its results"
        )
    for note in result.notes:
        warnings.warn(f"{result.source}: {note}", stacklevel=2)
    return result.certificate


def analyze_file(path: str | os.PathLike[str], overrides: Overrides = AS_STORED) -> Result:
    return _analyze(read_file(path, Reading(threshold=overrides.threshold)), overrides, path)


def analyze_all(path: str | os.PathLike[str], overrides: Overrides, reading: Reading) -> list[Result]:
    """One result for each gate, qubit and setting in a file."""
    found = read_all(path, replace(reading, threshold=overrides.threshold))
    each = [found] if isinstance(found, Run) else found
    return [_analyze(data, overrides, path, reading.qubit) for data in each]


def read_file(file: str | os.PathLike[str], reading: Reading = AS_WRITTEN) -> Run | GateCounts:
    """For callers that take one gate only."""
    found = read_all(file, reading)
    if isinstance(found, Run):
        return found
    if len(found) > 1:
        listed = "; ".join(describe_labels(counts.labels) for counts in found[:8]) + "…" * (len(found) > 8)
        raise InputError(
            f"{file}: this file gives {len(found):,} results, which are never pooled ({listed}). "
            "`qsq analyze` shows them all, and the options gate and qubit pick one"
        )
    return found[0]


def read_all(file: str | os.PathLike[str], reading: Reading = AS_WRITTEN) -> Run | list[GateCounts]:
    """One of our runs with its raw shots, or the counts in another program's file. Errors name the file."""
    path = Path(file)
    with located(path):
        opening = _read_bytes(path, len(SIGNATURE))
        if not opening:
            raise InputError("the file is empty")
    if opening.startswith(_HDF5_SIGNATURE) or path.suffix.lower() in _HDF5_SUFFIXES:
        # Imported here, so that text files do not wait for h5py to load.
        from qsq_core.data.importers._artiq import read_artiq

        found = read_artiq(path, reading)
    elif opening == SIGNATURE or path.suffix.lower() == SUFFIX:
        found = read_checkpoint(path)
    else:
        with located(path):
            try:
                return _read_text(path, reading)
            except ForeignFile as error:
                raise InputError(error) if path.suffix.lower() in _DATA_SUFFIXES else error from None
    if isinstance(found, Run):
        with located(path):
            reading.refuse("this run has recorded how its shots are to be read", but=("qubit",))
    return found


def files_in(folder: Path, on_error: Callable[[InputError], None]) -> list[Path]:
    """The files in a folder and below it that may hold data, in order of name. Hidden ones are left out.

    `on_error` hears of each folder that cannot be listed, and of a search that finds nothing.
    """
    found: list[Path] = []
    failures: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=failures.append):
        folders[:] = [name for name in folders if not name.startswith(".")]
        endings = _DATA_SUFFIXES + _OTHER_SUFFIXES + _PACKED_ENDINGS
        found += [Path(parent, name) for name in names if name[0] != "." and name.lower().endswith(endings)]
    for failure in failures:
        on_error(InputError(f"{failure.filename}: cannot be read: {failure.strerror}"))
    if not found and not failures:
        on_error(InputError(f"{folder}: no file here ends in {', '.join(_DATA_SUFFIXES + _OTHER_SUFFIXES)}"))
    return sorted(found)


def _analyze(
    data: Run | GateCounts, overrides: Overrides, path: str | os.PathLike[str], qubit: str | int | None = None
) -> Result:
    if isinstance(data, GateCounts) and "threshold" in data.origin:
        # The reader has sorted the shots with it.
        overrides = replace(overrides, threshold=None)
    with located(path):
        if isinstance(data, Run):
            result = analyze_run(data, overrides, chosen_ion(data, qubit))
        else:
            result = analyze_counts(data, overrides)
    return replace(result, source=os.fspath(path))


def _records(given: Iterable[CountRecord]) -> list[CountRecord]:
    # The error should show the user's dictionary, and not its first key.
    is_list = isinstance(given, Iterable) and not isinstance(given, Mapping | bytes)
    records: list[Any] = list(given) if is_list else [given]
    for record in records:
        if not isinstance(record, CountRecord):
            raise InputError(f"expected a path or CountRecord(length, shots, wrong), not {quoted(record)}")
    return records


def _read_text(path: Path, reading: Reading) -> list[GateCounts]:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"a text file may hold {MAX_TEXT_BYTES // 2**20} MiB at most")
    text = decode(_read_bytes(path, MAX_TEXT_BYTES))
    opening = text[:_OPENING_CHARACTERS]
    if all(name.search(text, 0, MAX_LINE_CHARACTERS) for name in _WORD_EXPORT_NAMES):
        raise InputError(
            "this is an export of random words, which is for other tools. It does not hold the plan that a "
            "certificate needs: analyse the results file that it was made from"
        )
    if is_pygsti(opening) or (has_circuit_rows(opening) and not has_header(opening, reading)):
        return read_pygsti(text, reading)
    with naming_benchmarking(opening, reading):
        return read_json(text, reading) if is_json(opening) else read_csv(text, reading)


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
