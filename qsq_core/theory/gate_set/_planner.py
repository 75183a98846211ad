"""Plans a run of random words: a pilot, the germs for the advice, and then the words that enter the bounds.

The certificate is valid because the bets are fixed before the first of those words, and each batch's scales
and size depend only on earlier shots. What the planner believes affects only how tight it is.
"""

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from qsq_core.base import InputError, require_number
from qsq_core.theory.bounds import WORST_LETTER_INFIDELITY, word_deficit
from qsq_core.theory.circuits import Circuit, WordDraw
from qsq_core.theory.counts import TRIMMED_SHARES, Bet, Budget, Options, Round, Shots
from qsq_core.theory.gate_set._belief import WordBelief, wrong_rate
from qsq_core.theory.gate_set._forecast import Mixture, choose_mixture, models_of, stakes_for
from qsq_core.theory.gate_set._germs import COIN, coin_shots, germ_shots
from qsq_core.theory.gate_set._guard import Guard
from qsq_core.theory.gate_set._score import WordScore
from qsq_core.theory.planning import SHOTS_FOR_A_MISS, Batch, Spending, Steps, estimates_of
from qsq_core.theory.words import alphabet_named

_Taking = Generator[Round | Batch, Sequence[Shots], Sequence[Shots]]

# A depth is 2ℓr: about the share of the contrast that the gates lose in a word.

# The pilot's stages are multiples of this many shots in a run of 10,000. It grows as the root of the shots.
_PILOT_UNIT = 40
# The pilot lengthens its words by this factor at a time, until they are this deep.
_CLIMB, _CLIMBED = 5, 0.2
# Its stages then have these depths and so many units each. This share of their words are empty.
_PILOT_STAGES, _EMPTY_SHARE = ((0.7, 9), (0.45, 18)), 0.6
# An earlier certificate that the first stage bears out counts for only so many units, as a drift may hide.
_EARLIER_UNITS = 30
# Probes are long words among those of the bound, with no stake. The fit and the leakage check need them.
_PROBE_DEPTH, _PROBE_SHARE = 1.1, 0.03
_GERM_SHARE = 1 / 6
_SMALLEST_BATCH, _BATCHES = 50, 20
# An ion can have no useful bound if it loses this much contrast in readout, or if (2 + κ)·r is this large.
_HOPELESS_LOSS, _HOPELESS_ERROR = 0.55, 0.3
_LEAST_HOPE = 0.1

# A run with a target plans for gates with this part of the error allowed, and a readout that loses this part
# of the trimmed share.
_HOPED_ERROR, _HOPED_LOSS = 0.4, 0.1
# Its bold stake stops early on good gates, and its cautious one can certify gates that only just pass. Each
# has its share of δ.
_TARGET_BETS = ((1.0, 0.8), (0.25, 0.2))
# The chances of its empty words, of those with the stakes, and of its probes.
_TARGET_CHANCES = (0.08, 0.8, 0.12)
# A run whose target is out of reach goes on with words of this depth, to tell the user how far off it is.
_DEPTH_FOR_A_MISS = 0.15
# A target is doubtful, or lost, once the wrong outcomes exceed what it allows by so many standard deviations.
_DOUBTFUL, _LOST = 3, 5


def plan_words(options: Options, budget: Budget, previous: Mapping[str, Any] | None) -> Steps:
    if (options.j, options.ell, options.assume_phase) != (None, None, None):
        raise InputError("the words method has no j, ell or assume_phase: leave them unset")
    return _Planner(options, budget).steps(_earlier_models(previous, options))


def _earlier_models(previous: Mapping[str, Any] | None, options: Options) -> list[tuple[float, float]]:
    """Read each ion's lost contrast and error from an earlier certificate. Empty unless all have a bound."""
    estimates_of(previous)  # refuses what is no certificate
    models = []
    try:
        for earlier in (previous.get("ions") or [previous]) if previous else ():
            found = earlier["fidelity_lower_bound"] and earlier.get("gate_set")
            if found and found["alphabet"] == alphabet_named(options.alphabet).name and found["estimates"]:
                loss, error = (
                    found["estimates"][name]["value"] for name in ("readout_error", "error_per_letter")
                )
                models.append((require_number("loss", loss), require_number("error", error)))
    except (AttributeError, KeyError, TypeError, InputError):
        raise InputError("previous must be an earlier Certificate, or its JSON object") from None
    is_usable = len(models) == options.ions and all(0 < figure < 1 for model in models for figure in model)
    return models if is_usable else []


