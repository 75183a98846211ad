"""A run as flat ARTIQ datasets; see docs/file-format.md."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError
from qsq_core.data.record._block_table import (
    BLOCK_COLUMNS,
    DRAWN,
    SHOT_COLUMNS,
    SINCE_SCHEMA_2,
    BlockTable,
    Column,
    row_of,
)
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

_COLUMN_KEYS = {name: BLOCK_PREFIX + name for name in BLOCK_COLUMNS} | {
    name: SHOT_PREFIX + name for name in (*SHOT_COLUMNS, DRAWN)
}


def to_datasets(run: Run) -> dict[str, Any]:
    """The datasets that store a run.

    They are an integer, ASCII text and flat numeric arrays, because h5py and the PYON of both ARTIQ 8 and 9
    can hold nothing richer.
    """
    table = BlockTable.of(map(row_of, run.blocks))
    header = to_json({**encode_header(run), "stages": table.stages})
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
        stages = member(header, "stages", list)
        if not all(isinstance(stage, str) for stage in stages):
            raise InputError("'stages' must be a list of names")
    if not blocks:
        return run
    kinds = BLOCK_COLUMNS | SHOT_COLUMNS | {DRAWN: Column(int)}
    stored = [name for name in _COLUMN_KEYS if schema > 1 or name not in (*SINCE_SCHEMA_2, DRAWN)]
    columns = {name: _column(get, _COLUMN_KEYS[name], kinds[name]) for name in stored}
    implied = {name: np.full(len(columns["size"]), value) for name, value in SINCE_SCHEMA_2.items()}
    table = BlockTable(stages, {**implied, DRAWN: np.zeros(0, np.uint8), **columns})
    table.validate()
    return replace(run, blocks=table)


def _dataset(get: Callable[[str], Any], key: str) -> Any:
    try:
        return get(key)
    except KeyError:
        raise InputError(f"dataset {key} is missing") from None


def _column(get: Callable[[str], Any], key: str, column: Column) -> NDArray[Any]:
    values = np.asarray(_dataset(get, key))
    if values.ndim != 1 or values.dtype.kind not in ("biuf" if column.kind is float else "biu"):
        wanted = "numbers" if column.kind is float else "whole numbers"
        raise InputError(f"dataset {key} must be a flat array of {wanted}")
    return values
