"""A run's journal, which survives SIGKILL: JSON Lines that are only ever appended to.

The file appears under its name complete with a header. After that a kill can cut off the last line only.
The lines are numbered, since a bound holds for any beginning of a run, but not for one with gaps.
"""

import errno
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from qsq_core.base import InputError, require_count, require_number
from qsq_core.data.record._block_row import BLOCK_COLUMNS, SHOT_COLUMNS, kinds_before_schema_3, row_of
from qsq_core.data.record._block_table import BlockTable
from qsq_core.data.record._file_faults import located
from qsq_core.data.record._header import (
    SCHEMA,
    decode_header,
    encode_header,
    from_json,
    member,
    require_schema,
    to_json,
)
from qsq_core.data.record._limits import MAX_CHECKPOINT_BYTES, MAX_HEADER_BYTES, MAX_PHOTONS, MAX_TEXT_LINES
from qsq_core.data.record._run import Block, PhotonCounts, Run

SUFFIX = ".checkpoint"
SIGNATURE = b'{"qsq_checkpoint":'

# Every line reaches the operating system at once, which is enough for a kill. Waiting for the disk as well,
# against a power cut, is slow, and so is done only this often.
_SYNC_SECONDS = 1.0

# How every message about a disk that takes no results begins. The controller knows such a verdict by it.
CANNOT_SAVE = "Results cannot be saved"
# Enough for the checkpoint and the result file of a usual run.
_ROOM_BYTES = 2 * 2**20

_JOINED = "a second run begins here. Runs are never pooled: put each checkpoint in a file of its own"


def write_fault(folder: Path) -> OSError | None:
    """What keeps a run's files from being written in `folder`. Only a trial shows quotas and permissions."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(_ROOM_BYTES))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return error
    return None


def cannot_save(folder: Path, error: OSError) -> str:
    return f"{CANNOT_SAVE} in {folder}: {error.strerror or error}."


def full_disk(folder: Path) -> str:
    """A sentence if `folder` has no room, or "". For onlookers, who may have no right to write there."""
    error = write_fault(folder)
    return cannot_save(folder, error) if error and error.errno in (errno.ENOSPC, errno.EDQUOT) else ""


class Checkpoint:
    """Writes the journal of one run. It starts with the run as it stands, and replaces any file at `path`."""

    def __init__(self, path: str | os.PathLike[str], run: Run) -> None:
        self.path = Path(path).absolute()
        draft = self.path.with_name(f".{self.path.name}.tmp")
        self._numbers = count(1)
        try:
            with draft.open("wb") as file:
                file.write(self._line({"qsq_checkpoint": SCHEMA, "run": encode_header(run)}))
                file.writelines(self._line({"block": row_of(block)}) for block in run.blocks)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        finally:
            # On a disk that is nearly full, half a draft would take the room that is left.
            draft.unlink(missing_ok=True)
        self._file = self.path.open("ab")
        self._synced = time.monotonic()

    def add(self, block: Block) -> None:
        self._append({"block": row_of(block)})

    def update(self, run: Run) -> None:
        """Store everything but the run's blocks again. A new round must be stored before its blocks."""
        self._append({"run": encode_header(run)})

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self.sync()

    def sync(self) -> None:
        os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    def _line(self, entry: dict[str, Any]) -> bytes:
        return to_json(entry | {"number": next(self._numbers)}).encode("ascii") + b"\n"

    def _append(self, entry: dict[str, Any]) -> None:
        self._file.write(self._line(entry))
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.sync()


def read_checkpoint(path: str | os.PathLike[str]) -> Run:
    """The run as of the journal's last whole line."""
    headers: list[Run] = []
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_CHECKPOINT_BYTES:
                raise InputError(f"a checkpoint may hold {MAX_CHECKPOINT_BYTES // 2**30} GiB at most")
            table = BlockTable.of(_replay(file, headers))
        if not headers:
            raise InputError("the checkpoint is cut off inside its first line")
        table.validate()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return replace(headers[0], blocks=table)


def _replay(file: BinaryIO, latest_header: list[Run]) -> Iterator[dict[str, Any]]:
    due = count(1)
    for number, line in enumerate(iter(lambda: file.readline(MAX_HEADER_BYTES), b""), 1):
        with located(f"line {number}"):
            if number > MAX_TEXT_LINES:
                raise InputError(f"a checkpoint may hold {MAX_TEXT_LINES:,} lines at most")
            if not line.endswith(b"\n") and file.read(1):
                raise InputError(f"longer than the limit of {MAX_HEADER_BYTES // 2**20} MiB")
            if line.isspace():
                continue
            try:
                entry = from_json(line)
            except InputError:
                # A kill can cut off the last line. What is left of it never parses, and is passed over.
                if SIGNATURE in line[1:]:
                    raise InputError(_JOINED) from None
                if line.endswith(b"\n"):
                    raise
                return
            if not latest_header:
                require_schema(schema := member(entry, "qsq_checkpoint", int))
                is_numbered = "number" in entry
            elif member(entry, "qsq_checkpoint", int, optional=True):
                raise InputError(_JOINED)
            if header := member(entry, "run", dict, optional=bool(latest_header)):
                run = decode_header(header)
                if latest_header and run.start_time != latest_header[0].start_time:
                    raise InputError(_JOINED)
                latest_header[:] = [run]
            if block := member(entry, "block", dict, optional=True):
                yield _decode_block(block, schema)
            if is_numbered or "number" in entry:
                _require_next(member(entry, "number", int), next(due))


def _require_next(found: int, due: int) -> None:
    if found != due:
        raise InputError(
            f"this line has the number {found:,}, where {due:,} is due: lines are missing, repeated, or from "
            "another run, which can make a bound too good. Analyse the original, or only the lines above"
        )


def _decode_block(stored: dict[str, Any], schema: int) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, column in BLOCK_COLUMNS.items():
        value = stored.get(name)
        if schema < column.since or (value is None and column.optional):
            row[name] = column.before
        elif column.kind is str:
            row[name] = member(stored, name, str)
        elif column.kind is float:
            row[name] = require_number(name, value)
        else:
            row[name] = value if isinstance(value, bool) else require_count(name, value, 0, int(column.high))
    if schema < 3:
        row["circuit"] = int(kinds_before_schema_3(row))
    for name in (name for name, column in SHOT_COLUMNS.items() if row["circuit"] in column.kinds):
        row[name] = _decode_counts(name, member(stored, name, list))
        if len(row[name]) != len(row["photons"]):
            raise InputError(f"{len(row['photons'])} photon counts come with {len(row[name])} in {name!r}")
    return row


def _decode_counts(name: str, counts: list[Any]) -> PhotonCounts:
    if counts and (set(map(type, counts)) != {int} or min(counts) < 0 or max(counts) > MAX_PHOTONS):
        raise InputError(f"{name!r} must hold whole numbers from 0 to {MAX_PHOTONS:,}")
    return np.array(counts, dtype=np.int32)
