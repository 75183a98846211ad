"""Spends a whole budget on the tightest bounds: a pilot, the germs, and then the words of the bounds."""

import math
from collections.abc import Generator, Sequence
from functools import partial

import numpy as np

from qsq_core.theory.counts import Bet, Round, Shots
from qsq_core.theory.gate_set._base_planner import (
    CLIMB,
    FEWEST_IN_A_BATCH,
    PROBE_DEPTH,
    EarlierFit,
    WordPlanner,
    counts_by_scale,
)
from qsq_core.theory.gate_set._belief import wrong_rate
from qsq_core.theory.gate_set._forecast import Mixture, choose_mixture, models_of, stakes_for
from qsq_core.theory.gate_set._guard import Guard
from qsq_core.theory.planning import Batch, Steps

# The pilot's stages are multiples of this many shots in a run of 10,000. It grows as the root of the shots.
_PILOT_UNIT = 40
# The pilot lengthens its words until they are this deep.
_CLIMBED = 0.2
# Its stages then have these depths and so many units each. This share of their words are empty.
_PILOT_STAGES, _EMPTY_SHARE = ((0.7, 9), (0.45, 18)), 0.6
# An earlier certificate that the first stage bears out counts for only so many units, as a drift may hide.
_EARLIER_UNITS = 30
# This share of the words in the bound are probes.
_PROBE_SHARE = 0.03
_BATCHES = 20


class TightestPlanner(WordPlanner):
    def _words(self, earlier: Sequence[EarlierFit]) -> Steps:
        yield Round("pilot", {})
        yield from self._pilot(earlier)
        yield from self._germs()
        if not (hopeful := self._hopeful()):
            return
        probe = min(PROBE_DEPTH / (2 * self._typical_error()), self.reach)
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
        words = max(shots, 1) / (1 - _PROBE_SHARE)
        guards = {
            ion: Guard([bet for bet in bets if bet.ion == ion], belief, draw, words, self.options)
            for ion, belief in self.beliefs.items()
            if belief in hopeful
        }
        size = max(FEWEST_IN_A_BATCH, int(shots / _BATCHES))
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

    def _pilot(self, earlier: Sequence[EarlierFit]) -> Steps:
        size = float(self.spending.affordable(0))
        unit = math.ceil(min(_PILOT_UNIT * math.sqrt(size / 10_000), size / 110))
        if earlier and (yield from self._confirm(earlier, unit)):
            return
        scale = 0.4
        while scale < self.longest and (scale < 1 or 2 * scale * self._typical_error() < _CLIMBED):
            scale *= CLIMB
            yield from self._learn(self._draw([scale], [1]), unit)
        for depth, units in _PILOT_STAGES:
            # Some words suit the worst ion, whose shots would otherwise all be noise.
            errors = np.unique([self._typical_error(), *[belief.error for belief in self._hopeful()][-1:]])
            scales = np.minimum(depth / (2 * errors), self.reach)
            chances = [_EMPTY_SHARE, *np.full(len(scales), (1 - _EMPTY_SHARE) / len(scales))]
            yield from self._learn(self._draw([0, *scales], chances), units * unit)

    def _confirm(
        self, earlier: Sequence[EarlierFit], unit: int
    ) -> Generator[Round | Batch, Sequence[Shots], bool]:
        """Tell whether the ions still are as an earlier run found them. If so, that run serves as a pilot."""
        depth, units = _PILOT_STAGES[0]
        typical = np.median([error for _, error in earlier])
        draw = self._draw([0, depth / (2 * typical)], [_EMPTY_SHARE, 1 - _EMPTY_SHARE])
        blocks = yield from self._learn(draw, units * unit)
        rates = [wrong_rate(*model, draw.scales) for model in earlier]
        for ion, rate in zip(self.beliefs, rates, strict=True):
            shots, wrong = counts_by_scale(blocks, ion, draw)
            if np.any(np.abs(wrong - shots * rate) > 3 * np.sqrt(shots * rate * (1 - rate) + 1)):
                return False
        weights = _EARLIER_UNITS * unit * np.array(draw.chances)
        for belief, rate in zip(self.beliefs.values(), rates, strict=True):
            belief.observe(draw.scales, weights, weights * rate)
        return True
