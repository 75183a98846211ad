"""The one form of every method's plan: a generator of rounds and batches, each answered with its blocks."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qsq_core.theory.circuits import Circuit
from qsq_core.theory.counts import Budget, CountRecord, Options, Prior, Round, Shots
from qsq_core.theory.planning._warm_start import prior_of


class Batch(NamedTuple):
    """More shots for the latest round: so many of each circuit, in any order."""

    shots: Mapping[Circuit, int]


Steps = Generator[Round | Batch, Sequence[Shots], None]
# The last argument says whether odd lengths may be used.
NextRound = Callable[
    [Options, Budget, Sequence[Round], Sequence[CountRecord], Prior | None, bool], Round | None
]


class Spending:
    """What is left of a budget. Both planners that draw their shots keep it by one rule.

    A shot is charged, with its ion time, if it gave an outcome. So lost shots are made up for. A run ends all
    the same once it has lost as many shots as its budget has.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget, self._lost = budget, 0
        self.shots_left, self.time_left = budget.shots, budget.max_time or math.inf

    def take(self, step: Round | Batch) -> Generator[Round | Batch, Sequence[Shots], Sequence[Shots]]:
        """Ask for the shots of a step, charge them, and return their blocks."""
        blocks = yield step
        self.charge(blocks)
        return blocks

    def charge(self, blocks: Sequence[Shots]) -> None:
        # Shots that read several ions come as one block for each, and are charged once.
        for block in (block for block in blocks if block.ion == blocks[0].ion):
            kept = block.lengths[~block.lost]
            self._lost += len(block.lengths) - len(kept)
            self.shots_left = self.shots_left - len(kept) if self._lost < self.budget.shots else 0
            self.time_left -= len(kept) * self.budget.shot_time
            self.time_left -= block.circuit.gates_in(kept) * self.budget.gate_time

    def shot_time(self, gates: Any) -> Any:
        """Give the seconds of a shot, for one number of gates or an array. Never 0, so that it can divide."""
        return self.budget.shot_time + gates * self.budget.gate_time + 1e-300

    def affordable(self, gates: Any) -> Any:
        """Tell how many more shots of so many gates the budget allows."""
        return np.maximum(0, np.minimum(self.shots_left, self.time_left / self.shot_time(gates)))


def round_by_round(
    next_round: NextRound, options: Options, budget: Budget, previous: Mapping[str, Any] | None
) -> Steps:
    """Plan for a method that needs only the counts at each length."""
    rounds: list[Round] = []
    records: list[CountRecord] = []
    prior = prior_of(previous)
    while planned := next_round(options, budget, rounds, records, prior, True):
        rounds.append(planned)
        blocks = yield planned
        records += [block.count_record() for block in blocks]
