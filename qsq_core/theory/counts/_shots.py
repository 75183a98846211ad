"""Single shots in the order that they were taken, as the planners and the analyses get them."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError
from qsq_core.theory.bounds import Integers
from qsq_core.theory.circuits import Circuit
from qsq_core.theory.counts._tallies import CountRecord, ideal_outcome


class Shots(NamedTuple):
    """Consecutive shots of one circuit, lost ones included. `ones` is outcome 1, and `time` Unix time.

    A random word has its ideal states after the opening and before the closing in `first_states` and
    `last_states`, and the place of its scale in `scales`. Its letters follow from `word_key` and its number,
    which counts on from `first_word`. `timing` has the seconds that a word's pulse and its whole slot take,
    where they are known.
    """

    circuit: Circuit
    lengths: Integers
    ones: NDArray[np.bool_]
    lost: NDArray[np.bool_]
    last_states: Integers | None = None
    scales: Integers | None = None
    round: int = 0
    time: float | None = None
    timing: tuple[float, float] | None = None
    ion: int = 0
    word_key: int = 0
    first_word: int = 0
    first_states: Integers | None = None

    def count_record(self) -> CountRecord:
        """Count the wrong outcomes of a train of fixed length."""
        length, kept = self.circuit.most_gates, self.ones[~self.lost]
        wrong = int(np.count_nonzero(kept != ideal_outcome(length)))
        return CountRecord(length, len(kept), wrong, len(self.lost) - len(kept), self.time, self.round)

    @property
    def right_outcomes(self) -> NDArray[np.bool_]:
        return self.circuit.right_outcomes(self.lengths, self.last_states)

    @property
    def is_wrong(self) -> NDArray[np.bool_]:
        """Tell which drawn shots count as wrong. A lost one does, because loss can depend on the length."""
        return self.lost | (self.ones != self.right_outcomes) | self.circuit.overlong(self.lengths)

    @property
    def wrong(self) -> int:
        return int(np.count_nonzero(self.is_wrong))

    def by_scale(self, count: int) -> tuple[Integers, Integers]:
        """Count the random words of each of the `count` scales, and the wrong ones among them."""
        picks = np.zeros(len(self.lengths), np.int64) if self.scales is None else self.scales
        if picks.max(initial=0) >= count:
            raise InputError(f"a word is stored with scale {picks.max()}, and its block has only {count}")
        return np.bincount(picks, minlength=count), np.bincount(picks[self.is_wrong], minlength=count)


def drawn_shots(blocks: Iterable[Shots], *, words: bool) -> list[Shots]:
    """Pick the blocks of random words, or those of trains whose lengths were drawn."""
    return [block for block in blocks if block.circuit.is_drawn and block.circuit.is_word == words]


def join_alike(blocks: Iterable[Shots]) -> list[Shots]:
    """Join successive blocks of one ion that have the same circuit and round, which is quicker to count.

    The joined words' numbers need not follow on from `first_word`.
    """
    joined = []
    for _, group in groupby(blocks, lambda block: (block.circuit, block.round)):
        first, *_ = alike = list(group)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(block, name) for block in alike])
            for name, value in first._asdict().items()
            if isinstance(value, np.ndarray)
        }
        joined.append(first._replace(**arrays))
    return joined


def tally_ones(blocks: Iterable[Shots]) -> tuple[Integers, Integers, Integers]:
    """Each length that was played, its kept shots, and how many of those gave outcome 1."""
    kept = [2 * block.lengths[~block.lost] + block.ones[~block.lost] for block in blocks]
    codes, counts = np.unique(np.concatenate([np.zeros(0, np.int64), *kept]), return_counts=True)
    lengths, index = np.unique(codes // 2, return_inverse=True)
    shots, ones = (np.bincount(index, weights).astype(np.int64) for weights in (counts, counts * (codes % 2)))
    return lengths, shots, ones