class _Planner:
    def __init__(self, options: Options, budget: Budget) -> None:
        self.options, self.budget, self.alphabet = options, budget, alphabet_named(options.alphabet)
        # Addressed ions are played in turn.
        turns = options.ions if options.addressed else 1
        self.spending = Spending(replace(budget, gate_time=turns * budget.gate_time))
        self.beliefs = {ion: WordBelief() for ion in options.certified_ions}
        self.longest = WordDraw.longest_scale(self.alphabet.name, budget.max_length)
        # The longest scale to try next. Few shots, or a stuck detector, would fit any decay, however slow.
        self.reach = min(self.longest, _CLIMB)
        self.is_out_of_time = False
        if self.longest < 1:
            raise InputError(f"max_length = {budget.max_length} pulses is too short for random words")

    def steps(self, earlier: Sequence[tuple[float, float]]) -> Steps:
        if self.options.ions > 1:
            yield Round("coins", {})
            yield from self._take(COIN, coin_shots(self.budget.shots))
        if self.options.target_fidelity:
            yield from self._towards(self.options.target_fidelity)
        else:
            yield from self._tightest(earlier)
        if self.is_out_of_time:
            yield Round("max_time", {})

    def _tightest(self, earlier: Sequence[tuple[float, float]]) -> Steps:
        """Spend the whole budget on the tightest bounds."""
        yield Round("pilot", {})
        yield from self._pilot(earlier)
        yield from self._germs()
        if not (hopeful := self._hopeful()):
            return
        probe = min(_PROBE_DEPTH / (2 * self._typical_error()), self.reach)
        mixture = choose_mixture(hopeful, self.options, partial(self._affordable, probe=probe), self.reach)
        if mixture.scales[-1] >= self.longest:
            yield Round("max_length", {})
        shots, bets = self._affordable(mixture, probe), []
        for ion, belief in self.beliefs.items():
            delta = (1 - self.options.confidence) / self.options.ions
            stakes = stakes_for(mixture, models_of(belief), max(shots, 1), delta).round(4).tolist()
            bets += [Bet(ion, 1 / len(stakes) / self.options.ions, (*row, 0.0)) for row in stakes]
        yield Round("words", {}, bets=tuple(bets))
        draw = self._draw([*mixture.scales, probe], [*mixture.chances * (1 - _PROBE_SHARE), _PROBE_SHARE])
        guards = {
            ion: Guard(
                [bet for bet in bets if bet.ion == ion],
                belief,
                draw,
                max(shots, 1) / (1 - _PROBE_SHARE),
                self.options,
            )
            for ion, belief in self.beliefs.items()
            if belief in hopeful
        }
        size = max(_SMALLEST_BATCH, int(shots / _BATCHES))
        while self._hopeful() and (blocks := (yield from self._learn(draw, size))):
            for block in (block for block in blocks if block.ion in guards):
                guards[block.ion].add(block, draw)
            # It takes most of the ions to shorten the words of all.
            if (factor := sorted(guard.factor() for guard in guards.values())[len(guards) // 2]) < 1:
                draw = self._draw(np.multiply(draw.scales, factor), draw.chances)

    def _affordable(self, mixture: Mixture, probe: float) -> float:
        """Tell how many more words the shots and the time would pay for, the probes aside."""
        letters = float(mixture.chances @ mixture.scales) + _PROBE_SHARE * probe
        shots = self.spending.affordable(letters * self.alphabet.pulses_per_letter + 2)
        return (1 - _PROBE_SHARE) * float(shots)

    def _pilot(self, earlier: Sequence[tuple[float, float]]) -> Steps:
        size = float(self.spending.affordable(0))
        unit = math.ceil(min(_PILOT_UNIT * math.sqrt(size / 10_000), size / 110))
        if earlier and (yield from self._confirm(earlier, unit)):
            return
        scale = 0.4
        while scale < self.longest and (scale < 1 or 2 * scale * self._typical_error() < _CLIMBED):
            scale *= _CLIMB
            yield from self._learn(self._draw([scale], [1]), unit)
        for depth, units in _PILOT_STAGES:
            # Some words suit the worst ion, whose shots would otherwise all be noise.
            errors = np.unique([self._typical_error(), *[belief.error for belief in self._hopeful()][-1:]])
            scales = np.minimum(depth / (2 * errors), self.reach)
            chances = [_EMPTY_SHARE, *np.full(len(scales), (1 - _EMPTY_SHARE) / len(scales))]
            yield from self._learn(self._draw([0, *scales], chances), units * unit)

    def _confirm(
        self, earlier: Sequence[tuple[float, float]], unit: int
    ) -> Generator[Round | Batch, Sequence[Shots], bool]:
        """Tell whether the ions still are as an earlier run found them. If so, that run serves as a pilot."""
        depth, units = _PILOT_STAGES[0]
        draw = self._draw(
            [0, depth / (2 * np.median([error for _, error in earlier]))], [_EMPTY_SHARE, 1 - _EMPTY_SHARE]
        )
        blocks = yield from self._learn(draw, units * unit)
        rates = [wrong_rate(*model, draw.scales) for model in earlier]
        for ion, rate in zip(self.beliefs, rates, strict=True):
            shots, wrong = _by_scale(blocks, ion, draw)
            if np.any(np.abs(wrong - shots * rate) > 3 * np.sqrt(shots * rate * (1 - rate) + 1)):
                return False
        weights = _EARLIER_UNITS * unit * np.array(draw.chances)
        for belief, rate in zip(self.beliefs.values(), rates, strict=True):
            belief.observe(draw.scales, weights, weights * rate)
        return True

    def _hopeful(self) -> list[WordBelief]:
        """List the ions that may get a bound, best first. A dead one must not shorten the others' words."""
        error = _HOPELESS_ERROR / (2 + self.options.kappa)
        hopeful = (
            belief
            for belief in self.beliefs.values()
            if belief.chance_below(_HOPELESS_LOSS, error) > _LEAST_HOPE
        )
        return sorted(hopeful, key=lambda belief: belief.error)

    def _typical_error(self) -> float:
        ranked = self._hopeful() or list(self.beliefs.values())
        return ranked[(len(ranked) - 1) // 2].error

    def _germs(self) -> Steps:
        """Take the advice's own shots, unless they would take more than their share of the time."""
        time = _GERM_SHARE * self.spending.time_left
        shots = int(
            min(self.spending.shots_left, _GERM_SHARE * self.budget.shots, time / self.spending.shot_time(0))
        )
        loss = max(float(models_of(belief)[0].mean()) for belief in self._hopeful() or self.beliefs.values())
        # Stray drive would pass for an error of an addressed ion's own pulses.
        with_angles = not (self.options.addressed and self.options.ions > 1)
        wanted = germ_shots(
            shots,
            self._typical_error() / self.alphabet.pulses_per_letter,
            loss,
            self.budget.max_length,
            with_angles,
        )
        yield Round("germs", {})
        if wanted and sum(self.spending.shot_time(germ.most_gates) * n for germ, n in wanted.items()) <= time:
            yield from self.spending.take(Batch(wanted))

    def _towards(self, target: float) -> Steps:
        """Stop as soon as the target is certified, or is clearly out of reach. That needs no pilot."""
        share = self.options.share_limit or TRIMMED_SHARES[0]
        scale, allowed = self._scale_for(1 - target, share)
        if scale >= self.longest:
            yield Round("max_length", {})
        draw = self._draw([0, scale, max(_PROBE_DEPTH / (2 * (1 - target)), scale)], _TARGET_CHANCES)
        bets = (
            Bet(ion, part / self.options.ions, (0, stake, 0))
            for ion in self.beliefs
            for stake, part in _TARGET_BETS
        )
        yield (planned := Round("words", {}, bets=tuple(bets)))
        scores = {ion: WordScore(planned, self.options, ion) for ion in self.beliefs}
        # Even the whole budget leaves a statistical margin, by which the wrong rate must be lower.
        margin = math.sqrt(-2 * allowed * math.log(1 - self.options.confidence) / self.budget.shots)
        reachable, taken, is_lost = max(allowed - margin, allowed / 2), 0, False
        while blocks := (yield from self._learn(draw, max(_SMALLEST_BATCH, taken // 12))):
            for block in blocks:
                scores[block.ion].add(block)
            taken = scores[blocks[0].ion].shots
            # By how many standard deviations each ion that lacks its target has too many wrong outcomes.
            most, expected = (rate * _TARGET_CHANCES[1] * taken for rate in (allowed, reachable))
            excess = [
                (score.wrong_by_scale[1] - expected) / math.sqrt(most)
                for score in scores.values()
                if score.wrong_by_scale[1] > most or (score.result(share) or [0])[0] < target
            ]
            if not excess:
                return
            if len(excess) == len(scores) and min(excess) > max(_LOST, math.sqrt(most) / 2):
                # Shorter words can still bound the gates at a larger share.
                shorter = max(_DEPTH_FOR_A_MISS / (2 * self._typical_error()), self.options.kappa)
                draw = self._draw(np.multiply(draw.scales, min(1, shorter / draw.scales[1])), draw.chances)
                is_lost = True
            is_hopeless = (is_lost or min(excess) > _DOUBTFUL) and taken >= SHOTS_FOR_A_MISS
            if is_hopeless or (
                min(excess) > 0 and self.spending.shots_left <= _GERM_SHARE * self.budget.shots
            ):
                yield from self._germs()
                return

    def _scale_for(self, error: float, share: float) -> tuple[float, float]:
        """Give the scale that certifies the hoped-for gates soonest, and the wrong rate that it allows."""
        scales = np.unique(np.minimum(np.geomspace(1, max(share / error, 40), 400), self.longest))
        # The rate must rule out a steady gate at the target, and also more than the share of ruined shots.
        caps = np.array([[error * 0.99], [WORST_LETTER_INFIDELITY]])
        parts = np.array([[1], [share + (1 - share) * error * 0.99]])
        allowed = (
            (parts * word_deficit(caps, scales, self.options.kappa)).min(axis=0)
            * self.options.own_readout
            / 2
        )
        hoped = wrong_rate(_HOPED_LOSS * share, _HOPED_ERROR * error, scales)
        evidence = np.sign(allowed - hoped) * (rel_entr(hoped, allowed) + rel_entr(1 - hoped, 1 - allowed))
        return float(scales[evidence.argmax()]), float(allowed[evidence.argmax()])

    def _learn(self, draw: WordDraw, shots: int) -> _Taking:
        """Take words, and let each ion's belief see them."""
        blocks = yield from self._take(draw, shots)
        for ion, belief in self.beliefs.items() if blocks else ():
            belief.observe(draw.scales, *_by_scale(blocks, ion, draw))
        self.reach = min(self.longest, max(self.reach, _CLIMB * max(draw.scales)))
        return blocks

    def _take(self, circuit: Circuit, shots: int) -> _Taking:
        """Take as many of these shots as the budget allows, even if each were to be the longest."""
        if (shots := int(min(shots, self.spending.affordable(circuit.most_gates)))) < 1:
            self.is_out_of_time = self.spending.shots_left > 0
            return []
        return (yield from self.spending.take(Batch({circuit: shots})))

    def _draw(self, scales: ArrayLike, chances: ArrayLike) -> WordDraw:
        return WordDraw.within(self.alphabet.name, scales, chances, self.budget.max_length)


def _by_scale(blocks: Sequence[Shots], ion: int, draw: WordDraw) -> Any:
    """Count one ion's words at each scale, and the wrong ones among them."""
    counts = (np.array(block.by_scale(len(draw.scales))) for block in blocks if block.ion == ion)
    return sum(counts, np.zeros((2, len(draw.scales))))
