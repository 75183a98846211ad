"""Plans a run of random words: a pilot, the germs for the advice, and then the words that enter the bound.

The certificate is valid because the bet is fixed before the first of those words, and each batch's ℓ and size
depend only on earlier shots. What the planner believes about the gates affects only how tight it is.
"""

import math
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from qsq_core.base import InputError, require_count, require_positive
from qsq_core.theory.bounds import Array
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.counts import TRIMMED_SHARES, Budget, Options, Round, Shots
from qsq_core.theory.gate_set._germs import plan_germs
from qsq_core.theory.gate_set._scale_choice import DecayBelief, ScaleChoice, choose_scale
from qsq_core.theory.gate_set._score import WordScore
from qsq_core.theory.planning import SHOTS_FOR_A_MISS, Batch, Spending, Steps, estimates_of
from qsq_core.theory.words import alphabet_named

_Taking = Generator[Round | Batch, Sequence[Shots], Sequence[Shots]]

_GERM_SHARE = 1 / 6
# The pilot's stages are multiples of this many shots in a run of 10,000. It grows as the root of the shots.
_PILOT_UNIT = 40
# The pilot lengthens its words by this factor at a time, and then plays them at these values of ℓ·decay.
_CLIMB = 6
_PILOT_DEPTHS = (0.6, 0.4)
# It then plays words a little longer than planned, until their wrong rate is known to this share of what the
# gates add to it (less in a larger run), or until it has taken its largest share of the shots.
_KNOWN_WELL, _MAX_PILOT = 0.2, 0.2
# ℓ is reviewed about this many times, so that the run stays within its trimmed share.
_REVIEWS = 40
_SMALLEST_BATCH = 50
# What overrunning the trimmed share adds to the logarithm of the bound, as the planner sees it: if the result
# may fall back to a larger share, and if it may not.
_FALLBACK_COST, _COLLAPSE_COST = 0.7, 5.0
# The planner aims for a larger share if that is this many times tighter, or if the words of the smaller one
# would be shorter than this many κ, so that most of that share would go on the choice of a basis.
_WORTH_A_LARGER_SHARE, _SHORT_WORDS = 2.0, 2.0
# The values of q₀ to aim for, by the trimmed share that is allowed. Filling the largest share gains next to
# nothing, and overrunning it leaves no bound, so that is the last resort.
_AIMS = {None: (0.1, 0.25, 0.35, 0.5), 0.1: (0.1,), 0.25: (0.25,), 0.5: (0.35, 0.5)}
# With a target: the best bet for a gate that is wrong at 0.4 times the rate that the target allows.
_TARGET_BET = 0.9
# A run whose target is out of reach goes on with words of this ℓ·decay, to tell the user how far off it is.
_DEPTH_FOR_A_MISS = 0.12
# In units of κ.
_SHORTEST_FOR_A_TARGET = 1.5


def plan_words(options: Options, budget: Budget, previous: Mapping[str, Any] | None) -> Steps:
    if (options.j, options.ell, options.assume_phase) != (None, None, None):
        raise InputError("the words method has no j, ell or assume_phase: leave them unset")
    planner = _Planner(options, budget)
    earlier = _earlier_count(previous, planner.alphabet.name)
    return planner.towards(options.target_fidelity) if options.target_fidelity else planner.steps(earlier)


def _earlier_count(previous: Mapping[str, Any] | None, alphabet: str) -> tuple[float, float] | None:
    """The ℓ and the wrong rate of an earlier certificate. None unless it has a bound for this alphabet."""
    estimates_of(previous)  # refuses what is no certificate
    try:
        if not (previous and previous["fidelity_lower_bound"] and (found := previous.get("gate_set"))):
            return None
        shots = require_count("shots", found["shots"], 1)
        rate = require_count("wrong", found["wrong"], 0, shots) / shots
        return (require_positive("ℓ", found["scale"]), rate) if found["alphabet"] == alphabet else None
    except (KeyError, TypeError, InputError):
        raise InputError("previous must be an earlier Certificate, or its JSON object") from None


