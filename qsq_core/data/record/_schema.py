"""A run as flat ARTIQ datasets; see docs/file-format.md."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError
from qsq_core.data.record._block_row import BLOCK_COLUMNS, SHOT_COLUMNS, kinds_before_schema_3, row_of
from qsq_core.data.record._block_table import SIZE, TEXT_COLUMNS, BlockTable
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
from qsq_core.data.record._run import Run

SCHEMA_KEY = "qsq.schema"
HEADER_KEY = "qsq.run"
BLOCK_PREFIX = "qsq.block."
SHOT_PREFIX = "qsq.shot."

_COLUMN_KEYS = {name: BLOCK_PREFIX + name for name in SIZE | BLOCK_COLUMNS} | {
    name: SHOT_PREFIX + column.dataset for name, column in SHOT_COLUMNS.items()
}


def to_datasets(run: Run) -> dict[str, Any]:
    """The datasets that store a run.

    They are an integer, ASCII text and flat numeric arrays, because h5py and the PYON of both ARTIQ 8 and 9
    can hold nothing richer.
    """
    table = BlockTable.of(map(row_of, run.blocks))
    header = to_json(encode_header(run) | {f"{name}s": names for name, names in table.texts.items()})
    columns = {key: table.columns[name] for name, key in _COLUMN_KEYS.items()}
    return {SCHEMA_KEY: SCHEMA, HEADER_KEY: header, **columns}


def from_datasets(get: Callable[[str], Any], *, blocks: bool = True) -> Run:
    """Read a run through `get`, which raises KeyError for a missing dataset.

    With `blocks` off, only two small datasets are read, however large the run is.
    """
    require_schema(schema := _dataset(get, SCHEMA_KEY))
    text = _dataset(get, HEADER_KEY)
    with located(f"dataset {HEADER_KEY}"):
        if not isinstance(text, str | bytes):
            raise InputError("it must be text")
        header = from_json(text)
        run = decode_header(header)
        texts = {name: _names(header, name, schema) for name in TEXT_COLUMNS}
    if not blocks:
        return run
    columns = {}
    for name, column in (SIZE | BLOCK_COLUMNS).items():
        if schema >= column.since:
            columns[name] = _column(get, _COLUMN_KEYS[name], column.kind)
        else:
            columns[name] = np.full(len(columns["size"]), np.nan if column.optional else column.before or 0)
    for name, shot_column in SHOT_COLUMNS.items():
        is_stored = schema >= shot_column.since
        columns[name] = _column(get, _COLUMN_KEYS[name], int) if is_stored else np.zeros(0, np.uint8)
    # Columns of the wrong length are left for `validate` to name.
    if schema < 3 and len(columns["ramsey_wait"]) == len(columns["draw_scale"]) == len(columns["size"]):
        columns["circuit"] = kinds_before_schema_3(columns)
    table = BlockTable(texts, columns)
    table.validate()
    return replace(run, blocks=table)


def _names(header: dict[str, Any], column: str, schema: int) -> list[str]:
    """The list in the header that a column of text points into."""
    names = member(header, f"{column}s", list) if schema >= BLOCK_COLUMNS[column].since else [""]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"'{column}s' must be a list of names")
    return names


def _dataset(get: Callable[[str], Any], key: str) -> Any:
    try:
        return get(key)
    except KeyError:
        raise InputError(f"dataset {key} is missing") from None


def _column(get: Callable[[str], Any], key: str, kind: type) -> NDArray[Any]:
    values = np.asarray(_dataset(get, key))
    if values.ndim != 1 or values.dtype.kind not in ("biuf" if kind is float else "biu"):
        wanted = "numbers" if kind is float else "whole numbers"
        raise InputError(f"dataset {key} must be a flat array of {wanted}")
    return values
