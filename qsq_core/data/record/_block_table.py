"""Blocks as columns: the stored form, which holds millions of shots in a few bytes each."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import MAX_LENGTH, InputError
from qsq_core.data.record._circuit import Circuit, DrawnTrain, Preparation, RamseyPair, Train
from qsq_core.data.record._limits import MAX_PHOTONS, MAX_TIME
from qsq_core.data.record._run import Block
from qsq_core.theory.counts import LONGEST_DRAW, Draw


class Column(NamedTuple):
    """The type and range of one value per block. An optional column holds NaN for None."""

    kind: type
    low: float = -math.inf
    high: float = math.inf
    optional: bool = False


# `stage` indexes the list of stage names. `size` counts the block's shots, lost ones included.
BLOCK_COLUMNS = {
    "stage": Column(int, 0),
    "size": Column(int, 0, MAX_PHOTONS),
    "round": Column(int, 0, MAX_LENGTH),
    "length": Column(int, 0, MAX_LENGTH),
    "start": Column(float, 0, MAX_TIME),
    "end": Column(float, 0, MAX_TIME),
    "window": Column(float, 0),
    "threshold": Column(int, 0, MAX_PHOTONS),
    "presence_threshold": Column(int, 0, MAX_PHOTONS),
    "raman_frequency": Column(float),
    "raman_amplitude": Column(float),
    "pi2_time": Column(float, 0),
    "ramsey_wait": Column(float, 0, optional=True),
    "ramsey_phase": Column(float, optional=True),
    "shelve": Column(bool, 0, 1),
    "retries": Column(int, 0, MAX_PHOTONS),
    "suspect": Column(bool, 0, 1),
    "draw_scale": Column(float, 0.5, LONGEST_DRAW, optional=True),
    "draw_angle": Column(float, -1, 1, optional=True),
    "dark": Column(bool, 0, 1),
    "bright_outcome": Column(int, 0, 1),
}
# What the columns that schema 1 lacks would have held.
SINCE_SCHEMA_2 = {"draw_scale": math.nan, "draw_angle": math.nan, "dark": 0, "bright_outcome": 1}
SHOT_COLUMNS = {"photons": Column(int, 0, MAX_PHOTONS), "presence": Column(int, 0, MAX_PHOTONS)}
# One entry for each shot of the blocks that drew their lengths.
DRAWN = "drawn_length"
BLOCK_VALUES = [name for name in BLOCK_COLUMNS if name not in ("stage", "size")]
# The columns that together stand for a block's circuit, in the order of `_circuit`'s arguments.
_CIRCUIT_COLUMNS = ("length", "ramsey_wait", "ramsey_phase", "draw_scale", "draw_angle")

_ROWS_AT_A_TIME = 4096


def row_of(block: Block) -> dict[str, Any]:
    """A block's stored values by name, as a line of a checkpoint holds them."""
    return {name: getattr(block, name) for name in ("stage", *BLOCK_VALUES, *SHOT_COLUMNS, "lengths")}


