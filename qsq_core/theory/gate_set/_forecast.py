"""Which scales to play and what to stake on them, by a forecast of what each choice would certify.

Long words dilute the readout error and the statistical margin. But their wrong outcomes could also be those
of a few ruined shots, and short words must rule that out. No bound uses the forecast.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qsq_core.theory.bounds import WORST_LETTER_INFIDELITY, Array, staked_limit, word_deficit
from qsq_core.theory.counts import TRIMMED_SHARES, Options
from qsq_core.theory.gate_set._belief import WordBelief, wrong_rate
from qsq_core.theory.gate_set._score import WORTH_A_LARGER_SHARE

# A forecast is averaged over so many pairs of a model and of luck. Fewer would miss a rare overrun.
_SAMPLES = 48
# Of many ions, so many are forecast: the best, the worst, and some between.
_FORECAST_IONS = 4
# The ratios of neighbouring scales that are tried, and of a scale's chance to that of the next longer one.
_RATIOS, _FALLS = (2.2, 3.2), (0.5, 0.9)
# The longest scale is tried where the gates lose these multiples of the trimmed share of their contrast.
_DEPTHS = np.geomspace(0.25, 2.2, 9)
# Gates that are assumed steady are best measured where they lose about this much contrast.
_STEADY_DEPTH = 0.6
# The caps τ of the forecast, as powers of the ratio between the worst infidelity and the true one.
_CAP_STEPS = np.linspace(0, 1, 36) ** 1.6
# A share beyond the one that the user allows is planned for only if it is this many times tighter. The bound
# for steady gates alone needs the second factor.
_WORTH_BREAKING_THE_LIMIT, _WORTH_ASSUMING_STEADY = 6.0, 12.0
_LARGEST_STAKE = 3.0


class Mixture(NamedTuple):
    """Scales from the shortest to the longest, and their chances."""

    scales: Array
    chances: Array


def stakes_for(mixture: Mixture, models: tuple[Array, Array], shots: float, delta: float) -> Array:
    """Give one ion's bets, which share its δ equally. Row k stakes on the k + 1 shortest scales."""
    rates = wrong_rate(models[0][:, None], models[1][:, None], mixture.scales).mean(axis=0)
    # A wrong word says the more about the gates, the less of its scale's rate is the readout's.
    telling = np.maximum(1 - models[0].mean() / 2 / rates, 1e-3)
    weights = np.tril(np.tile(telling, (len(rates), 1)))
    variances = shots * weights**2 @ (mixture.chances * rates * (1 - mixture.chances * rates))
    sizes = np.sqrt(2 * math.log(len(rates) / delta) / variances)
    return np.minimum(weights * sizes[:, None], _LARGEST_STAKE)


def models_of(belief: WordBelief) -> tuple[Array, Array]:
    return belief.sample(_SAMPLES)


def choose_mixture(
    beliefs: Sequence[WordBelief], options: Options, affordable: Callable[[Mixture], float], longest: float
) -> Mixture:
    """Pick the mixture with the least mean logarithm of the bounds. The worst ion counts for half of that."""
    ranked = sorted(beliefs, key=lambda belief: belief.error)
    places = np.unique(np.linspace(0, len(ranked) - 1, _FORECAST_IONS).round().astype(int))
    ions = [models_of(ranked[place]) for place in places]
    typical = ranked[(len(ranked) - 1) // 2].error
    luck = np.random.default_rng(0).standard_normal((_SAMPLES // 2, 16))
    luck = np.vstack([luck, -luck])

    mixtures = list(_candidates(typical, ranked[-1].error, options, longest))
    costs = []
    for mixture in mixtures:
        shots = max(affordable(mixture), 1)
        of_ions = np.mean([_forecast(mixture, ion, luck, shots, options) for ion in ions], axis=1)
        costs.append(of_ions.mean() + of_ions.max())
    return mixtures[np.argmin(costs)]


def _candidates(typical: float, worst: float, options: Options, longest: float) -> Iterator[Mixture]:
    shares = [options.trimmed_share] if options.trimmed_share else TRIMMED_SHARES
    depths = np.unique(np.round(3 * np.log2([*np.outer(shares, _DEPTHS).ravel(), _STEADY_DEPTH]))) / 3
    for top in np.unique(np.clip(2**depths / (2 * typical), 1, longest)):
        yield Mixture(np.array([top]), np.ones(1))
        for ratio in _RATIOS:
            # An ion that is worse than most needs shorter scales.
            most = 3 + min(round(math.log(worst / typical, ratio)), 4)
            for count in range(max(2, most - 2), most + 1):
                steps = np.arange(count)[::-1]
                for fall in _FALLS if top / ratio ** (count - 1) >= 1 else ():
                    yield Mixture(top / ratio**steps, fall**steps / np.sum(fall**steps))


def _forecast(
    mixture: Mixture, models: tuple[Array, Array], luck: Array, shots: float, options: Options
) -> Array:
    """Give each sample's logarithm of certified ÷ true error, with a charge for setting more shots aside."""
    (scales, chances), (losses, errors) = mixture, models
    delta = (1 - options.confidence) / options.ions
    stakes = stakes_for(mixture, models, shots, delta)
    expected = shots * chances * wrong_rate(losses[:, None], errors[:, None], scales)
    wrong = np.maximum(expected + luck[:, : len(scales)] * np.sqrt(expected), 0)
    limits = staked_limit(wrong @ stakes.T, shots, delta / len(scales)) / options.own_readout

    least = errors[0] / 2
    caps = least * (WORST_LETTER_INFIDELITY / least) ** _CAP_STEPS
    psi = word_deficit(caps[:, None], scales, options.kappa) @ (chances * -np.expm1(-stakes)).T / 2
    # The share of the shots that could have each cap as their error. Rows are samples.
    above = (limits[:, None] / psi).min(axis=2)
    steady = np.where(above < 1, caps * above, WORST_LETTER_INFIDELITY).min(axis=1)
    best = steady * _WORTH_ASSUMING_STEADY
    first = options.trimmed_share or TRIMMED_SHARES[0]
    charge = _WORTH_BREAKING_THE_LIMIT if options.trimmed_share else WORTH_A_LARGER_SHARE
    for step, share in enumerate([first, *(share for share in TRIMMED_SHARES if share > first)]):
        trimmed = np.where(above < 1, caps * (above - share) / (1 - share), 0).max(axis=1)
        best = np.minimum(best, np.maximum(trimmed, steady) * (charge * math.sqrt(step) or 1))
    return np.log(best / errors)
