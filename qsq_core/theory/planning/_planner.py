"""Plans the next round from the counts so far: start, scout, climb the ladder, then spend the rest on one ℓ.

A round's lengths, shots and shares of δ are fixed here before its shots are taken, and the shares never add
up to more than 1. That alone makes the certificate valid; the forecasts decide only how tight it is.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.bounds import MAX_PHASE_ERROR, Box, rung_lengths, short_fidelity, with_partners
from qsq_core.theory.certify import Knowledge, deduce, paper_parameters
from qsq_core.theory.counts import (
    Budget,
    Claim,
    CountRecord,
    Options,
    Prior,
    Round,
    claimed_box,
    claimed_combs,
    finished_rounds,
    pool,
    posterior,
    warm_posterior,
)
from qsq_core.theory.planning._forecast import Allowance, ModulusForecast, Outlook
from qsq_core.theory.planning._rung_choice import best_rung
from qsq_core.theory.planning._rung_forecast import Combs, FourPointRungs

_MAX_ROUNDS = 80
# The shares of the remaining δ that a starting and a scouting round take.
_START_SHARE = 0.08
_SCOUT_SHARE = 0.004
# The largest share of the shots that may go on scouting.
_MAX_SCOUTING = 0.3
# The round that checks a warm start has this many shots a length, times the square root of the shots left.
_CHECK = 0.5
# Not knowing the gate leads to a worse ℓ than the best one: that loss is the regret. One well-placed scouting
# round removes about this share of it, as found by simulation.
_SCOUT_YIELD = 0.15
# With a target, the planner first acts as if it had only about this many shots.
_FIRST_HORIZON = 500
# A long run first certifies with this many shots, so that it is still worth something if it is cut short.
_INTERIM_HORIZON = 4400
# A target that no more than this share of the fits can reach is out of reach.
_NO_CHANCE = 0.01
# The share of the shots that may go on finding out whether an unlikely target is out of reach.
_MAX_DOUBTING = 0.15


def next_round(
    options: Options,
    budget: Budget,
    rounds: Sequence[Round],
    records: Sequence[CountRecord],
    prior: Prior | None = None,
    odd_lengths: bool = False,
) -> Round | None:
    """The sharp method's round after `rounds`, whose counts are `records`; None when the run is over."""
    if options.j is not None or options.ell is not None:
        raise InputError("the sharp method chooses j and ell itself: leave them unset, or use method 'paper'")
    if len(rounds) >= _MAX_ROUNDS:
        return None
    return _Planner(options, budget, rounds, records, odd_lengths).plan(prior)


def paper_round(options: Options, budget: Budget, rounds: Sequence[Round], *_: object) -> Round | None:
    """The paper method's only round: equal shots at its lengths, and at those of j = 1 to fix the branch."""
    if rounds:
        return None
    j, ell = paper_parameters(options)
    lengths = with_partners((*rung_lengths(1), *rung_lengths(j), ell))
    if lengths[-1] > budget.max_length:
        raise InputError(
            f"j = {j} and ell = {ell} need {lengths[-1]} gates; max_length is {budget.max_length}"
        )
    each = budget.shots // len(lengths)
    if budget.max_time is not None:
        each = min(each, int(budget.max_time / budget.duration(dict.fromkeys(lengths, 1))))
    if each < 1:
        raise InputError(f"max_time = {budget.max_time} s is too short for one shot of each length")
    return Round("paper", dict.fromkeys(lengths, each))


