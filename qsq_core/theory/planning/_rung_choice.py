"""Which rung to measure next, and with how many shots: the first step of the cheapest ladder."""

import math
from dataclasses import dataclass

import numpy as np

from qsq_core.theory.bounds import Interval, real_floor, rung_bounds
from qsq_core.theory.certify import Knowledge
from qsq_core.theory.counts import Posterior, clopper_pearson
from qsq_core.theory.planning._forecast import Allowance, Array, Integers, Outlook

_SIZES = 9
_MIN_SHARE = 0.04
# What a rung's share of δ costs the last round, as a share of its shots.
_ROUND_COST = 0.01
# No rung may leave the modulus without shots.
_MAX_USE = 0.7


@dataclass(frozen=True)
class RungChoice:
    """`shots` at each length of rung j, for `share` of δ. ε₀ is measured again only if `with_zero`."""

    j: int
    shots: int
    with_zero: bool
    share: float


@dataclass(frozen=True)
class _Candidates:
    """One element per rung and size. `used` is the share of the allowance; `low` and `high` its box."""

    j: Integers
    shots: Integers
    with_zero: Array
    used: Array
    low: Array
    high: Array

    def choice(self, index: int) -> RungChoice:
        share = max(float(self.used[index]), _MIN_SHARE)
        return RungChoice(int(self.j[index]), int(self.shots[index]), bool(self.with_zero[index]), share)


def best_rung(
    belief: Posterior,
    known: Knowledge,
    zero: tuple[Interval, int],
    outlook: Outlook,
    left: Allowance,
    price: float,
    max_length: int,
) -> RungChoice | None:
    """None if no rung is worth its shots.

    `zero` is the interval for ε₀ and the shots per length behind it. `price` is the cost of using up all of
    `left`, at the rate at which its first shots are missed in the last round.
    """
    rungs = _candidates(belief, zero, left, max_length)
    if not len(j := rungs.j):
        return None
    likely_modulus = math.exp(-1.25 * np.quantile(belief.decay, 0.9))
    angle, radius = rung_bounds(rungs.low, rungs.high, real_floor(likely_modulus, j))
    turns = 2 * math.pi * np.round(j * np.median(belief.angle_error) / math.pi)
    phase_error = (turns + angle) / (2 * j)
    # A forecast that only just passes the modulus bound's conditions would fail half the time.
    moduli = np.maximum(known.modulus, (0.8 * radius) ** (1 / (2 * j)))
    own_cost = price * (_ROUND_COST - np.log1p(-0.9 * rungs.used) / 0.9)

    def ladder_costs(modulus: float) -> Array:
        """The cost of the cheapest ladder that starts with each rung, if |λ| ≥ `modulus` is certified."""
        first_angle, _ = rung_bounds(rungs.low, rungs.high, real_floor(modulus, j))
        # The widest earlier window that still singles out this branch, with room for bad luck.
        window = (turns + 2 * math.pi - np.minimum(1.3 * first_angle, math.pi / 2)) / (2 * j)
        reached = (turns + 1.1 * first_angle) / (2 * j)
        costs = own_cost + outlook.cost(1 - np.maximum(moduli, modulus), phase_error)
        for rung in np.unique(j)[::-1]:
            here = j == rung
            onward = np.where((j > rung) & (reached[here, None] < window), costs, np.inf).min(axis=1)
            costs[here] = np.minimum(costs[here], own_cost[here] + onward)
        return np.where((known.phase_error < window) & (phase_error < known.phase_error), costs, np.inf)

    def standing(modulus: float) -> float:
        return float(outlook.cost(np.array([1 - modulus]), np.array([known.phase_error]))[0])

    costs = ladder_costs(known.modulus)
    pick = int(np.argmin(costs))
    # A rung that is out of the ladder's reach still bounds the modulus, and that sharpens the other rungs.
    aside = int(np.argmin(own_cost + outlook.cost(1 - moduli, np.zeros(len(j)))))
    after_aside = min(ladder_costs(moduli[aside]).min(), standing(moduli[aside]))
    if own_cost[aside] + after_aside < min(costs[pick], standing(known.modulus)):
        return rungs.choice(aside)
    return rungs.choice(pick) if costs[pick] < standing(known.modulus) else None


def _candidates(
    belief: Posterior, zero: tuple[Interval, int], left: Allowance, max_length: int
) -> _Candidates:
    """The affordable rungs whose four ε are expected to come out below 1."""
    odd = _odd_values(belief, max_length)
    affordable = np.maximum(left.shots_at(4 * odd + 1), 1e-9)
    sizes = np.geomspace(10 + affordable // 1000, np.maximum(10, affordable // 10), _SIZES, axis=1)
    signal = belief.signal((2 * odd[:, None] * np.arange(4)).ravel()).reshape(-1, len(odd), 4)
    mean, spread = (np.repeat(values, _SIZES, axis=0) for values in (signal.mean(0), signal.std(0)))
    j, shots = np.repeat(odd, _SIZES), np.round(sizes).astype(np.int64).ravel()
    with_zero = (shots > 2 * zero[1]) | (j == 1)
    used = shots * np.where(j == 1, 5, 6 + 2 * with_zero) / np.repeat(affordable, _SIZES)

    pair_shots = 2 * shots[:, None]
    per_end = (np.clip(used, _MIN_SHARE, 1) * left.delta / (6 + 2 * with_zero))[:, None]
    low, high = clopper_pearson(np.clip((1 - mean) / 2, 0, 1) * pair_shots, pair_shots, per_end, per_end)
    low, high = np.maximum(2 * low - spread / 2, 0), 2 * high + spread / 2
    low[~with_zero, 0], high[~with_zero, 0] = zero[0]
    keep = (high < 1).all(axis=1) & (used <= _MAX_USE)
    return _Candidates(j[keep], shots[keep], with_zero[keep], used[keep], low[keep], high[keep])


def _odd_values(belief: Posterior, max_length: int) -> Integers:
    """Odd j with 6j + 2 ≤ `max_length`: before the signal's first zero, or on its full periods."""
    angle = float(np.median(belief.angle_error))
    top = min((max_length - 2) / 6, 0.5 / float(np.median(belief.decay)))
    early = np.geomspace(1, max(1.0, min(top, 0.3 / angle)), 36)
    periods = math.pi / angle * np.array([1, 2, 3, 5, 8, 13])
    odd = 2 * np.round((np.append(early, periods[periods <= top]) - 1) / 2).astype(np.int64) + 1
    return np.unique(odd[6 * odd + 2 <= max_length])
