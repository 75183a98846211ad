"""Wrong outcomes against the length of random words, for the report and the applet. No bound uses this."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qsq_core.theory.certify import GateSet
from qsq_core.theory.counts import Shots, Tally, rate_variance

# Long words are rare, so the last bin is stretched until it holds this many, and this share of all.
_TAIL_SHOTS, _TAIL_SHARE = 30, 0.01


class LengthBin(NamedTuple):
    """The words of `shortest` to `longest` letters. `error` is the standard error of the share `rate`."""

    shortest: int
    longest: int
    mean_length: float
    shots: int
    rate: float
    error: float


class WrongByLength:
    """Counts the kept shots of random words, the pilot's included, and passes over all others."""

    def __init__(self, blocks: Iterable[Shots] = ()) -> None:
        self._counts = np.zeros((1, 2), np.int64)  # right and wrong outcomes, for each number of letters
        for block in blocks:
            self.add(block)

    def add(self, block: Shots) -> None:
        if block.last_states is not None:
            if (lacking := block.lengths.max(initial=0) + 1 - len(self._counts)) > 0:
                self._counts = np.pad(self._counts, ((0, lacking), (0, 0)))
            wrong = block.ones ^ block.last_states % 2
            np.add.at(self._counts, (block.lengths[~block.lost], wrong[~block.lost]), 1)

    def bins(self, most: int) -> list[LengthBin]:
        """Give at most this many bins, none empty. They widen with the length, as the words thin out."""
        shots, wrong = self._counts.sum(axis=1), self._counts[:, 1]
        tail = max(_TAIL_SHOTS, _TAIL_SHARE * shots.sum())
        reach = max(1, int(np.count_nonzero(np.cumsum(shots[::-1]) >= tail)))
        starts = np.unique(reach * np.arange(most) ** 2 // most**2)
        sums = [np.add.reduceat(values, starts) for values in (shots, wrong, shots * np.arange(len(shots)))]
        rows = np.array([starts, [*starts[1:] - 1, len(shots) - 1], *sums]).T.tolist()
        return [
            LengthBin(low, high, letters / count, count, bad / count, rate_variance(Tally(count, bad)) ** 0.5)
            for low, high, count, bad, letters in rows
            if count
        ]


def fitted_shares(gate_set: GateSet, lengths: Iterable[float]) -> list[float]:
    """The share of wrong outcomes that the certificate's estimates give at each length, if it has any."""
    if (found := gate_set.estimates) is None:
        return []
    contrast, kept = 1 - found.readout_error.value, max(0, 1 - 2 * found.error_per_letter.value)
    return [(1 - contrast * kept**length) / 2 for length in lengths]
