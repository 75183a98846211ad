"""Shots that each draw their own length, as the methods that allow for drift take them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError, require_count, require_number
from qsq_core.theory.bounds import Integers, witness_weights
from qsq_core.theory.counts._tallies import CountRecord, ideal_outcome
from qsq_core.theory.words import Germ, WordDraw

# Each plan has a table of this many numbers at most.
LONGEST_DRAW = 2**21 - 1


@dataclass(frozen=True)
class Draw:
    """Length n ≤ `longest` comes with probability |aₙ|/A, for the witness with ℓ = `scale`, Δ₀ = `angle`."""

    scale: float
    angle: float
    longest: int

    def __post_init__(self) -> None:
        require_count("the longest drawn length", self.longest, 3, LONGEST_DRAW)
        if (
            not 0.5 <= require_number("ℓ", self.scale) <= LONGEST_DRAW
            or abs(require_number("Δ₀", self.angle)) > 1
        ):
            raise InputError(f"no lengths can be drawn with ℓ = {self.scale} and Δ₀ = {self.angle} rad")

    @property
    def total_weight(self) -> float:
        """A = Σ|aₙ|."""
        return float(_tables(self)[0][-1])

    def lengths(self, shots: int, rng: np.random.Generator) -> Integers:
        cumulative = _tables(self)[0]
        return np.searchsorted(cumulative, rng.random(shots) * cumulative[-1], side="right")

    def right_outcomes(self, lengths: Integers) -> NDArray[np.bool_]:
        return _tables(self)[1][lengths]


@lru_cache(maxsize=16)
def _tables(draw: Draw) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    weights = witness_weights(draw.scale, draw.angle, draw.longest)
    return np.cumsum(np.abs(weights)), weights <= 0


class Shots(NamedTuple):
    """Consecutive shots, one element each, lost ones included. `ones` is outcome 1, and `time` Unix time.

    Trains of drawn length have a `draw`, and words have `words`. Trains of fixed length have neither.
    `lengths` counts a train's gates, a random word's letters or a germ's repeats. A random word has its ideal
    states, after the opening and before the closing pulses, in `first_states` and `last_states`.
    `timing` has the seconds that a word's pulse and its whole slot take, where they are known.
    """

    lengths: Integers
    ones: NDArray[np.bool_]
    lost: NDArray[np.bool_]
    round: int = 0
    draw: Draw | None = None
    time: float | None = None
    words: WordDraw | Germ | None = None
    first_states: Integers | None = None
    last_states: Integers | None = None
    timing: tuple[float, float] | None = None

    def count_record(self) -> CountRecord:
        """Of a block with one length."""
        length, kept = int(self.lengths[0]), self.ones[~self.lost]
        wrong = int(np.count_nonzero(kept != ideal_outcome(length)))
        return CountRecord(length, len(kept), wrong, len(self.lost) - len(kept), self.time, self.round)

    @property
    def wrong(self) -> int:
        """Of drawn shots. A lost one is wrong, because whether it is lost can depend on its length."""
        if self.last_states is not None:
            right = self.last_states % 2 == 1
        else:
            assert self.draw is not None
            right = self.draw.right_outcomes(self.lengths)
        return int(np.count_nonzero(self.lost | (self.ones != right)))


def tally_ones(blocks: Iterable[Shots]) -> tuple[Integers, Integers, Integers]:
    """Each length that was played, its kept shots, and how many of those gave outcome 1."""
    kept = [2 * block.lengths[~block.lost] + block.ones[~block.lost] for block in blocks]
    codes, counts = np.unique(np.concatenate([np.zeros(0, np.int64), *kept]), return_counts=True)
    lengths, index = np.unique(codes // 2, return_inverse=True)
    shots, ones = (np.bincount(index, weights).astype(np.int64) for weights in (counts, counts * (codes % 2)))
    return lengths, shots, ones
