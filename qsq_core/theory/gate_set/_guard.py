"""Watches that a run stays within its trimmed share, and shortens its words if not. No bound uses this.

The pilot may have been lucky, or the gates may have grown worse since. Shorter words loosen the bound a
little, where an overrun would cost all of it.
"""

from collections.abc import Sequence

import numpy as np

from qsq_core.theory.bounds import WORST_LETTER_INFIDELITY, Array, staked_limit, word_deficit
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.counts import SMALL_SHARES, TRIMMED_SHARES, Bet, Options, Shots
from qsq_core.theory.gate_set._belief import WordBelief, wrong_rate

# The factors by which the scales may be shortened at one time.
_FACTORS = (1, 0.8, 0.65, 0.5, 0.35, 0.25, 0.15)
# The counts get this many standard deviations of doubt, so that a little bad luck shortens nothing.
_DOUBT = 1.5
# Once words must be shortened, they are made to fit into this part of the share, so that once is enough.
_ROOM = 0.95


class Guard:
    """Follows one ion. `shots` is how many words the round will have."""

    def __init__(
        self, bets: Sequence[Bet], belief: WordBelief, draw: WordDraw, shots: float, options: Options
    ) -> None:
        self._options, self._shots = options, shots
        self._stakes = np.array([bet.stakes for bet in bets])
        self._deltas = (1 - options.confidence) * np.array([bet.share for bet in bets])
        (self._loss,), (error,) = belief.sample(1)
        self._taken, self._staked, self._psi = 0, np.zeros(len(bets)), np.zeros(len(bets))
        # The shots and the wrong ones at each scale, since the scales last changed.
        self._draw, self._counts = draw, np.zeros((2, len(draw.scales)))
        planned = self._needed_share(wrong_rate(self._loss, error, draw.scales), 1)
        shares = (*SMALL_SHARES, *TRIMMED_SHARES)
        self._shares = [q for q in shares if q >= max(planned, options.trimmed_share or TRIMMED_SHARES[0])]

    def add(self, block: Shots, draw: WordDraw) -> None:
        if draw != self._draw:
            self._draw, self._counts = draw, 0 * self._counts
        counts = np.array(block.by_scale(len(draw.scales)))
        self._counts += counts
        self._taken += len(block.lengths)
        self._staked += self._stakes @ counts[1]
        self._psi += len(block.lengths) * self._ruined(1)

    def factor(self) -> float:
        """Give the factor for the scales that keeps the run within the least share that it can still meet."""
        shots, wrong = self._counts
        rates = np.clip((wrong - _DOUBT * np.sqrt(wrong)) / np.maximum(shots, 1), 0, 0.499)
        # The gates' part of the lost contrast, as an exponent, which shorter words reduce in proportion.
        decay = np.maximum(np.log((1 - self._loss) / (1 - 2 * rates)), 0)
        needed = {
            f: self._needed_share((1 - (1 - 2 * rates) * np.exp((1 - f) * decay)) / 2, f) for f in _FACTORS
        }
        fits = (f for q in self._shares for f in _FACTORS if needed[f] <= (q if f == 1 else _ROOM * q))
        return next(fits, 1)

    def _needed_share(self, rates: Array, factor: float) -> float:
        """Forecast the share of the shots that the final count will not prove to be sound."""
        left = max(self._shots - self._taken, 0)
        staked, shots = self._staked + left * self._stakes @ (rates * self._draw.chances), self._taken + left
        limits = staked_limit(staked, shots, self._deltas) / self._options.own_readout
        return float(np.min(limits * shots / np.maximum(self._psi + left * self._ruined(factor), 1e-12)))

    def _ruined(self, factor: float) -> Array:
        """Give each bet's ψ for a ruined shot."""
        scales = np.multiply(factor, self._draw.scales)
        deficits = word_deficit(WORST_LETTER_INFIDELITY, scales, self._options.kappa)
        return -np.expm1(-self._stakes) @ (deficits * self._draw.chances) / 2
