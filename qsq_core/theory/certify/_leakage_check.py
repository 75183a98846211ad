"""Does the signal's midline move as the trains get longer?

A qubit oscillates about a midline that stays put, unless its axis is tilted. What leaks out reads as one
outcome, and pulls the midline that way. docs/theory.md explains the room that is left for a tilt.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from qsq_core.theory.bounds import Array
from qsq_core.theory.certify._assessment import Check, Estimates
from qsq_core.theory.certify._estimates import envelope, oscillation
from qsq_core.theory.counts import Shots

# With the other two checks, this makes 1 %.
_FALSE_ALARM_RATE = 0.002
_MIN_SHOTS = 100
# Damping within the plane of rotation moves the midline by less than this times what two gates lose.
_SKEW = 2


class Leakage(NamedTuple):
    """`rate` is about the share of the population that leaves in each gate, and then reads as `outcome`."""

    check: Check
    rate: float
    outcome: int


def leakage_check(
    fixed: Sequence[tuple[int, int, int]], drawn: Sequence[Shots], estimates: Estimates
) -> Leakage | None:
    """Regress the midline on 1 − |λ|²ⁿ, the fastest that a qubit's can move. None if too few shots tell.

    `fixed` has the length, shots and outcomes 1 of each block with one length. A drawn shot is compared with
    its own block only. There the lengths are random, so no drift can mimic leakage.
    """
    tables = [_paired(fixed)]
    for group, block in enumerate(drawn, 1):
        each = np.ones(np.count_nonzero(~block.lost))
        tables.append(
            np.array([block.lengths[~block.lost], each, block.ones[~block.lost], group * each, each])
        )
    table = np.hstack(tables)
    (lengths, groups), (shots, ones, shares) = table[[0, 3]].astype(np.int64), table[[1, 2, 4]]
    if shots.sum() < _MIN_SHOTS or len(np.unique(lengths)) < 4:
        return None
    wave, fading = oscillation(estimates, lengths), envelope(estimates, lengths)
    midline = 2 * ones / shots - 1 + wave
    variance = (1 - wave**2 + 2 * estimates.readout_error.error) / shots
    # The two blocks of a pair can meet different angles, and then the oscillation does not cancel.
    variance += (groups == 0) * fading**2 * np.minimum((estimates.angle_spread.value * lengths) ** 2, 1) / 2
    weights = shares / (variance + 0.02 / shots)

    def centred(values: Array) -> Array:
        means = np.bincount(groups, weights * values) / np.maximum(np.bincount(groups, weights), 1e-300)
        return values - means[groups]

    course, midline = centred(1 - fading**2), centred(midline)
    if (leverage := weights @ course**2) < 1e-9:
        return None
    influence = weights * course / leverage
    shift = float(influence @ midline)
    # Where the gate drifts, the counts scatter more than the fit says, and their own scatter is used.
    scatter = np.sum((influence * (midline - shift * course)) ** 2)
    error = math.sqrt(max(influence**2 @ variance, scatter))

    loss = min(estimates.readout_error.value, 1.0)
    limit = math.sqrt(loss * (2 - loss)) + loss
    threshold = -float(ndtri(_FALSE_ALARM_RATE / 2))
    # Few gates come near the limit, so the shift must only exceed it, and be clearly above a quarter of it.
    room = max(limit / 4, limit - threshold * error) + _SKEW * (1 - float(envelope(estimates, 2)))
    score = max(abs(shift) - room, 0.0) / error
    check = Check("leakage", score**2, 1, float(2 * ndtr(-score)), rejected=score > threshold)
    per_gate = abs(shift) * leverage / max(float(weights @ (course * centred(lengths * 1.0))), 1e-300)
    return Leakage(check, per_gate, int(shift > 0))


def _paired(fixed: Sequence[tuple[int, int, int]]) -> Array:
    """Length, shots, ones, group 0 and weight. Only pairs n, n + 2 count, and both halves equally."""
    totals: Counter[int] = Counter()
    for length, shots, _ in fixed:
        totals[length] += shots
    shares: dict[int, float] = {}
    for n in sorted(totals):
        if n not in shares and (fewest := min(totals[n], totals[n + 2])):
            shares |= {length: fewest / totals[length] for length in (n, n + 2)}
    rows = [(n, shots, ones, 0, shares[n]) for n, shots, ones in fixed if shots and n in shares]
    return np.array(rows, float).reshape(-1, 5).T
