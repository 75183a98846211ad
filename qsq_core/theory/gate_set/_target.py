"""Plans a run of words that stops as soon as its target is certified, or is clearly out of reach."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import rel_entr

from qsq_core.theory.bounds import WORST_LETTER_INFIDELITY, word_deficit
from qsq_core.theory.counts import TRIMMED_SHARES, Bet, Round
from qsq_core.theory.gate_set._base_planner import (
    FEWEST_IN_A_BATCH,
    GERM_SHARE,
    PROBE_DEPTH,
    EarlierFit,
    WordPlanner,
)
from qsq_core.theory.gate_set._belief import wrong_rate
from qsq_core.theory.gate_set._score import WordScore
from qsq_core.theory.planning import SHOTS_FOR_A_MISS, Steps

# A run with a target plans for gates with this part of the error allowed, and a readout that loses this part
# of the trimmed share.
_HOPED_ERROR, _HOPED_LOSS = 0.4, 0.1
# However loose the target, gates can pass only if (1 + 2κ)·r is well below the share. They are hoped to be
# within this part of it.
_HOPED_AT_MOST = 1 / 6
# Its bold stake stops early on good gates, and its cautious one can certify gates that only just pass. Each
# has its share of δ.
_TARGET_BETS = ((1.0, 0.8), (0.25, 0.2))
# The chances of its empty words, of those with the stakes, and of its probes.
_TARGET_CHANCES = (0.08, 0.8, 0.12)
# A run whose target is out of reach goes on with words of this depth, to tell the user how far off it is.
_DEPTH_FOR_A_MISS = 0.15
# A target is doubtful, or lost, once the wrong outcomes exceed what it allows by so many standard deviations.
_DOUBTFUL, _LOST = 3, 5


class TargetPlanner(WordPlanner):
    def _words(self, earlier: Sequence[EarlierFit]) -> Steps:
        """Take the words of the bound at once: the target fixes their scale, so no pilot is needed."""
        target, share = self.options.target_fidelity or 0, self.options.share_limit or TRIMMED_SHARES[0]
        hoped = min(_HOPED_ERROR * (1 - target), _HOPED_AT_MOST * share / (1 + 2 * self.options.kappa))
        scale, allowed = self._scale_for(1 - target, hoped, share)
        if scale >= self.longest:
            yield Round("max_length", {})
        draw = self._draw([0, scale, PROBE_DEPTH * _HOPED_ERROR / (2 * hoped)], _TARGET_CHANCES)
        ions = self.options.ions
        bets = (Bet(ion, part / ions, (0, stake, 0)) for ion in self.beliefs for stake, part in _TARGET_BETS)
        yield (planned := Round("words", {}, bets=tuple(bets)))
        scores = {ion: WordScore(planned, self.options, ion) for ion in self.beliefs}
        # Even the whole budget leaves a statistical margin, by which the wrong rate must be lower.
        margin = math.sqrt(-2 * allowed * math.log(1 - self.options.confidence) / self.budget.shots)
        reachable, taken, is_lost = max(allowed - margin, allowed / 2), 0, False
        while blocks := (yield from self._learn(draw, max(FEWEST_IN_A_BATCH, taken // 12))):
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
            is_nearly_spent = self.spending.shots_left <= GERM_SHARE * self.budget.shots
            if is_hopeless or (min(excess) > 0 and is_nearly_spent):
                yield from self._germs()
                return

    def _scale_for(self, error: float, hoped_error: float, share: float) -> tuple[float, float]:
        """Give the scale that certifies the hoped-for gates soonest, and the wrong rate that it allows."""
        scales = np.unique(np.minimum(np.geomspace(1, max(share / error, 40), 400), self.longest))
        # The rate must rule out a steady gate at the target, and also more than the share of ruined shots.
        caps = np.array([[error * 0.99], [WORST_LETTER_INFIDELITY]])
        parts = np.array([[1], [share + (1 - share) * error * 0.99]])
        deficits = (parts * word_deficit(caps, scales, self.options.kappa)).min(axis=0)
        allowed = deficits * self.options.own_readout / 2
        hoped = wrong_rate(_HOPED_LOSS * share, hoped_error, scales)
        evidence = np.sign(allowed - hoped) * (rel_entr(hoped, allowed) + rel_entr(1 - hoped, 1 - allowed))
        return float(scales[evidence.argmax()]), float(allowed[evidence.argmax()])
