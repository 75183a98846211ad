"""Single shots in the order that they were taken, as the planners and the analyses get them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.theory.bounds import Integers
from qsq_core.theory.circuits import Circuit
from qsq_core.theory.counts._tallies import CountRecord, ideal_outcome


class Shots(NamedTuple):
    """Consecutive shots of one circuit, lost ones included. `ones` is outcome 1, and `time` Unix time.

    `last_states` has the ideal state of each random word before its closing pulses. `timing` has the seconds
    that a word's pulse and its whole slot take, where they are known.
    """

    circuit: Circuit
    lengths: Integers
    ones: NDArray[np.bool_]
    lost: NDArray[np.bool_]
    last_states: Integers | None = None
    round: int = 0
    time: float | None = None
    timing: tuple[float, float] | None = None
    ion: int = 0

    def count_record(self) -> CountRecord:
        """Count the wrong outcomes of a train of fixed length."""
        length, kept = self.circuit.most_gates, self.ones[~self.lost]
        wrong = int(np.count_nonzero(kept != ideal_outcome(length)))
        return CountRecord(length, len(kept), wrong, len(self.lost) - len(kept), self.time, self.round)

    @property
    def right_outcomes(self) -> NDArray[np.bool_]:
        return self.circuit.right_outcomes(self.lengths, self.last_states)

    @property
    def wrong(self) -> int:
        """Count the wrong drawn shots. A lost one is wrong, because loss can depend on the length."""
        return int(np.count_nonzero(self.lost | (self.ones != self.right_outcomes)))


def drawn_shots(blocks: Iterable[Shots], *, words: bool) -> list[Shots]:
    """Pick the blocks of random words, or those of trains whose lengths were drawn."""
    return [block for block in blocks if block.circuit.is_drawn and block.circuit.is_word == words]


def tally_ones(blocks: Iterable[Shots]) -> tuple[Integers, Integers, Integers]:
    """Each length that was played, its kept shots, and how many of those gave outcome 1."""
    kept = [2 * block.lengths[~block.lost] + block.ones[~block.lost] for block in blocks]
    codes, counts = np.unique(np.concatenate([np.zeros(0, np.int64), *kept]), return_counts=True)
    lengths, index = np.unique(codes // 2, return_inverse=True)
    shots, ones = (np.bincount(index, weights).astype(np.int64) for weights in (counts, counts * (codes % 2)))
    return lengths, shots, ones
