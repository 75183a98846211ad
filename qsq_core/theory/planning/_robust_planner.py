"""Plans a run by the robust method: a short pilot, one bet, and then batches that follow the gate's drift.

The certificate is valid because each batch's plan and size depend only on earlier shots. What the planner
believes about the gate affects only how tight it is.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.bounds import rung_lengths, with_partners
from qsq_core.theory.certify import MAX_PLANS, Score
from qsq_core.theory.circuits import DrawnTrain
from qsq_core.theory.counts import MIN_SHOTS, Budget, Claim, Options, Round, tally_ones
from qsq_core.theory.planning._belief import Belief
from qsq_core.theory.planning._draw_choice import DrawChoice, Past, choose_draw
from qsq_core.theory.planning._steps import Batch, Spending, Steps
from qsq_core.theory.planning._warm_start import estimates_of

# The largest share of the shots, and of the time, that the pilot may take.
_MAX_PILOT = 0.35
# From this length on, the pilot plays n + 2 beside each n.
_PAIRED_FROM = 32
_MAX_SCOUTS = 18
# The pilot's last lengths, in units of the length at which the signal has faded to 1/e. The shortest tells a
# decay, which fades it as exp(−n), from a spread of the angle, which fades it as exp(−n²).
_LAST_DEPTHS = (1.0, 0.8, 0.4)
_SMALLEST_BATCH = 100
# A batch ends before the angle has drifted this far, in units of 1/ℓ.
_WALK_PER_BATCH = 0.06
# The lengths that check a warm start, in units of ℓ. A changed angle can add up to a whole turn, and so
# hide, at one of them, but hardly at all three.
_WARM_DEPTHS = (0.25, 0.9, 2.5)
# A run whose target is out of reach still takes this many shots, to tell the user how far off it is.
SHOTS_FOR_A_MISS = 800
_POOR_CONTRAST, _READOUT_SHOTS = 0.9, 140


def plan_robustly(options: Options, budget: Budget, previous: Mapping[str, Any] | None) -> Steps:
    estimates = estimates_of(previous)
    if options.j is not None or options.ell is not None:
        raise InputError("the robust method has no j and ell: leave them unset, or use method 'paper'")
    return _Planner(options, budget, estimates).steps()


def after_a_pilot(
    then: Callable[[Options, Budget, Mapping[str, Any] | None], Steps],
    options: Options,
    budget: Budget,
    previous: Mapping[str, Any] | None,
) -> Steps:
    """Take this method's pilot, whose trains give the paper's figures and the angle, and `then` a plan."""
    # No warm start: its few long trains cannot tell by how much an angle has drifted.
    planner = _Planner(options, budget, None)
    yield from planner.pilot()
    yield from then(options, replace(budget, shots=max(planner.spending.shots_left, MIN_SHOTS)), previous)


class _Planner:
    def __init__(self, options: Options, budget: Budget, estimates: Mapping[str, Any] | None) -> None:
        self.options, self.budget, self.delta = options, budget, 1 - options.confidence
        # How many shots will be left over if the run reaches its target when it is planned to.
        self.spare = 0
        # Whether the target looks out of reach.
        self.misses = False
        self.target = None if options.target_fidelity is None else 1 - options.target_fidelity
        self.belief, self.warm = Belief(estimates), estimates is not None
        self.spending = Spending(budget)

    def steps(self) -> Steps:
        yield from self.pilot()
        shots = int(min(_READOUT_SHOTS, self.spending.affordable(4) / 30))
        if shots and np.median(self.belief.models.contrast) < _POOR_CONTRAST:
            # A poor readout spoils shots of 0 and of 4 gates alike, and a gate that now and then fails only
            # the second. The belief does not see these shots, since it must forecast long trains.
            yield from self.spending.take(Round("readout", {0: shots, 4: shots}))
        choice = self._choose(Past())
        # Give up only if no plan can certify anything and the pilot has shown next to no contrast.
        if choice.share < 1 or np.mean(self.belief.models.contrast < 0.4) < 0.95:
            yield Round("drawn", {}, bet=choice.bet)
            yield from self._draw(choice)

    def pilot(self) -> Steps:
        affordable = self.spending.affordable(8)
        modest = self.warm or self.target is not None
        each = int(min(affordable / 33, 14 if modest else np.clip(affordable / 240, 14, 40)))
        # Rung j = 1 shows the readout, and fills the certificate's `short` and `long`.
        lengths = rung_lengths(1)
        shots = {n: each if modest or n > 4 else 5 * each // 2 for n in with_partners(lengths)}
        first = Round("start", shots, tuple(Claim(n, 0.05, 0.3 if n < 4 else 0.1) for n in lengths))
        seen = [(yield from self.spending.take(first))]
        if self.warm:
            scale = self._choose(Past()).draw.scale
            for step, depth in enumerate(_WARM_DEPTHS):
                if planned := self._scout(depth * scale, each // 2 + 1, step):
                    seen.append((yield from self.spending.take(planned)))
            counts = tally_ones(block for blocks in seen for block in blocks)
            if self.belief.evidence(counts) > Belief().evidence(counts):
                self.belief.observe(counts)
                return
            # A broad prior explains these shots better, so the gate has changed. Run the whole pilot.
            self.belief = Belief()
        self.belief.observe(tally_ones(seen[0]))

        # Lengthen the trains step by step: a long train is ambiguous until shorter ones have narrowed the
        # angle.
        depth, near_the_decay = 1.0, 0
        for step in range(_MAX_SCOUTS):
            models = self.belief.models
            fading = np.median(models.decay + models.spread)
            depth = min(4 * depth, 1.2 / max(models.angle.std(), 1e-9), self.budget.max_length)
            if near_the_decay or depth * fading > 0.5 or depth == self.budget.max_length:
                depth = min(depth, _LAST_DEPTHS[near_the_decay] / fading)
                near_the_decay += 1
            planned = self._scout(depth, each * (1 + (near_the_decay > 1)), step)
            if planned is None:
                return
            self.belief.observe(tally_ones((yield from self.spending.take(planned))))
            if near_the_decay == len(_LAST_DEPTHS):
                return

    def _scout(self, depth: float, each: int, step: int) -> Round | None:
        """Plan a round at an even length near `depth` and the odd one after it, for the angle's sign.

        Long trains give half their shots to n + 2, so that leakage is not mistaken for an angle error. None
        if the pilot cannot afford the round.
        """
        even = max(0, int(min(depth, self.budget.max_length - 6)) // 4 * 4) + 2 * (step % 2)
        shots = {even: each, even + 1: each}
        if even >= _PAIRED_FROM and each > 1:
            shots = dict.fromkeys(range(even, even + 4), each // 2)
        time = (self.budget.max_time or math.inf) * (1 - _MAX_PILOT)
        if self.spending.shots_left - 2 * each < (1 - _MAX_PILOT) * self.budget.shots:
            return None
        return None if self.spending.time_left - self.budget.duration(shots) < time else Round("scout", shots)

    def _draw(self, choice: DrawChoice) -> Steps:
        """Take batches until the shots, the time or the target end the run.

        Δ₀ is chosen anew after every batch. ℓ is reviewed ever more seldom, because changing it costs.
        """
        score, past, next_review = Score(choice.bet, self.delta), Past(choice.bet), 1
        while shots := self._batch_size(choice.draw, score.shots):
            draw = choice.draw
            blocks = yield from self.spending.take(Batch({draw: shots}))
            for block in blocks:
                score.add(block)
                past.add(draw, block)
            if not self.spending.shots_left or self._reached(score):
                return
            self.belief.drift(shots, draw.scale)
            self.belief.observe(tally_ones(blocks))
            if len(score.plans) >= MAX_PLANS:
                continue
            choice = self._choose(past, draw.scale)
            if score.shots < next_review:
                continue
            next_review = score.shots + min(score.shots // 2, self.budget.shots // 10)
            # Keep an ℓ that is likely to reach the target: shots at a shorter one would loosen the bound.
            if self.target:
                kept = self._plan(past, self.spending.shots_left, draw.scale)
                if np.quantile(kept.infidelity, 0.4) < self.target and kept.share == self.options.share_limit:
                    continue
            choice = self._choose(past)
            if self._has_shown_the_miss(score, choice):
                return

    def _reached(self, score: Score) -> bool:
        result = score.result(self.options.share_limit) if self.target else None
        return bool(result and 1 - result[0] <= (self.target or 0))

    def _has_shown_the_miss(self, score: Score, choice: DrawChoice) -> bool:
        """Whether the target is out of reach, and the run has the bound that shows by how much."""
        if not self.misses or score.shots < SHOTS_FOR_A_MISS:
            return False
        found = score.result()
        return choice.share != self.options.share_limit or bool(
            found and found[1].trimmed_share <= choice.share
        )

    def _choose(self, past: Past, scale: float | None = None) -> DrawChoice:
        """Choose the next draw. With a target, plan for the fewest shots that are likely to certify it."""
        shots = self.spending.shots_left
        if scale:
            return self._plan(past, max(shots - self.spare, min(shots, _SMALLEST_BATCH)), scale)
        best, self.spare = self._plan(past, shots), 0
        limit = self.options.share_limit
        self.misses = bool(self.target and (best.infidelity.min() > 1.1 * self.target or best.share != limit))
        if self.misses and best.share == limit:
            return self._plan_for_a_miss(past)
        while self.target and (shots := int(shots / 1.4)) >= _SMALLEST_BATCH:
            sooner = self._plan(past, shots)
            if np.median(sooner.infidelity) > self.target or sooner.share > best.share:
                break
            best, self.spare = sooner, self.spending.shots_left - shots
        return best

    def _plan_for_a_miss(self, past: Past) -> DrawChoice:
        """Choose an ℓ at which few shots already fit the trimmed share, since the run will stop early."""
        options = replace(self.options, target_fidelity=None, trimmed_share=self.options.share_limit)
        shots = max(SHOTS_FOR_A_MISS - past.scales.total(), 2 * _SMALLEST_BATCH)
        while True:
            shots = min(shots, self.spending.shots_left)
            choice = choose_draw(self.belief, past, shots, self.spending.time_left, self.budget, options)
            if choice.share == options.trimmed_share or shots == self.spending.shots_left:
                return choice
            shots *= 2

    def _plan(self, past: Past, shots: int, scale: float | None = None) -> DrawChoice:
        time = self.spending.time_left
        return choose_draw(self.belief, past, shots, time, self.budget, self.options, scale)

    def _batch_size(self, draw: DrawnTrain, taken: int) -> int:
        steady_for = (_WALK_PER_BATCH / draw.scale / np.quantile(self.belief.walk, 0.9)) ** 2
        most = taken / 12 if self.target else min(taken / 2, max(500, self.budget.shots / 50))
        size = max(_SMALLEST_BATCH, int(min(steady_for, most)) // 50 * 50)
        # Assume that every shot draws the longest length, so that the batch cannot overrun the time limit.
        return int(min(size, self.spending.affordable(draw.longest)))