class _Planner:
    def __init__(
        self,
        options: Options,
        budget: Budget,
        rounds: Sequence[Round],
        records: Sequence[CountRecord],
        odd_lengths: bool,
    ) -> None:
        self.options, self.budget, self.rounds, self.odd_lengths = options, budget, rounds, odd_lengths
        self.tallies = pool(records)
        self.delta = 1 - options.confidence
        self.target = None if options.target_fidelity is None else 1 - options.target_fidelity
        finished = finished_rounds(rounds, records)
        self.box: Box = claimed_box(finished, self.delta)
        self.combs = claimed_combs(finished, self.delta)
        self.known: Knowledge = deduce(self.box, options, self.combs)
        self.spent = self._spent_on("start", "scout", "ladder", "modulus")
        self.share_left = max(0.0, 1 - sum(planned.share for planned in rounds) - 1e-12)
        self.time_left = (budget.max_time or math.inf) - sum(budget.duration(r.shots) for r in rounds)

    def plan(self, prior: Prior | None) -> Round | None:
        certified = max(short_fidelity(self.box) or 0, self.known.fidelity if self.known.ladder else 0)
        if self.share_left < 1e-6 or (self.target is not None and 1 - certified <= self.target):
            return None
        if not self.known.ladder:
            return self._start()
        warm = warm_posterior(self.tallies, prior) if prior else None
        forecast = ModulusForecast(warm or posterior(self.tallies), self._left(self.budget.shots))
        if warm and not self._spent_on("scout") and (check := self._check(forecast)):
            return check
        chance = self._chance(forecast, self.budget.shots)
        if chance > _NO_CHANCE:
            *early, whole = self._horizons()
            horizons = chain((h for h in early if self._chance(forecast, h, 0.85) > 0.5), [whole])
        elif self._spent_on("modulus"):
            return None
        else:
            # The target is out of reach. A few more shots still tell the user by how much.
            horizons = chain([min(self.budget.shots, self._spent_on("start", "scout") + _FIRST_HORIZON)])
        return next(filter(None, (self._towards(horizon, forecast, chance) for horizon in horizons)), None)

    def _towards(self, horizon: int, forecast: ModulusForecast, chance: float) -> Round | None:
        left = self._left(horizon)
        if left.shots < 2:
            return None
        doubtful = _NO_CHANCE < chance < 0.4 and self._spent_on("scout") < _MAX_DOUBTING * horizon
        return self._scout(forecast, left, horizon, doubtful) or self._certify(forecast, left)

    def _spent_on(self, *purposes: str) -> int:
        return sum(sum(planned.shots.values()) for planned in self.rounds if planned.purpose in purposes)

    def _left(self, horizon: int) -> Allowance:
        """What may be spent to finish by `horizon` shots. An early horizon keeps half the δ for later."""
        delta = self.delta * self.share_left * (1 if horizon == self.budget.shots else 0.5)
        budget = self.budget
        costs = budget.shot_time, budget.gate_time
        return Allowance(
            horizon - self.spent, self.time_left, *costs, delta, budget.max_length, self.odd_lengths
        )

    def _horizons(self) -> list[int]:
        """The shot counts at which the run may have a finished certificate, the whole budget last."""
        horizons = [self.budget.shots]
        is_long = self.budget.shots >= 10 * _INTERIM_HORIZON and self.budget.max_time is None
        if self.target is None and is_long and not self._spent_on("modulus"):
            horizons.insert(0, _INTERIM_HORIZON)
        while self.target is not None and horizons[0] // 2 >= max(_FIRST_HORIZON, 1.3 * self.spent):
            horizons.insert(0, horizons[0] // 2)
        return horizons

    def _chance(self, forecast: ModulusForecast, horizon: int, margin: float = 1.05) -> float:
        """The share of fits under which `horizon` shots get the infidelity below `margin` × the target."""
        if self.target is None:
            return 1.0
        return float(np.mean(forecast.costs(self._left(horizon)).min(axis=1) < margin * self.target))

    def _start(self) -> Round | None:
        """Measure rung j = 1, with more shots each time, until it proves λ complex or clearly cannot."""
        # If a later round was taken, the ladder held once, and the rounds now contradict each other. More
        # shots will not mend that, nor an ε that is known to be near 1.
        if self.spent > self._spent_on("start") or any(interval.low > 0.9 for interval in self.box.values()):
            return None
        left = self._left(self.budget.shots)
        affordable = int(left.shots_at(4) // 5)
        first = max(14, min(self._horizons()[0], int(left.shots_at(4))) // 100)
        shots = min(3 * self.rounds[-1].shots[0] if self.rounds else first, affordable)
        if shots < (self.rounds[-1].shots[0] if self.rounds else 1):
            return None
        last_try = affordable < 2 * shots
        return self._round(
            "start", rung_lengths(1), affordable if last_try else shots, 1 if last_try else _START_SHARE
        )

    def _check(self, forecast: ModulusForecast) -> Round | None:
        """Test a warm start: take a few shots at the ℓ that it favours, before spending the rest there."""
        left = self._left(self._horizons()[0])
        ell = int(forecast.lengths[np.log(forecast.costs(left)).mean(axis=0).argmin()])
        shots = int(_CHECK * math.sqrt(left.shots_at(ell + 1)))
        return self._round("scout", (ell,), shots, _SCOUT_SHARE) if shots >= 6 else None

    def _scout(
        self, forecast: ModulusForecast, left: Allowance, horizon: int, doubtful: bool
    ) -> Round | None:
        """A few shots at the length where the fits disagree most, so that ℓ can be chosen better.

        None once those shots would do more good in the last round, unless it is `doubtful` whether the
        target can be reached.
        """
        log_costs = np.log(forecast.costs(left))
        exploring = log_costs.min(axis=1).std() > 0.5
        regret = log_costs.mean(axis=0).min() - log_costs.min(axis=1).mean()
        lengths = forecast.lengths
        whole = replace(left, shots=horizon, time=self.budget.max_time or math.inf).shots_at(lengths + 1)
        shots = np.maximum(12, whole // 400) if exploring else np.maximum(20, whole // 100)
        affordable = np.minimum(shots, left.shots_at(lengths + 1) // 20)
        reachable = (lengths <= 5 * max(self.tallies)) & (affordable >= 6)
        if self._spent_on("scout") > _MAX_SCOUTING * horizon or not reachable.any():
            return None
        # Among lengths that are about as informative, take the shortest: it is least likely to be ambiguous.
        disagreement = np.where(reachable, forecast.signal.var(axis=0) * affordable, 0)
        pick = int(np.argmax(disagreement >= 0.7 * disagreement.max()))
        used = 2 * affordable[pick] / left.shots_at(int(lengths[pick]) + 1)
        gain = _SCOUT_YIELD * regret * disagreement[pick] / (disagreement[pick] + 0.5)
        if not (exploring or doubtful) and gain < self._log_price(forecast, left) * used:
            return None
        return self._round("scout", (int(lengths[pick]),), int(affordable[pick]), _SCOUT_SHARE)

    def _log_price(self, forecast: ModulusForecast, left: Allowance) -> float:
        """How fast the log of the certified infidelity rises as shots are taken away from the last round."""
        poorer = replace(left, shots=int(0.8 * left.shots), time=0.8 * left.time)
        best = [np.log(forecast.costs(allowance)).mean(axis=0).min() for allowance in (poorer, left)]
        return max(float(best[0] - best[1]) / -math.log(0.8), 1e-3)

    def _certify(self, forecast: ModulusForecast, left: Allowance) -> Round | None:
        """The next rung if one is worth its shots, and otherwise the last round, which bounds the modulus."""
        outlook = Outlook(forecast, left)
        price = self._log_price(forecast, left) * float(np.median(forecast.costs(left).min(axis=1)))
        measured = {
            n: (self.box[n], max(planned.shots.get(n, 0) for planned in self.rounds))
            for n in (0, 1)
            if n in self.box
        }
        share = left.delta / self.delta
        # Once Δ is small enough for the modulus bound, count on that bound to sharpen every rung.
        hoped = self.known
        if hoped.phase_error <= MAX_PHASE_ERROR:
            hoped = deduce(self.box, self.options, self.combs, replace(hoped, modulus=outlook.modulus))
        kinds = Combs(forecast.belief, left), FourPointRungs(forecast.belief, left, measured)
        if rung := best_rung(kinds, forecast.belief.best, self.known, hoped, outlook, price, share):
            return rung

        gap = 1 - self.known.modulus
        gaps = outlook.gaps_given(np.array([gap]), np.array([hoped.phase_error]))[0]
        pick = int(np.argmin(gaps))
        ell = int(forecast.lengths[pick])
        shots = int(left.shots_at(ell + 1) * (1 - 1e-12) + 1e-6) // 2
        if gaps[pick] >= gap or shots < 1:
            return None
        # The bound uses the least |1 − ε|, so all δ goes to the end of the interval that is nearer to 1.
        claim = Claim(ell, 0.0, share) if forecast.sign[pick] > 0 else Claim(ell, share, 0.0)
        return Round("modulus", {ell: shots, ell + 2: shots}, (claim,))

    def _round(self, purpose: str, lengths: tuple[int, ...], shots: int, share: float) -> Round:
        """Two-sided intervals for these εₙ, for `share` of the δ that is left."""
        per_end = share * self.share_left / (2 * len(lengths))
        claims = tuple(Claim(n, per_end, per_end) for n in lengths)
        return Round(purpose, dict.fromkeys(with_partners(lengths), shots), claims)
