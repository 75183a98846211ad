"""Exact confidence intervals for pₙ and εₙ, and the boxes made of them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc, betaincinv

from qsq_core.theory.bounds import Box, Comb, Interval, comb_lengths
from qsq_core.theory.counts._rounds import Round
from qsq_core.theory.counts._tallies import Tally, epsilon_estimates

# Past this ratio of the two shot numbers, adding two intervals is about as tight as pooling them.
_POOLING_RATIO = 1.01


def clopper_pearson(
    wrong: ArrayLike, shots: ArrayLike, delta_low: ArrayLike, delta_high: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Exact binomial limits: p is below the first with probability ≤ `delta_low`, and likewise above."""
    errors = np.asarray(wrong, float)
    right = np.asarray(shots, float) - errors
    return _lower_limit(errors, right, delta_low), 1 - _lower_limit(right, errors, delta_high)


def _lower_limit(hits: ArrayLike, misses: ArrayLike, delta: ArrayLike) -> NDArray[np.float64]:
    a, b = np.maximum(hits, 1e-9), np.add(misses, 1)
    limit = np.where(np.greater(hits, 0), betaincinv(a, b, delta), 0.0)
    # SciPy's inverse can be far off from 10⁸ shots on, so it is held to the forward function.
    wrong = np.greater(hits, 0) & ~np.isclose(betainc(a, b, limit), delta, rtol=1e-6, atol=0)
    if not wrong.any():
        return limit
    a, b, delta = (np.broadcast_to(values, wrong.shape)[wrong] for values in (a, b, delta))
    low, high = np.zeros(len(a)), np.ones(len(a))
    for _ in range(80):
        middle = (low + high) / 2
        safe = betainc(a, b, middle) < delta
        low, high = np.where(safe, middle, low), np.where(safe, high, middle)
    limit[wrong] = low
    return limit


def summed_interval(first: Tally, second: Tally, delta_low: float, delta_high: float) -> Interval:
    """εₙ as the sum of two Clopper–Pearson intervals, each with half of δ."""
    low, high = clopper_pearson(
        (first.wrong, second.wrong), (first.shots, second.shots), delta_low / 2, delta_high / 2
    )
    return Interval(float(low.sum()), float(high.sum()))


# The planner asks for every earlier round's intervals again before each new round.
@lru_cache(maxsize=1024)
def epsilon_interval(first: Tally, second: Tally, delta_low: float, delta_high: float) -> Interval:
    """One interval for εₙ from the pooled counts at n and n + 2.

    By Hoeffding (1956) the pooled count has lighter tails than a binomial with the same mean, from
    one count off that mean onwards. So Clopper–Pearson limits hold if they stay one count from the estimate.
    Which construction is used depends on the shot numbers alone, never on the outcomes.
    """
    fewer, more = sorted((first.shots, second.shots))
    if more > _POOLING_RATIO * fewer:
        return summed_interval(first, second, delta_low, delta_high)
    shots, wrong = fewer + more, first.wrong + second.wrong
    low, high = clopper_pearson(wrong, shots, delta_low, delta_high)
    least = max(0.0, min(float(low) * shots, wrong - 1))
    most = min(shots, max(float(high) * shots, wrong + 1))
    # The mean count N₁pₙ + N₂pₙ₊₂ lies between fewer·εₙ and more·εₙ; the same holds for right outcomes.
    return Interval(
        max(least / more, 2 - (shots - least) / fewer), min(most / fewer, 2 - (shots - most) / more)
    )


def point_box(tallies: Mapping[int, Tally]) -> Box:
    """The box of zero width at the measured rates. A bound evaluated on it is an estimate."""
    return {n: Interval(epsilon, epsilon) for n, epsilon in epsilon_estimates(tallies).items()}


def paper_box(tallies: Mapping[int, Tally], lengths: Iterable[int], delta: float) -> Box:
    """The paper's box: a two-sided interval for each pₙ in `lengths`, with δ split evenly over them."""
    used = set(lengths)
    per_length = delta / len(used)
    return {
        n: summed_interval(tallies[n], tallies[n + 2], per_length, per_length) for n in used if n + 2 in used
    }


def covering_box(tallies: Mapping[int, Tally], delta: float) -> Box:
    """One interval for every εₙ in the data, so that lengths may be chosen after looking at it."""
    paired = [n for n in tallies if n + 2 in tallies]
    per_end = delta / (2 * max(len(paired), 1))
    return {n: epsilon_interval(tallies[n], tallies[n + 2], per_end, per_end) for n in paired}


def claimed_box(finished: Sequence[tuple[Round, Mapping[int, Tally]]], delta: float) -> Box:
    """The intervals that the rounds claimed in advance, each from its own round's shots."""
    claimed: dict[int, list[Interval]] = {}
    for planned, tallies in finished:
        for n, lower_share, upper_share, _ in (claim for claim in planned.claims if not claim.teeth):
            interval = epsilon_interval(tallies[n], tallies[n + 2], delta * lower_share, delta * upper_share)
            claimed.setdefault(n, []).append(interval)
    return {n: _combine(intervals) for n, intervals in claimed.items()}


def claimed_combs(finished: Sequence[tuple[Round, Mapping[int, Tally]]], delta: float) -> list[Comb]:
    """Likewise for the combs, whose teeth have equal shots."""
    return [
        _comb(n // 2, tuple(tallies[tooth] for tooth in comb_lengths(n // 2, teeth)), delta * share)
        for planned, tallies in finished
        for n, _, share, teeth in planned.claims
        if teeth
    ]


@lru_cache(maxsize=256)
def _comb(j: int, teeth: tuple[Tally, ...], delta: float) -> Comb:
    """Pooled as in `epsilon_interval`."""
    shots, wrong = map(sum, zip(*teeth, strict=True))
    most = max(float(clopper_pearson(wrong, shots, 0.0, delta)[1]), (wrong + 1) / shots)
    return Comb(j, len(teeth) * (0.5 - most), len(teeth) * (0.5 - wrong / shots))


def _combine(intervals: Sequence[Interval]) -> Interval:
    lows, highs = zip(*intervals, strict=True)
    if max(lows) <= min(highs):
        return Interval(max(lows), min(highs))
    # Rounds that contradict each other give no reason to prefer one of them.
    return Interval(min(lows), max(highs))
