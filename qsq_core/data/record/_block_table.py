"""Blocks as columns: the stored form, which holds millions of shots in a few bytes each."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError
from qsq_core.data.record._block_row import BLOCK_COLUMNS, SHOT_COLUMNS, Column, block_of
from qsq_core.data.record._limits import MAX_PHOTONS
from qsq_core.data.record._run import Block

# A block's shots, lost ones included. They tell which entries of the shots' columns are whose.
SIZE = {"size": Column(int, 0, MAX_PHOTONS)}
TEXT_COLUMNS = [name for name, column in BLOCK_COLUMNS.items() if column.kind is str]

_ROWS_AT_A_TIME = 4096


class BlockTable(Sequence[Block]):
    """A sequence that makes each block only when it is asked for.

    `texts` has the list of names that each of the `TEXT_COLUMNS` points into.
    """

    def __init__(self, texts: Mapping[str, Sequence[str]], columns: Mapping[str, NDArray[Any]]) -> None:
        self.texts = texts
        self.columns = columns

    @classmethod
    def of(cls, blocks: Iterable[Mapping[str, Any]]) -> "BlockTable":
        """Pack blocks, each given as by `row_of`. They are taken one by one, and need not fit in memory."""
        texts: dict[str, dict[str, int]] = {name: {} for name in TEXT_COLUMNS}
        rows = {name: array("d") for name in BLOCK_COLUMNS | SIZE}
        shots = {name: bytearray() for name in SHOT_COLUMNS}
        for block in blocks:
            rows["size"].append(len(block["photons"]))
            for name in BLOCK_COLUMNS:
                value = (
                    texts[name].setdefault(block[name], len(texts[name])) if name in texts else block[name]
                )
                rows[name].append(math.nan if value is None else value)
            for name, shot_column in SHOT_COLUMNS.items():
                if block["circuit"] in shot_column.kinds:
                    shots[name] += np.asarray(block[name], np.int32).tobytes()
        columns = {name: _narrow(np.frombuffer(values, np.int32)) for name, values in shots.items()}
        for name, column in (BLOCK_COLUMNS | SIZE).items():
            values = np.array(rows[name], dtype=float)
            columns[name] = values if column.kind is float else _narrow(values.astype(np.int64))
        return cls({name: list(places) for name, places in texts.items()}, columns)

    def validate(self) -> None:
        """Raise InputError, naming the column and the place, unless every block is well formed."""
        for name, column in (SIZE | BLOCK_COLUMNS).items():
            limits = column._replace(high=len(self.texts[name]) - 1) if name in self.texts else column
            _check(name, self.columns[name], limits, len(self), "block")
        for name, (dataset, high, *_) in SHOT_COLUMNS.items():
            _check(dataset, self.columns[name], Column(int, 0, high), int(self._offsets[name][-1]), "shot")
        if np.any(
            self.columns["lengths"] > np.repeat(self.columns["length"], np.diff(self._offsets["lengths"]))
        ):
            raise InputError("a drawn length lies outside the range of its block")

    @cached_property
    def _offsets(self) -> dict[str, NDArray[np.int64]]:
        """Where each block's entries begin in each of the shots' columns, and where the last end."""
        sizes, kinds = self.columns["size"].astype(np.int64), self.columns["circuit"]
        return {
            name: np.concatenate(([0], np.cumsum(sizes * np.isin(kinds, column.kinds))))
            for name, column in SHOT_COLUMNS.items()
        }

    def __len__(self) -> int:
        return len(self.columns["size"])

    @overload
    def __getitem__(self, index: int) -> Block: ...
    @overload
    def __getitem__(self, index: slice) -> list[Block]: ...
    def __getitem__(self, index: int | slice) -> Block | list[Block]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        position = range(len(self))[index]
        return next(self._blocks(position, position + 1))

    def __iter__(self) -> Iterator[Block]:
        for first in range(0, len(self), _ROWS_AT_A_TIME):
            yield from self._blocks(first, first + _ROWS_AT_A_TIME)

    def _blocks(self, first: int, last: int) -> Iterator[Block]:
        values = {name: self._python_values(name, slice(first, last)) for name in BLOCK_COLUMNS}
        rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
        for name, column in SHOT_COLUMNS.items():
            offsets = self._offsets[name][first : last + 1]
            # Widened, so that arithmetic on the counts cannot wrap around.
            shots = self.columns[name][offsets[0] : offsets[-1]].astype(int)
            for row, (start, end) in zip(rows, pairwise((offsets - offsets[0]).tolist()), strict=True):
                if row["circuit"] in column.kinds:
                    row[name] = shots[start:end]
        return map(block_of, rows)

    def _python_values(self, name: str, rows: slice) -> list[Any]:
        column, values = BLOCK_COLUMNS[name], self.columns[name][rows]
        if column.kind is str:
            return [self.texts[name][place] for place in values.tolist()]
        plain = values.astype(column.kind).tolist()
        return [None if math.isnan(value) else value for value in plain] if column.optional else plain


def _check(name: str, values: NDArray[Any], column: Column, expected: int, row: str) -> None:
    if len(values) != expected:
        raise InputError(f"column {name!r} has {len(values):,} entries for {expected:,} {row}s")
    good = np.isfinite(values) & (values >= np.float64(column.low)) & (values <= np.float64(column.high))
    if column.optional:
        good |= np.isnan(values)
    if not good.all():
        index = int(np.argmin(good))
        raise InputError(f"{name} of {row} {index} has the impossible value {values[index]}")


def _narrow(values: NDArray[Any]) -> NDArray[Any]:
    """The same integers in the smallest type that holds them."""
    extremes = values.min(initial=0), values.max(initial=0)
    return values.astype(np.result_type(*map(np.min_scalar_type, extremes)))
