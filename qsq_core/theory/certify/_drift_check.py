"""Do blocks of equal length agree? They must, if gate, state and readout do not change with time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from qsq_core.theory.bounds import Integers
from qsq_core.theory.certify._assessment import Check
from qsq_core.theory.counts import CountRecord

FALSE_ALARM_RATE = 0.004
_SHUFFLES = 999
_MAX_LENGTHS = 200
_MAX_BINS = 32
_SHOTS_PER_BIN = 500
# NumPy's hypergeometric sampler loses precision beyond this, and χ² is accurate long before.
_MAX_SHUFFLED_SHOTS = 10**9


def drift_check(records: Sequence[CountRecord]) -> Check | None:
    """Pearson's χ² between time bins, summed over the lengths. None if no length was measured twice.

    With few wrong outcomes χ² overstates the evidence, so a rejection must also survive a permutation test,
    which is exact at any count.
    """
    by_length: dict[int, list[CountRecord]] = {}
    for record in sorted(records, key=lambda record: record.time or 0.0):
        if record.shots:
            by_length.setdefault(record.length, []).append(record)
    tables = {n: _time_bins(blocks) for n, blocks in sorted(by_length.items()) if len(blocks) > 1}
    busiest = sorted(tables, key=lambda n: -tables[n][0].sum())[:_MAX_LENGTHS]
    parts = {n: (float(_pearson(*tables[n])), len(tables[n][0]) - 1) for n in busiest}
    if not parts:
        return None
    statistic, dof = sum(part for part, _ in parts.values()), sum(dof for _, dof in parts.values())
    p_value = float(chdtrc(dof, statistic))
    if p_value <= FALSE_ALARM_RATE:
        # RandomState's stream is frozen, so the verdict does not change with NumPy's version.
        rng = np.random.RandomState(0)
        shuffled = sum(_shuffled_statistics(*tables[n], rng) for n in busiest)
        if as_extreme := int(np.sum(shuffled >= statistic * (1 - 1e-12))):
            p_value = max(p_value, (as_extreme + 1) / (_SHUFFLES + 1))
    if p_value > FALSE_ALARM_RATE:
        return Check("drift", statistic, dof, p_value, rejected=False)
    alone = {n: float(chdtrc(dof, part)) for n, (part, dof) in parts.items()}
    return Check("drift", statistic, dof, p_value, rejected=True, lengths=worst_lengths(alone))


def worst_lengths(p_values: dict[int, float]) -> tuple[int, ...]:
    """The worst length, and up to five more that look wrong by themselves."""
    ranked = sorted(p_values, key=lambda n: p_values[n])
    return tuple(sorted([ranked[0], *(n for n in ranked[1:6] if p_values[n] < 0.01)]))


def _time_bins(blocks: Sequence[CountRecord]) -> tuple[Integers, Integers]:
    """Shots and wrong outcomes. Small neighbouring blocks are merged, or their noise would hide drift."""
    shots, wrong = np.array([(block.shots, block.wrong) for block in blocks], np.int64).T
    bins = min(len(blocks), _MAX_BINS, max(4, int(shots.sum()) // _SHOTS_PER_BIN))
    starts = np.arange(bins) * len(blocks) // bins
    return np.add.reduceat(shots, starts), np.add.reduceat(wrong, starts)


def _pearson(shots: Integers, wrong: Integers) -> NDArray[np.float64]:
    """χ² along the last axis of `wrong`."""
    rate = wrong.sum(axis=-1, keepdims=True) / shots.sum()
    variance = shots * rate * (1 - rate)
    return ((wrong - shots * rate) ** 2 / np.where(variance > 0, variance, np.inf)).sum(axis=-1)


def _shuffled_statistics(shots: Integers, wrong: Integers, rng: np.random.RandomState) -> NDArray[np.float64]:
    """χ² when the same outcomes are dealt to the bins at random."""
    shots_left = int(shots.sum())
    if shots_left > _MAX_SHUFFLED_SHOTS:
        return _pearson(shots, rng.binomial(shots, wrong.sum() / shots_left, (_SHUFFLES, len(shots))))
    wrong_left = np.full(_SHUFFLES, wrong.sum())
    dealt = []
    for size in shots:
        dealt.append(rng.hypergeometric(wrong_left, shots_left - wrong_left, size))
        wrong_left, shots_left = wrong_left - dealt[-1], shots_left - size
    return _pearson(shots, np.transpose(dealt))
