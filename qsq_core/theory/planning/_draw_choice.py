"""Which ℓ and Δ₀ the robust method should draw its next lengths by, and what they are expected to certify."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from qsq_core.theory.bounds import Array, omitted_weight, unseen_infidelity, wrong_rate_limit
from qsq_core.theory.circuits import LONGEST_DRAW, DrawnTrain
from qsq_core.theory.counts import TRIMMED_SHARES, Budget, Options, Shots
from qsq_core.theory.planning._belief import Belief, Models

# Lengths are cut off at this many times ℓ. The weight left out adds only 1e-5 to e.
_REACH = 12
_STEPS_PER_OCTAVE = 6
# Δ₀ is rounded to a multiple of this divided by ℓ, so that a run uses few different plans.
_ANGLE_STEP = 0.04
# The candidates for Δ₀, as shares of the estimated angle error. A Δ₀ other than 0 draws odd lengths, whose
# outcomes are noisy, so following only part of the error can give the better bound.
_SHRINKAGES = np.array([0.0, 0.6, 0.85, 1.0])
# Costs are added to the logarithm of the bound, and there is one for each trimmed share q. The first charges
# for setting more shots aside. The second charges for an overrun: ending with e above the q aimed for.
_SHARE_COSTS = (0.0, 1.0, 1.7)
_OVERRUN_COSTS = (0.22, 0.3, 3.0)
# The largest chance of an overrun that a plan may have. A run with a target can risk more, because it goes
# on until further shots have brought e down.
_RISK, _RISK_WITH_A_TARGET = 0.25, 0.5
# A share that the user has set leaves no larger one to fall back on, so an overrun costs the whole bound.
_OVERRUN_COST_AT_THE_LIMIT = 3.0
# A share beyond the user's is planned for only if the user's is overrun with more than this chance. The run
# then shows which share would have worked.
_HOPELESS = 0.8
# A run that mixes several ℓ certifies less than forecast, so a new ℓ must promise to gain this much.
_CHANGE_COST = 0.04
_LARGEST_DROP = 3
_MODELS = 64
# Gauss–Hermite nodes and weights, to average over the spread of the angle.
_NODES, _WEIGHTS = np.array([-math.sqrt(3), 0, math.sqrt(3)]), np.array([1, 4, 1]) / 6


@dataclass
class Past:
    """The drawn shots so far. `scales` counts them by ℓ, and `price` is the sum of their 1/A.

    `excess` is how many more were wrong than with a perfect qubit, so `excess`/`price` estimates e.
    """

    bet: float | None = None
    scales: Counter[float] = field(default_factory=Counter)
    wrong: int = 0
    excess: float = 0.0
    price: float = 0.0

    def add(self, draw: DrawnTrain, block: Shots) -> None:
        shots, wrong, weight = len(block.lengths), block.wrong, draw.total_weight
        self.scales[draw.scale] += shots
        self.wrong += wrong
        self.excess += wrong - shots * (0.5 - 1 / weight)
        self.price += shots / weight


@dataclass(frozen=True)
class DrawChoice:
    """`infidelity` is the expected bound under each model of the belief, for the trimmed `share`."""

    draw: DrawnTrain
    bet: float
    share: float
    infidelity: Array


def choose_draw(
    belief: Belief,
    past: Past,
    shots: int,
    time: float,
    budget: Budget,
    options: Options,
    scale: float | None = None,
) -> DrawChoice:
    """The best plan for `shots` more shots in `time` seconds. Given a `scale`, only Δ₀ is chosen.

    The count of wrong outcomes proves a limit e on the lost contrast, and the certified infidelity is about
    2e/3ℓ. Readout errors and the statistical margin add the same to e at any ℓ, so long trains dilute them.
    But the gate's own share of e grows with ℓ, and the bound collapses once e passes the trimmed share q.
    The best ℓ therefore brings e close to q without passing it.

    To find it, forecast e for each (ℓ, Δ₀) of a grid, under each model of the belief, counting the shots
    already taken. Then pick the plan and the q with the least mean logarithm of the bound, plus the costs
    listed above. The bet is the one that gives the tightest limit at the forecast rate of wrong outcomes.
    """
    delta, risk = 1 - options.confidence, _RISK_WITH_A_TARGET if options.target_fidelity else _RISK
    longest = min(budget.max_length - 1, LONGEST_DRAW)
    models = belief.models
    usual = past.scales.most_common(1)[0][0] if past.scales else 0.0
    if past.scales.total() > TRIMMED_SHARES[0] * shots:
        # Too many shots have been taken to trim them away. Their ℓ limits the bound, whatever follows.
        highest = min(longest / 4, 1.3 * usual)
    else:
        highest = longest / 4
    scales = np.array([scale]) if scale else _scales(models, highest, options)
    if options.trimmed_share and not options.target_fidelity and scales[-1] >= usual / _LARGEST_DROP:
        # The forecast is too kind to a mixture of very different ℓ, the more so the larger the share.
        scales = scales[scales >= usual / _LARGEST_DROP]
    scales, angles = (grid.ravel() for grid in np.meshgrid(scales, _SHRINKAGES * models.angle.mean()))
    angles = np.clip(np.round(angles * scales / _ANGLE_STEP) * _ANGLE_STEP / scales, -1, 1)
    future = np.clip(time / np.maximum(budget.shot_time + scales * budget.gate_time, 1e-300), 1, shots)
    total = past.scales.total() + future

    # From here on, rows are models and columns are plans. The symbols are those of docs/proofs.md.
    weight = _total_weight(scales, angles)
    lost = (
        1
        - _witness(belief, scales, angles)
        + omitted_weight(scales, np.minimum(_REACH * scales, longest)) / 2
    )
    rate = np.clip((past.wrong + future * (0.5 - (1 - lost) / weight)) / total, 1e-4, 0.5)
    price = (past.price + future / weight) / total
    evidence = -math.log(delta) / total
    margin = np.sqrt(2 * evidence * rate * (1 - rate)) + 2 / 3 * evidence * (1 - 2 * rate)
    if past.bet:
        margin = wrong_rate_limit(rate * total, total, past.bet, delta) - rate
    e = np.clip(((past.excess + future * lost / weight) / total + margin) / price, 1e-6, 0.95)
    scatter = np.sqrt(future * rate * (1 - rate)) / total / price

    plans = []
    for q, share_cost, overrun_cost in _shares(options):
        overrun = ndtr((e - q) / scatter).mean(axis=0)
        infidelity = unseen_infidelity(scales, angles) + _trimmed(e, q, past, scales, future)
        costs = (
            np.log(infidelity).mean(axis=0)
            + share_cost
            + _CHANGE_COST * (scales != usual)
            + overrun_cost * overrun
            + 100 * (overrun > risk) * overrun
        )
        plans.append((costs.min(), q if overrun.min() < 0.99 else 1.0, int(costs.argmin()), infidelity))
    _, share, pick, infidelity = min(plans, key=lambda plan: plan[:2])
    chosen, angle = float(scales[pick]), float(angles[pick])
    if angle == 0 and chosen * np.median(np.abs(models.angle)) > 0.2:
        # The angle is off, but its sign is unknown. A small Δ₀ draws odd lengths, which will show the sign.
        angle = math.copysign(3 * _ANGLE_STEP / chosen, models.angle.mean())
    likely, upper = (float(np.median(values[:, pick])) for values in (rate, rate + margin))
    return DrawChoice(
        draw=DrawnTrain(chosen, angle, min(int(_REACH * chosen) | 1, longest)),
        bet=math.log(min(upper, 0.99) / likely * (1 - likely) / (1 - min(upper, 0.99))),
        share=share,
        infidelity=infidelity[:, pick],
    )


def _shares(options: Options) -> list[tuple[float, float, float]]:
    """Each trimmed share that may be planned for, with its own cost and that of an overrun."""
    usual = zip(TRIMMED_SHARES, _SHARE_COSTS, _OVERRUN_COSTS, strict=True)
    if (limit := options.share_limit) is None:
        return list(usual)
    overrun_cost = _OVERRUN_COSTS[0] if options.target_fidelity else _OVERRUN_COST_AT_THE_LIMIT
    beyond = [(q, 100 * _HOPELESS + own, overrun) for q, own, overrun in usual if q > limit]
    return [(limit, 0.0, overrun_cost), *beyond]


def _trimmed(e: Array, q: float, past: Past, scales: Array, future: Array) -> Array:
    """Forecast the bound for a given e and q. At worst, all error lies in the shots with the shortest ℓ."""
    values = np.column_stack([*(np.full(len(scales), scale) for scale in past.scales), scales])
    weights = np.column_stack([*(np.full(len(scales), shots) for shots in past.scales.values()), future])
    # Lowering each ℓ by about 1 makes the approximation φ(r) ≈ 3r/(3r + 2/ℓ) hold for short ℓ too.
    values = 2 / np.expm1(2 / values)
    parts = np.array([1.2 * q, 1.6 * q, 0.25 + q, 1.0])[:, None, None]
    shortest = _mean_of_shortest(values, weights, parts)
    within = np.minimum(e, q)
    return (
        2 / 3 * (e / (1 - e) * (1 - within) * (parts - q) / (parts - within) / (1 - q) / shortest).max(axis=0)
    )


def _mean_of_shortest(scales: Array, shots: Array, parts: Array) -> Array:
    """The mean ℓ of each of these `parts` of the shots, shortest first. Each row of `scales` is one plan."""
    order = np.argsort(scales, axis=1)
    scales, weights = (np.take_along_axis(x, order, 1) for x in (scales, shots / shots.sum(1)[:, None]))
    return (scales * np.clip(parts - weights.cumsum(1) + weights, 0, weights)).sum(2)[:, None] / parts


def _scales(models: Models, highest: float, options: Options) -> Array:
    """A fixed grid of ℓ, around where the gate has lost a tenth of its contrast."""
    # A target is reached soonest with the ℓ at which it just fills the trimmed share.
    target, q = options.target_fidelity, options.share_limit
    anchor = 0.98 * 2 / 3 * q / (1 - q) / (1 - target) if target and q else 1.0
    typical = 1 / np.median(10 * models.decay + 4 * models.spread + models.angle.std())
    top = math.floor(_STEPS_PER_OCTAVE * math.log2(min(12 * typical, highest) / anchor))
    steps = np.arange(top - 6 * _STEPS_PER_OCTAVE, top + 1)
    return np.unique(np.maximum(anchor * 2.0 ** (steps / _STEPS_PER_OCTAVE), 1.0))


def _witness(belief: Belief, scales: Array, angles: Array) -> Array:
    """W for some of the belief's models (rows) and each plan: the series of docs/proofs.md, summed."""
    angle, decay, spread, contrast, _ = (values[:_MODELS, None] for values in belief.models)
    # Δ₀ lags behind a drifting angle by about 200 shots, which acts as a spread of √200 ≈ 14 steps.
    blur = np.hypot(spread, 14 * np.median(belief.walk))
    eigenvalue = 1j * np.exp(1j * (angle + blur * _NODES[:, None, None]) - decay)
    rho = np.exp(-1 / scales)
    series = (
        (1 - rho**2) * np.cos(angles) / (1 + 2 * rho * np.sin(angles) * eigenvalue + (rho * eigenvalue) ** 2)
    )
    return contrast / 2 * np.tensordot(_WEIGHTS, ((1 - eigenvalue**2) * series).real, 1)


def _total_weight(scale: ArrayLike, angle: ArrayLike) -> Array:
    """A for large ℓ: 2∫e⁻ᵗ(|cos xt| + |sin xt|)dt, with x = ℓΔ₀."""
    x = np.maximum(np.abs(np.multiply(scale, angle)), 1e-9)
    return 2 * (1 + x / np.tanh(np.pi / (4 * x))) / (1 + x**2)
