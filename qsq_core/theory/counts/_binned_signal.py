"""The signal εₙ of shots that each have their own length, in bins of n. For display; no bound uses it."""

import math
from collections.abc import Iterable

import numpy as np

from qsq_core.theory.counts._shots import Shots
from qsq_core.theory.counts._tallies import SignalPoint, Tally, rate_variance

_BINS_PER_OCTAVE = 2
_BINS = 32 * _BINS_PER_OCTAVE
_MIN_SHOTS = 8


class BinnedSignal:
    """Only even lengths count. Each bin adds the wrong shares at n = 4k and 4k + 2, as εₙ does."""

    def __init__(self, blocks: Iterable[Shots] = ()) -> None:
        # Shots, wrong outcomes and summed lengths, for each bin and ideal outcome.
        self._sums = np.zeros((3, _BINS, 2), np.int64)
        for block in blocks:
            self.add(block)

    def add(self, block: Shots) -> None:
        used = ~block.lost & (block.lengths % 2 == 0)
        lengths = block.lengths[used]
        bins, ideal = (_BINS_PER_OCTAVE * np.log2(1 + lengths // 4)).astype(int), lengths // 2 % 2
        for sums, values in zip(self._sums, (1, block.ones[used] != ideal, lengths), strict=True):
            np.add.at(sums, (bins, ideal), values)

    def points(self) -> list[SignalPoint]:
        points = []
        for shots, wrong, lengths in self._sums.transpose(1, 0, 2).tolist():
            if min(shots) >= _MIN_SHOTS:
                halves = list(map(Tally, shots, wrong))
                error = math.sqrt(sum(map(rate_variance, halves)))
                length = round((lengths[0] / shots[0] + lengths[1] / shots[1]) / 2 - 1)
                points.append(SignalPoint(length, sum(half.rate for half in halves), error))
        return points
