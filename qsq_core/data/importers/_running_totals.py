"""Finds rows that hold the totals so far, as a logger writes them, and leaves each only its new shots."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

from qsq_core.theory.certify import Caveat

# Totals are taken as shown where they are this much likelier than fresh shots.
_ODDS = 1e3
# Lost shots make the steps of a logger a little uneven.
_UNEVEN = 1.25


class Total(Protocol):
    place: str
    length: int
    shots: int
    wrong: int


def undo_running_totals(blocks: Sequence[Total]) -> list[Caveat]:
    """Subtract the earlier shots from each block, if the totals run within each length or over all."""
    taken = [block for block in blocks if block.shots]
    by_length: dict[int, list[Total]] = defaultdict(list)
    for block in sorted(taken, key=lambda block: block.shots):
        by_length[block.length].append(block)
    series = [rows for rows in by_length.values() if len(rows) > 1]
    if all(map(_never_falls, series)) and (
        2 * sum(_rises_evenly(rows, 3) for rows in series) > len(series)
        or sum(map(_log_odds, series)) > math.log(_ODDS)
    ):
        cure = "keep only the last row of each length"
    elif _rises_evenly(taken, 5) and _never_falls(taken):
        series, cure = [taken], "give each row its own counts"
    else:
        return []
    written = sum(block.shots for block in taken)
    for rows in series:
        for block, (shots, wrong) in zip(rows, _steps(rows), strict=True):
            block.shots, block.wrong = shots, wrong
    message = (
        f"The counts look like running totals, as on {series[0][1].place}, so each row was taken to include "
        f"those before it: {sum(block.shots for block in taken):,} shots, not {written:,}. If so, {cure}. If "
        "the shots are fresh, add up the rows of each length."
    )
    return [Caveat("suspect", message)]


def _steps(rows: Sequence[Total]) -> list[tuple[int, int]]:
    """The shots and the wrong outcomes that each row adds."""
    totals = [(0, 0), *((row.shots, row.wrong) for row in rows)]
    return [(after[0] - before[0], after[1] - before[1]) for before, after in pairwise(totals)]


def _never_falls(rows: Sequence[Total]) -> bool:
    return rows[0].shots < rows[-1].shots and all(0 <= wrong <= shots for shots, wrong in _steps(rows))


def _rises_evenly(rows: Sequence[Total], least: int) -> bool:
    """Whether `least` rows or more add equal numbers of shots. This shows totals that have no errors too."""
    steps = [shots for shots, _ in _steps(rows) if shots]
    # A run may stop between two of the logger's steps.
    whole = steps[:-1] if len(steps) > least and steps[-1] < steps[0] else steps
    return len(whole) >= least and max(whole) <= _UNEVEN * min(whole)


def _log_odds(rows: Sequence[Total]) -> float:
    """How much likelier the rows are as totals than as fresh shots, each at the rate that suits it best."""
    return _log_likelihood(_steps(rows)) - _log_likelihood([(row.shots, row.wrong) for row in rows])


def _log_likelihood(counts: Sequence[tuple[int, int]]) -> float:
    shots, wrong = map(sum, zip(*counts, strict=True))
    orders = sum(math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) for n, k in counts)
    return orders + sum(k * math.log(k / shots) for k in (wrong, shots - wrong) if k)