class _Planner:
    def __init__(self, options: Options, budget: Budget) -> None:
        self.options, self.budget, self.alphabet = options, budget, alphabet_named(options.alphabet)
        self.spending = Spending(budget)
        self.belief = DecayBelief()
        self.played: list[Shots] = []
        self.longest_scale = self._draw(math.inf).scale
        if self.longest_scale < 1:
            raise InputError(f"max_length = {budget.max_length} pulses is too short for random words")

    def steps(self, earlier: tuple[float, float] | None) -> Steps:
        """Spend the whole budget on the tightest bound."""
        yield Round("pilot", {})
        yield from self._pilot(earlier)
        yield from self._germs()
        if self._is_hopeless():
            return
        share, choice = self._aim()
        yield Round("words", {}, bet=choice.bet)
        score = WordScore(choice.bet, self.options)
        size = _SMALLEST_BATCH * max(
            2, math.ceil(self._affordable(choice.scale) / _REVIEWS / _SMALLEST_BATCH)
        )
        while (yield from self._words(choice.scale, size, score)):
            choice = self._choose(score, share, choice.scale)
            # The last shots are left out if they could collapse the bound, and have little to add to it.
            found = (
                score.result(share)
                if share == self.options.trimmed_share and self.spending.shots_left <= 3 * size
                else None
            )
            if found and 1 - found[0] < choice.infidelity:
                return

    def towards(self, target: float) -> Steps:
        """Stop as soon as the target is certified, or is clearly out of reach. That needs no pilot."""
        share, kappa = self.options.share_limit or TRIMMED_SHARES[0], self.alphabet.kappa
        # At this ℓ the bound meets the target as soon as it fits within the share, with 1 % to spare for the
        # grid on which it is computed. A shorter ℓ would need a lower count, and so would a longer one.
        # A loose target does not get shorter words than these, since the basis would take most of the share.
        shortest = _SHORTEST_FOR_A_TARGET * kappa
        scale = self._draw(max(1.01 * share / (2 * (1 - target) * (1 - share)) - kappa, shortest)).scale
        # The rate of wrong outcomes that the share and the target allow, at most.
        allowed = min(share / (1 + kappa / scale), 1 / (1 + (0.5 / (1 - target) + kappa) / scale)) / 2
        yield Round("words", {}, bet=_TARGET_BET)
        score, for_germs = WordScore(_TARGET_BET, self.options), int(_GERM_SHARE * self.budget.shots)
        is_lost = False
        while (yield from self._words(scale, max(_SMALLEST_BATCH, score.shots // 12), score)):
            found = score.result(share)
            if found and found[0] >= target:
                return
            excess = (score.wrong - allowed * score.shots) / math.sqrt(allowed * score.shots)
            if excess > 5 and score.wrong > 1.5 * allowed * score.shots:
                # The target is lost. Shorter words can still bound the gate at a larger share.
                scale, is_lost = min(scale, max(shortest, _DEPTH_FOR_A_MISS / self.belief.decay())), True
            hopeless = (is_lost or excess > 3) and score.shots >= SHOTS_FOR_A_MISS
            if hopeless or (excess > 0 and self.spending.shots_left <= for_germs):
                yield from self._germs()
                return

    def _pilot(self, earlier: tuple[float, float] | None) -> Steps:
        size = float(self._affordable(0))
        unit = math.ceil(min(_PILOT_UNIT * math.sqrt(size / 10_000), size / 60))
        yield from self._words(0, 2 * unit)
        if not (earlier and (yield from self._confirm(*earlier, unit))):
            yield from self._climb(unit)
        while self._affordable(0) > (1 - _MAX_PILOT) * size:
            if self._is_hopeless():
                # Very short words tell the advice whether the readout or the pulses are to blame.
                yield from self._words(0, 4 * unit)
                yield from self._words(2, 4 * unit)
                return
            scale = self._aim()[1].scale
            if self.belief.doubt(scale) < _KNOWN_WELL * (10_000 / size) ** 0.25:
                return
            if not (yield from self._words(1.3 * scale, 4 * unit)):
                return

    def _confirm(
        self, scale: float, rate: float, unit: int
    ) -> Generator[Round | Batch, Sequence[Shots], bool]:
        """Whether words of an earlier run's ℓ are still wrong at its rate. If so, it serves as a pilot."""
        blocks = yield from self._words(scale, 3 * unit)
        shots, wrong = sum(len(block.lengths) for block in blocks), sum(block.wrong for block in blocks)
        if agrees := abs(wrong - shots * rate) <= 2.5 * math.sqrt(shots * rate * (1 - rate) + 1):
            # It counts for only so many shots, because a small change would not have shown.
            self.belief.observe(scale, 40 * unit, 40 * unit * rate)
        return agrees

    def _climb(self, unit: int) -> Steps:
        """Lengthen the words step by step, until the gates cost much of the contrast, or none is left."""
        scale = 1.0
        while scale < self.longest_scale:
            scale *= _CLIMB
            yield from self._words(scale, unit)
            rate = self.belief.rates(np.array([scale]))[0][0]
            if scale * self.belief.decay() > _PILOT_DEPTHS[-1] / 2 or rate > 0.3:
                break
        for depth in _PILOT_DEPTHS:
            yield from self._words(min(depth / self.belief.decay(), self._reach()), 2 * unit)

    def _reach(self) -> float:
        """The longest ℓ to try next. Few shots, or a stuck detector, would fit any decay, however slow."""
        played = (block.circuit.row.draw_scale or 0 for block in self.played)
        return min(self.longest_scale, _CLIMB * max([1, *played]))

    def _is_hopeless(self) -> bool:
        """Whether words of every length are clearly wrong too often for any bound."""
        scales = np.geomspace(1, 100, 10)
        mean, deviation = self.belief.rates(scales)
        return bool(
            np.min(2 * (mean - 3 * deviation) * (1 + self.alphabet.kappa / scales)) > TRIMMED_SHARES[-1]
        )

    def _germs(self) -> Steps:
        """The advice's own plan, cut short if it would take more than its share of the time."""
        time = _GERM_SHARE * self.spending.time_left
        shots = int(
            min(self.spending.shots_left, _GERM_SHARE * self.budget.shots, time / self.spending.shot_time(0))
        )
        germs = plan_germs(shots, self.alphabet, self.played, self.budget.max_length)
        yield Round("germs", {})
        with suppress(StopIteration):
            batch = next(germs)
            while (
                time := time - sum(self.spending.shot_time(w.most_gates) * n for w, n in batch.shots.items())
            ) >= 0:
                batch = germs.send((yield from self._take(batch)))

    def _aim(self) -> tuple[float, ScaleChoice]:
        """The trimmed share to plan for, and the plan."""
        empty = WordScore(1.0, self.options)
        choices = [(share, self._choose(empty, share)) for share in _AIMS[self.options.trimmed_share]]
        for (share, choice), (_, larger) in pairwise(choices):
            long_enough = choice.scale >= min(_SHORT_WORDS * self.alphabet.kappa, self.longest_scale)
            if long_enough and choice.infidelity < _WORTH_A_LARGER_SHARE * larger.infidelity:
                return share, choice
        return choices[-1]

    def _choose(self, score: WordScore, share: float, scale: float | None = None) -> ScaleChoice:
        """From all ℓ that could serve, or from those near the present `scale`."""
        if scale:
            scales = scale * 2 ** (np.arange(-24, 13) / 16)
            # Far shorter words lower e, but then the worst case hides all the error in them.
            scales = scales[scales >= min(scale, score.scale / 2)]
        else:
            scales = 2 * share / self.belief.decay() * 2 ** (np.arange(-80, 1) / 16)
        scales = np.clip(scales, 1, self._reach())
        cost = (
            _COLLAPSE_COST if share == (self.options.trimmed_share or TRIMMED_SHARES[-1]) else _FALLBACK_COST
        )
        return choose_scale(self.belief, score, scales, np.maximum(self._affordable(scales), 1), share, cost)

    def _words(self, scale: float, shots: int, score: WordScore | None = None) -> _Taking:
        """Take as many of these shots as the budget allows, and learn from them."""
        draw = self._draw(scale)
        # Assume that every word is the longest, so that the batch cannot overrun the time limit.
        if (shots := int(min(shots, self.spending.affordable(draw.most_gates)))) < 1:
            return []
        blocks = yield from self._take(Batch({draw: shots}))
        taken, wrong = sum(len(block.lengths) for block in blocks), sum(block.wrong for block in blocks)
        self.belief.observe(draw.scale, taken, wrong)
        if score:
            for block in blocks:
                score.add(block)
        return blocks

    def _take(self, batch: Batch) -> _Taking:
        blocks = yield from self.spending.take(batch)
        self.played += blocks
        return blocks

    def _affordable(self, scale: Array | float) -> Array:
        """How many more words of this ℓ the shots and the time would pay for."""
        return self.spending.affordable(scale * self.alphabet.pulses_per_letter + 2)

    def _draw(self, scale: float) -> WordDraw:
        return WordDraw.within(self.alphabet.name, scale, self.budget.max_length)
