"""Photon histograms of bounded size, for display."""

from collections import Counter
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MAX_BINS = 64


class Histogram(TypedDict):
    """`shots[k]` shots gave from `first` + k·`width` photons up to, but not including, `width` more."""

    first: int
    width: int
    shots: list[int]


class PhotonTally:
    """How many shots gave each photon count. Its size does not depend on how large a count is."""

    def __init__(self, photons: NDArray[np.integer] | None = None) -> None:
        self._shots: Counter[int] = Counter()
        if photons is not None:
            self.add(photons)

    @property
    def shots(self) -> int:
        return self._shots.total()

    def add(self, photons: NDArray[np.integer]) -> None:
        self._shots.update(photons.tolist())

    def below(self, thresholds: ArrayLike) -> NDArray[np.integer]:
        """How many shots gave fewer photons than each threshold."""
        counts = sorted(self._shots)
        return np.cumsum([0, *map(self._shots.__getitem__, counts)])[np.searchsorted(counts, thresholds)]

    def separating_threshold(self, bright: "PhotonTally") -> int:
        """The threshold that best parts these dark shots from `bright`, by counting alone."""
        candidates = np.array(sorted(self._shots)) + 1
        return int(
            candidates[
                np.argmin(bright.below(candidates) / bright.shots - self.below(candidates) / self.shots)
            ]
        )

    def binned(self) -> Histogram:
        first, last = min(self._shots, default=0), max(self._shots, default=-1)
        width = max(last - first, 0) // _MAX_BINS + 1
        shots = [0] * ((last - first) // width + 1)
        for photons, count in self._shots.items():
            shots[(photons - first) // width] += count
        return Histogram(first=first, width=width, shots=shots)
