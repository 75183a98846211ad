"""What the two planners of words share: the budget, a belief for each ion, and the shots for the advice.

A depth is 2ℓr: about the share of the contrast that the gates lose in a word.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.base import InputError
from qsq_core.theory.circuits import Circuit, WordDraw
from qsq_core.theory.counts import Budget, Options, Round, Shots
from qsq_core.theory.gate_set._belief import WordBelief
from qsq_core.theory.gate_set._forecast import models_of
from qsq_core.theory.gate_set._germs import COIN, coin_shots, germ_shots
from qsq_core.theory.planning import Batch, Spending, Steps
from qsq_core.theory.words import alphabet_named

# One ion's lost contrast and error of a letter, as an earlier run found them.
EarlierFit = tuple[float, float]
_Taking = Generator[Round | Batch, Sequence[Shots], Sequence[Shots]]

# Words grow longer by at most this factor at a time.
CLIMB = 5
# Probes are long words among those of the bound, with no stake. The fit and the leakage check need them.
PROBE_DEPTH = 1.1
GERM_SHARE = 1 / 6
FEWEST_IN_A_BATCH = 50
# An ion can have no useful bound if it loses this much contrast in readout, or if (2 + κ)·r is this large.
_HOPELESS_LOSS, _HOPELESS_ERROR = 0.55, 0.3
_LEAST_HOPE = 0.1


class WordPlanner:
    def __init__(self, options: Options, budget: Budget) -> None:
        self.options, self.budget, self.alphabet = options, budget, alphabet_named(options.alphabet)
        self.spending = Spending(replace(budget, gate_time=options.turns * budget.gate_time))
        self.beliefs = {ion: WordBelief() for ion in options.certified_ions}
        self.longest = WordDraw.longest_scale(self.alphabet.name, budget.max_length)
        # The longest scale to try next. Few shots, or a stuck detector, would fit any decay, however slow.
        self.reach = min(self.longest, CLIMB)
        self.is_out_of_time = False
        if self.longest < 1:
            raise InputError(f"max_length = {budget.max_length} pulses is too short for random words")

    def steps(self, earlier: Sequence[EarlierFit]) -> Steps:
        if self.options.ions > 1:
            yield Round("coins", {})
            yield from self._take(COIN, coin_shots(self.budget.shots))
        yield from self._words(earlier)
        if self.is_out_of_time:
            yield Round("max_time", {})

    def _words(self, earlier: Sequence[EarlierFit]) -> Steps:
        """Take the words that enter the bounds, and whatever their plan needs."""
        raise NotImplementedError

    def _hopeful(self) -> list[WordBelief]:
        """List the ions that may get a bound, best first. A dead one must not shorten the others' words."""
        error = _HOPELESS_ERROR / (2 + self.options.kappa)
        hopeful = (b for b in self.beliefs.values() if b.chance_below(_HOPELESS_LOSS, error) > _LEAST_HOPE)
        return sorted(hopeful, key=lambda belief: belief.error)

    def _typical_error(self) -> float:
        ranked = self._hopeful() or list(self.beliefs.values())
        return ranked[(len(ranked) - 1) // 2].error

    def _germs(self) -> Steps:
        """Take the advice's own shots, unless they would take more than their share of the time."""
        time = GERM_SHARE * self.spending.time_left
        shots = min(self.spending.shots_left, GERM_SHARE * self.budget.shots)
        shots = int(min(shots, time / self.spending.shot_time(0)))
        loss = max(float(models_of(belief)[0].mean()) for belief in self._hopeful() or self.beliefs.values())
        infidelity = self._typical_error() / self.alphabet.pulses_per_letter
        # Stray drive would pass for an error of an addressed ion's own pulses.
        with_angles = self.options.turns == 1
        wanted = germ_shots(shots, infidelity, loss, self.budget.max_length, with_angles)
        yield Round("germs", {})
        if wanted and sum(self.spending.shot_time(germ.most_gates) * n for germ, n in wanted.items()) <= time:
            yield from self.spending.take(Batch(wanted))

    def _learn(self, draw: WordDraw, shots: int) -> _Taking:
        """Take words, and let each ion's belief see them."""
        blocks = yield from self._take(draw, shots)
        for ion, belief in self.beliefs.items() if blocks else ():
            belief.observe(draw.scales, *counts_by_scale(blocks, ion, draw))
        self.reach = min(self.longest, max(self.reach, CLIMB * max(draw.scales)))
        return blocks

    def _take(self, circuit: Circuit, shots: int) -> _Taking:
        """Take as many of these shots as the budget allows, even if each were to be the longest."""
        if (shots := int(min(shots, self.spending.affordable(circuit.most_gates)))) < 1:
            self.is_out_of_time = self.spending.shots_left > 0
            return []
        return (yield from self.spending.take(Batch({circuit: shots})))

    def _draw(self, scales: ArrayLike, chances: ArrayLike) -> WordDraw:
        return WordDraw.within(self.alphabet.name, scales, chances, self.budget.max_length)


def counts_by_scale(blocks: Sequence[Shots], ion: int, draw: WordDraw) -> Any:
    """Count one ion's words at each scale, and the wrong ones among them."""
    counts = (np.array(block.by_scale(len(draw.scales))) for block in blocks if block.ion == ion)
    return sum(counts, np.zeros((2, len(draw.scales))))
