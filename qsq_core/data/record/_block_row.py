"""A block as the flat values that are stored, and back. docs/file-format.md explains each."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qsq_core.base import MAX_LENGTH
from qsq_core.data.record._limits import MAX_PHOTONS, MAX_TIME
from qsq_core.data.record._run import Block, Preparation
from qsq_core.theory.circuits import (
    CIRCUITS,
    DRAWN_TRAIN,
    GEOMETRIC_WORD,
    LONGEST_DRAW,
    RAMSEY_PAIR,
    RANDOM_WORD,
    TRAIN,
    Circuit,
    CircuitRow,
)
from qsq_core.theory.counts import MAX_IONS


class Column(NamedTuple):
    """The type and range of one value per block. An optional column holds NaN for None.

    A column of text holds places in a list of the header. Files have the column from schema `since` on.
    """

    kind: type
    low: float = -math.inf
    high: float = math.inf
    optional: bool = False
    since: int = 1
    before: Any = None  # what it stands for in older files


class ShotColumn(NamedTuple):
    """A whole number from 0 to `high` for each shot of the blocks whose circuit is among `kinds`."""

    dataset: str
    high: int
    kinds: tuple[int, ...] = tuple(CIRCUITS)
    since: int = 1


_WORDS = GEOMETRIC_WORD, RANDOM_WORD
BLOCK_COLUMNS = {
    "stage": Column(str, 0),
    "round": Column(int, 0, MAX_LENGTH),
    "circuit": Column(int, min(CIRCUITS), max(CIRCUITS), since=3),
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
    "draw_scale": Column(float, 0, LONGEST_DRAW, optional=True, since=2),
    "draw_angle": Column(float, -1, 1, optional=True, since=2),
    "dark": Column(bool, 0, 1, since=2, before=False),
    "bright_outcome": Column(int, 0, 1, since=2, before=1),
    "word": Column(str, 0, since=3, before=""),
    "ion": Column(int, 0, MAX_IONS - 1, since=4, before=0),
    "mixture": Column(str, 0, since=4, before=""),
    "slot_time": Column(float, 0, optional=True, since=3),
    **dict.fromkeys(("key_low", "key_high", "first_word"), Column(int, 0, 2**32 - 1, since=3, before=0)),
}
SHOT_COLUMNS = {
    "photons": ShotColumn("photons", MAX_PHOTONS),
    "presence": ShotColumn("presence", MAX_PHOTONS),
    "lengths": ShotColumn("drawn_length", LONGEST_DRAW, (DRAWN_TRAIN, *_WORDS), since=2),
    "first_states": ShotColumn("first_state", 5, _WORDS, since=3),
    "last_states": ShotColumn("last_state", 5, _WORDS, since=3),
    "drawn_scales": ShotColumn("scale", 255, (RANDOM_WORD,), since=4),
}


def row_of(block: Block) -> dict[str, Any]:
    """A block's stored values by name, as a line of a checkpoint holds them."""
    own = {"circuit": block.circuit.kind, **block.circuit.row._asdict()}
    own["key_high"], own["key_low"] = divmod(block.word_key, 2**32)
    names = (*BLOCK_COLUMNS, *SHOT_COLUMNS)
    return {name: own[name] if name in own else getattr(block, name) for name in names}


def block_of(row: dict[str, Any]) -> Block:
    """The inverse of `row_of`. It uses `row` up."""
    circuit = _circuit(row.pop("circuit"), CircuitRow(*map(row.pop, CircuitRow._fields)))
    shelve, dark = row.pop("shelve"), row.pop("dark")
    return Block(
        preparation=Preparation.BRIGHT if not shelve else Preparation.DARK if dark else Preparation.USUAL,
        circuit=circuit,
        drawn_lengths=row.pop("lengths", None),
        word_key=row.pop("key_low") + (row.pop("key_high") << 32),
        **row,
    )


def kinds_before_schema_3(values: Mapping[str, Any]) -> Any:
    """Work out the column `circuit` for older files, which tell it only by the columns that are filled."""
    is_ramsey, is_drawn = (~np.isnan(np.array(values[name], float)) for name in ("ramsey_wait", "draw_scale"))
    return np.where(is_ramsey, RAMSEY_PAIR, np.where(is_drawn, DRAWN_TRAIN, TRAIN))


@lru_cache(maxsize=1024)
def _circuit(kind: int, row: CircuitRow) -> Circuit:
    return CIRCUITS[kind].from_row(row)
