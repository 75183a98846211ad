"""Circuits of one gate: a train of fixed or of drawn length, and a Ramsey pair."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError, require_count, require_number
from qsq_core.theory.bounds import Integers, witness_weights
from qsq_core.theory.circuits._circuit import DRAWN_TRAIN, RAMSEY_PAIR, TRAIN, Circuit, CircuitRow, Drawn

# The most gates or letters that a shot may draw. A drawn train has a table of this many numbers.
LONGEST_DRAW = 2**21 - 1


@dataclass(frozen=True)
class Train(Circuit):
    """`length` gates in a row, the same in every shot."""

    kind, is_train = TRAIN, True
    length: int

    @property
    def row(self) -> CircuitRow:
        return CircuitRow(self.length)

    @classmethod
    def from_row(cls, row: CircuitRow) -> "Train":
        return cls(row.length)


@dataclass(frozen=True)
class RamseyPair(Circuit):
    """Two gates with `wait` seconds of darkness between them. The second has the phase `phase`, in turns."""

    kind = RAMSEY_PAIR
    wait: float
    phase: float = 0.0

    @property
    def row(self) -> CircuitRow:
        return CircuitRow(2, ramsey_wait=self.wait, ramsey_phase=self.phase)

    @classmethod
    def from_row(cls, row: CircuitRow) -> "RamseyPair":
        return cls(require_number("ramsey_wait", row.ramsey_wait), row.ramsey_phase or 0.0)


@dataclass(frozen=True)
class DrawnTrain(Circuit):
    """Length n ≤ `longest` comes with probability |aₙ|/A, for the witness with ℓ = `scale`, Δ₀ = `angle`."""

    kind, is_train, is_drawn = DRAWN_TRAIN, True, True
    scale: float
    angle: float
    longest: int

    def __post_init__(self) -> None:
        require_count("the longest drawn length", self.longest, 3, LONGEST_DRAW)
        scale, angle = require_number("ℓ", self.scale), require_number("Δ₀", self.angle)
        if not 0.5 <= scale <= LONGEST_DRAW or abs(angle) > 1:
            raise InputError(f"no lengths can be drawn with ℓ = {self.scale} and Δ₀ = {self.angle} rad")

    @property
    def row(self) -> CircuitRow:
        return CircuitRow(self.longest, draw_scale=self.scale, draw_angle=self.angle)

    @classmethod
    def from_row(cls, row: CircuitRow) -> "DrawnTrain":
        return cls(require_number("ℓ", row.draw_scale), row.draw_angle or 0.0, row.length)

    @property
    def typical_gates(self) -> float:
        return min(int(self.scale), self.longest)

    @property
    def total_weight(self) -> float:
        """A = Σ|aₙ|."""
        return float(_tables(self)[0][-1])

    def draw(self, shots: int, rng: np.random.Generator) -> Drawn:
        cumulative = _tables(self)[0]
        return Drawn(np.searchsorted(cumulative, rng.random(shots) * cumulative[-1], side="right"))

    def right_outcomes(self, lengths: Integers, last_states: Integers | None = None) -> NDArray[np.bool_]:
        return _tables(self)[1][lengths]


@lru_cache(maxsize=16)
def _tables(train: DrawnTrain) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    weights = witness_weights(train.scale, train.angle, train.longest)
    return np.cumsum(np.abs(weights)), weights <= 0
