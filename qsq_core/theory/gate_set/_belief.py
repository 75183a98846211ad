"""What the planner believes of one ion, from its words so far. No bound uses this."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds import Array

# A model is dropped once its log-likelihood is this far below the best, which makes later steps quicker.
_RULED_OUT = 40
# The prior leans towards worse gates and readout by this power, lest luck make the words too long.
_CAUTION = 0.3


def wrong_rate(loss: ArrayLike, error: ArrayLike, scale: ArrayLike) -> Array:
    """Give the share of wrong words at a scale ℓ, for a lost contrast and the error of a letter."""
    return (1 - np.subtract(1, loss) * np.exp(-2 * np.multiply(error, scale))) / 2


class WordBelief:
    """A grid of models of `wrong_rate`, each with its log-likelihood."""

    def __init__(self) -> None:
        self._losses, self._errors = _grid()
        self._fits = _CAUTION * np.log(self._errors * self._losses)

    def observe(self, scales: ArrayLike, shots: ArrayLike, wrong: ArrayLike) -> None:
        rates = wrong_rate(self._losses[:, None], self._errors[:, None], scales)
        fits = self._fits + np.log(rates) @ wrong + np.log1p(-rates) @ np.subtract(shots, wrong)
        kept = fits > fits.max() - _RULED_OUT
        self._losses, self._errors = self._losses[kept], self._errors[kept]
        self._fits = fits[kept] - fits.max()

    def sample(self, size: int) -> tuple[Array, Array]:
        """Give the losses and the errors of some models, evenly spaced by weight, in order of their error."""
        weights = np.cumsum(np.exp(self._fits))
        picks = np.searchsorted(weights, (np.arange(size) + 0.5) / size * weights[-1])
        return self._losses[picks], self._errors[picks]

    def chance_below(self, loss: float, error: float) -> float:
        return float(np.average((self._losses < loss) & (self._errors < error), weights=np.exp(self._fits)))

    @property
    def error(self) -> float:
        """The median error of a letter."""
        return float(self.sample(1)[1][0])


@cache
def _grid() -> tuple[Array, Array]:
    losses, errors = np.meshgrid(np.linspace(0.03, 0.9999, 64) ** 2, np.geomspace(1e-8, 0.5, 360))
    return losses.ravel(), errors.ravel()
