"""From one count of wrong words to the mean fidelity of a letter in the best shots."""

from collections import Counter
from functools import partial

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.bounds import WORST_LETTER_INFIDELITY, InfidelityBounds, word_deficit, wrong_rate_limit
from qsq_core.theory.certify import MAX_PLANS, RobustResult, trimmed_result
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.counts import TRIMMED_SHARES, Options, Shots
from qsq_core.theory.words import alphabet_named

# A run with a target bets before it knows the gate. Its bold bet stops early on a good gate, but could never
# certify one that only just meets the target. So some of δ goes to a cautious bet. Each pair is a multiple of
# the stored bet and its share of δ. Stored runs depend on these numbers.
_HEDGED = ((1.0, 0.8), (0.25, 0.2))


class WordScore:
    """The words that enter the bound, so far. It holds at all moments at once, so a run may stop at any."""

    def __init__(self, bet: float, options: Options) -> None:
        self.alphabet = alphabet_named(options.alphabet)
        self.bet, self.delta = bet, 1 - options.confidence
        self._bets = _HEDGED if options.target_fidelity else ((1.0, 1.0),)
        self.plans: Counter[WordDraw] = Counter()
        self.shots = self.wrong = 0

    def add(self, block: Shots) -> None:
        if not isinstance(draw := block.circuit, WordDraw) or draw.alphabet != self.alphabet.name:
            raise InputError(f"the round with the bet may hold only random words of {self.alphabet.name}")
        self.plans[draw] += len(block.lengths)
        if len(self.plans) > MAX_PLANS:
            raise InputError(f"a run may draw its words by {MAX_PLANS:,} different plans at most")
        self.shots += len(block.lengths)
        self.wrong += block.wrong

    @property
    def scale(self) -> float:
        """The mean ℓ."""
        return sum(plan.scale * shots for plan, shots in self.plans.items()) / max(self.shots, 1)

    @property
    def lost_contrast(self) -> float:
        """e: the upper limit on the mean of φ(r)."""
        limit = min(
            float(wrong_rate_limit(self.wrong, self.shots, self.bet * times, self.delta * share))
            for times, share in self._bets
        )
        return 2 * (limit + sum(plan.omitted * shots for plan, shots in self.plans.items()) / self.shots)

    @property
    def needed_share(self) -> float:
        """q₀ = e(1 + κ/ℓ). With a smaller trimmed share the bound collapses. Only a guide if ℓ varied."""
        return self.lost_contrast * (1 + self.alphabet.kappa / self.scale) if self.scale else np.inf

    def result(self, share_limit: float | None) -> tuple[float, RobustResult] | None:
        """The bound on the fidelity, and what goes with it. None if over half the shots could be ruined."""
        if self.needed_share > TRIMMED_SHARES[-1]:
            return None
        scales, shares = np.array([(plan.scale, shots / self.shots) for plan, shots in self.plans.items()]).T
        deficits = partial(word_deficit, scale=scales, kappa=self.alphabet.kappa)
        bounds = InfidelityBounds(shares, shares, deficits, self.lost_contrast, worst=WORST_LETTER_INFIDELITY)
        return trimmed_result(bounds, self.shots, share_limit)
