"""The one form of every method's plan: a generator of rounds and batches, each answered with its blocks."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

from qsq_core.theory.counts import Budget, CountRecord, Draw, Options, Prior, Round, Shots
from qsq_core.theory.planning._warm_start import prior_of
from qsq_core.theory.words import Germ, WordDraw


class Batch(NamedTuple):
    """More shots for the latest round. Each draws its own length."""

    draw: Draw
    shots: int


class WordBatch(NamedTuple):
    """More shots for the latest round: so many of each kind of word, in any order."""

    shots: Mapping[WordDraw | Germ, int]


Steps = Generator[Round | Batch | WordBatch, Sequence[Shots], None]
# The last argument says whether odd lengths may be used.
NextRound = Callable[
    [Options, Budget, Sequence[Round], Sequence[CountRecord], Prior | None, bool], Round | None
]


def round_by_round(
    next_round: NextRound, options: Options, budget: Budget, previous: Mapping[str, Any] | None
) -> Steps:
    """The plan of a method that needs only the counts at each length."""
    rounds: list[Round] = []
    records: list[CountRecord] = []
    prior = prior_of(previous)
    while planned := next_round(options, budget, rounds, records, prior, True):
        rounds.append(planned)
        blocks = yield planned
        records += [block.count_record() for block in blocks]