class BlockTable(Sequence[Block]):
    """A sequence that makes each block only when it is asked for."""

    def __init__(self, stages: Sequence[str], columns: Mapping[str, NDArray[Any]]) -> None:
        self.stages = stages
        self.columns = columns
        self._offsets = np.concatenate(([0], np.cumsum(columns["size"], dtype=np.int64)))
        self._drawn_sizes = np.zeros(len(self), np.int64)
        if len(columns["draw_scale"]) == len(self):
            self._drawn_sizes += np.where(np.isnan(columns["draw_scale"]), 0, columns["size"]).astype(
                np.int64
            )
        self._drawn_offsets = np.concatenate(([0], np.cumsum(self._drawn_sizes)))

    @classmethod
    def of(cls, blocks: Iterable[Mapping[str, Any]]) -> "BlockTable":
        """Pack blocks, each given as by `row_of`. They are taken one by one, and need not fit in memory."""
        stages: dict[str, int] = {}
        rows = {name: array("d") for name in BLOCK_COLUMNS}
        shots = {name: bytearray() for name in (*SHOT_COLUMNS, DRAWN)}
        for block in blocks:
            rows["stage"].append(stages.setdefault(block["stage"], len(stages)))
            rows["size"].append(len(block["photons"]))
            for name in BLOCK_VALUES:
                rows[name].append(math.nan if block[name] is None else block[name])
            for name in SHOT_COLUMNS:
                shots[name] += np.asarray(block[name], np.int32).tobytes()
            if block["draw_scale"] is not None:
                shots[DRAWN] += np.asarray(block["lengths"], np.int32).tobytes()
        columns = {name: _narrow(np.frombuffer(values, np.int32)) for name, values in shots.items()}
        for name, column in BLOCK_COLUMNS.items():
            values = np.array(rows[name], dtype=float)
            columns[name] = values if column.kind is float else _narrow(values.astype(np.int64))
        return cls(list(stages), columns)

    def validate(self) -> None:
        """Raise InputError, naming the column and the place, unless every block is well formed."""
        for name, column in (BLOCK_COLUMNS | SHOT_COLUMNS).items():
            row = "block" if name in BLOCK_COLUMNS else "shot"
            expected = len(self) if name in BLOCK_COLUMNS else int(self._offsets[-1])
            values = self.columns[name]
            if len(values) != expected:
                raise InputError(f"column {name!r} has {len(values):,} entries for {expected:,} {row}s")
            if name == "stage":
                column = column._replace(high=len(self.stages) - 1)
            good = (
                np.isfinite(values) & (values >= np.float64(column.low)) & (values <= np.float64(column.high))
            )
            if column.optional:
                good |= np.isnan(values)
            if not good.all():
                index = int(np.argmin(good))
                raise InputError(f"{name} of {row} {index} has the impossible value {values[index]}")
        drawn, expected = self.columns[DRAWN], int(self._drawn_offsets[-1])
        if len(drawn) != expected:
            raise InputError(f"there are {len(drawn):,} drawn lengths for {expected:,} shots")
        if np.any((drawn < 0) | (drawn > np.repeat(self.columns["length"], self._drawn_sizes))):
            raise InputError("a drawn length lies outside the range of its block")

    def __len__(self) -> int:
        return len(self._offsets) - 1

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
        offsets = self._offsets[first : last + 1].tolist()
        stages = self.columns["stage"][first:last].tolist()
        values = [
            _python_values(self.columns[name][first:last], BLOCK_COLUMNS[name]) for name in BLOCK_VALUES
        ]
        # Widened, so that arithmetic on the counts cannot wrap around.
        photons, presence = (
            self.columns[name][offsets[0] : offsets[-1]].astype(int) for name in SHOT_COLUMNS
        )
        for index, row in enumerate(zip(*values, strict=True)):
            shots = slice(offsets[index] - offsets[0], offsets[index + 1] - offsets[0])
            named = dict(zip(BLOCK_VALUES, row, strict=True))
            circuit = _circuit(*map(named.pop, _CIRCUIT_COLUMNS))
            if isinstance(circuit, DrawnTrain):
                drawn = slice(*self._drawn_offsets[first + index : first + index + 2])
                named["drawn_lengths"] = self.columns[DRAWN][drawn].astype(int)
            yield Block(
                stage=self.stages[stages[index]],
                preparation=_preparation(named.pop("shelve"), named.pop("dark")),
                circuit=circuit,
                photons=photons[shots],
                presence=presence[shots],
                **named,
            )


@lru_cache(maxsize=1024)
def _circuit(
    length: int, wait: float | None, phase: float | None, scale: float | None, angle: float | None
) -> Circuit:
    """The stored form has no column for the kind of circuit: it leaves the other kinds' columns empty."""
    if wait is not None:
        return RamseyPair(wait, phase or 0.0)
    return Train(length) if scale is None else DrawnTrain(Draw(scale, angle or 0.0, length))


def _preparation(shelve: bool, dark: bool) -> Preparation:
    if not shelve:
        return Preparation.BRIGHT
    return Preparation.DARK if dark else Preparation.USUAL


def _python_values(values: NDArray[Any], column: Column) -> list[Any]:
    plain = values.astype(column.kind).tolist()
    return [None if math.isnan(value) else value for value in plain] if column.optional else plain


def _narrow(values: NDArray[Any]) -> NDArray[Any]:
    """The same integers in the smallest type that holds them."""
    extremes = values.min(initial=0), values.max(initial=0)
    return values.astype(np.result_type(*map(np.min_scalar_type, extremes)))
