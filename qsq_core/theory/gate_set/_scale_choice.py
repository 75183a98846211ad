"""How long the next words should be, by a forecast of what each length would certify. No bound uses this."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qsq_core.theory.bounds import WORST_LETTER_INFIDELITY, Array, Integers, wrong_rate_limit
from qsq_core.theory.gate_set._score import WordScore
from qsq_core.theory.planning import mean_of_shortest

# A forecast is averaged over these many standard deviations of luck.
_LUCK = np.linspace(-2, 3.5, 23)
_LUCK_WEIGHTS = np.exp(-(_LUCK**2) / 2) / np.exp(-(_LUCK**2) / 2).sum()
# At the start of a run, the forecast allows for only this share of the uncertainty, because later batches can
# make up for bad luck. The share grows to 1 as the shots run out.
_EARLY_CAUTION = 0.4
# A forecast counts as an overrun if its logarithm is this far above that of the best plan.
_OVERRUN = 0.4
# An ℓ that is new to the run must promise to lower the logarithm of the bound by this much.
_CHANGE_COST = 0.002


class DecayBelief:
    """A grid of models. Words of mean length ℓ are wrong at the rate (1 − (1 − loss)/(1 + ℓ·decay))/2.

    The loss is the summed error of preparation and readout. The decay is about twice a letter's infidelity.
    """

    def __init__(self) -> None:
        grids = np.meshgrid(np.geomspace(1e-3, 1, 32), np.geomspace(1e-8, 1, 480))
        self._losses, self._decays = (grid.ravel() for grid in grids)
        # The prior leans towards worse gates, so that a few lucky shots do not lead to very long words.
        self._fits = 0.3 * np.log(self._decays)

    def observe(self, scale: float, shots: float, wrong: float) -> None:
        rates = _wrong_rate(self._losses, self._decays, scale)
        fits = self._fits + wrong * np.log(rates) + (shots - wrong) * np.log1p(-rates)
        # Dropping the models that are ruled out makes every later step quicker.
        kept = fits > fits.max() - 150
        self._losses, self._decays, self._fits = (
            self._losses[kept],
            self._decays[kept],
            fits[kept] - fits.max(),
        )

    def decay(self) -> float:
        """The median."""
        return float(self._decays[self._sample(1)[0]])

    def _sample(self, size: int) -> Integers:
        """Models in order of their decay, evenly spaced by their weights."""
        weights = np.cumsum(np.exp(self._fits))
        return np.searchsorted(weights, (np.arange(size) + 0.5) / size * weights[-1])

    def doubt(self, scale: float) -> float:
        """The standard deviation of the wrong rate at this ℓ, as a share of what the gates add to it."""
        mean, deviation = self.rates(np.array([0, scale]))
        return float(deviation[1] / (mean[1] - mean[0]))

    def rates(self, scales: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the wrong rate, at each ℓ."""
        picks = self._sample(200)
        rates = _wrong_rate(self._losses[picks], self._decays[picks], scales[:, None])
        return rates.mean(axis=1), rates.std(axis=1)


def _wrong_rate(loss: Array, decay: Array, scale: Array | float) -> Array:
    return (1 - (1 - loss) / (1 + scale * decay)) / 2


class ScaleChoice(NamedTuple):
    """An ℓ, the best bet for it, and the infidelity that it is expected to certify."""

    scale: float
    bet: float
    infidelity: float


def choose_scale(
    belief: DecayBelief, score: WordScore, scales: Array, shots: Array, share: float, overrun_cost: float
) -> ScaleChoice:
    """The best of `scales` to go on with, each for its number of further `shots`.

    Longer words dilute the readout error and the statistical margin. But they also raise e, and the bound
    collapses once e(1 + κ/ℓ) overruns the trimmed `share`. So forecast the bound for good and bad luck, and
    take the ℓ with the least mean logarithm. An overrun adds `overrun_cost` to it.
    """
    mean, doubt = belief.rates(scales)
    total = score.shots + shots
    rate = (score.wrong + shots * mean) / total
    scatter = np.sqrt(shots * mean * (1 - mean) + (shots * doubt) ** 2) / total
    scatter *= _EARLY_CAUTION + (1 - _EARLY_CAUTION) * score.shots / total
    bets = np.minimum(np.sqrt(-2 * math.log(score.delta) / (total * rate * (1 - rate))), 3)
    wrong = total * np.maximum(rate + _LUCK[:, None] * scatter, 0)
    e = 2 * wrong_rate_limit(wrong, total, score.bet if score.shots else bets, score.delta)

    past = {plan.scale: count for plan, count in score.plans.items()}
    bounds = _forecast(e, share, score.alphabet.kappa, past, scales, shots)
    logs = np.log(bounds)
    usual = (_LUCK_WEIGHTS @ logs).min()
    costs = _LUCK_WEIGHTS @ np.where(logs > usual + _OVERRUN, usual + overrun_cost, logs)
    costs += _CHANGE_COST * ~np.isin(scales, list(past))
    pick = int(costs.argmin())
    return ScaleChoice(float(scales[pick]), float(bets[pick]), math.exp(costs[pick]))


def _forecast(
    e: Array, share: float, kappa: float, past: Mapping[float, int], scales: Array, shots: Array
) -> Array:
    """About what each e will certify. At worst, all the error lies in some part of the shots with short ℓ."""
    parts = np.array([1.05 * share, 1.2 * share, 1.5 * share, 0.2 + share, 0.5 + share / 2, 1])[:, None, None]
    lengths = np.column_stack([np.tile(list(past), (len(scales), 1)), scales])
    counts = np.column_stack([np.tile(list(past.values()), (len(scales), 1)), shots])
    scale = mean_of_shortest(lengths, counts, parts)
    # Each shot of that part has the infidelity at which part·φ(r) = e.
    infidelity = e / (2 * np.maximum(parts * scale - e * (scale + kappa), 1e-9))
    return ((parts - share) / (1 - share) * np.minimum(infidelity, WORST_LETTER_INFIDELITY)).max(axis=0)
