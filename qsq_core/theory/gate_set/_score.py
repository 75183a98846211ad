"""From one ion's wrong words to the bounds on its gates. docs/proofs.md has the symbols."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import cast

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.bounds import WORST_LETTER_INFIDELITY, Array, InfidelityBounds, staked_limit
from qsq_core.theory.certify import MAX_PLANS, CircuitBound, RobustResult, trimmed_result
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.counts import SMALL_SHARES, TRIMMED_SHARES, Bet, Options, Round, Shots
from qsq_core.theory.words import alphabet_named

# More shots are set aside only if that tightens the bound by this factor. The planner goes by it too.
WORTH_A_LARGER_SHARE = 1.5
# Schema 3 stores one bet. With a target it stands for two: these multiples of it, with these shares of δ.
_HEDGED = ((1.0, 0.8), (0.25, 0.2))
# Schema 3 charged the worst shots as a qubit channel, and was quicker to set more of them aside.
_WORST_CHANNEL, _WORTH_IN_SCHEMA_3 = 2 / 3, 1.25
# It also had a larger κ, at which it may have picked a larger share, and so had a higher bound.
_KAPPA_IN_SCHEMA_3 = {"cliffords": 6, "pulses": 12}
# A circuit's infidelity is at most this many times its chance of a wrong outcome: usually, and if addressed.
_CIRCUIT_FACTORS = (4 / 3, 1.55)
# A bound on an infidelity above this tells a physicist nothing.
_USELESS = 0.25


def _bets_of(planned: Round | None, options: Options, ion: int) -> list[Bet]:
    if planned and planned.bet:
        parts = _HEDGED if options.target_fidelity else ((1.0, 1.0),)
        return [Bet(ion, share / options.ions, (planned.bet * times,)) for times, share in parts]
    return [bet for bet in (planned.bets if planned else ()) if bet.ion == ion]


class WordScore:
    """The words that enter one ion's bound, so far. It holds at all moments at once, so a run may stop."""

    def __init__(self, planned: Round | None, options: Options, ion: int = 0) -> None:
        self._options, self._bets = options, _bets_of(planned, options, ion)
        self._is_schema_3 = bool(planned and planned.bet)
        self.alphabet = alphabet_named(options.alphabet)
        self.plans: Counter[WordDraw] = Counter()
        self.shots = 0
        self.wrong_by_scale = np.zeros(len(self._bets[0].stakes) if self._bets else 0, np.int64)

    def add(self, block: Shots) -> None:
        if not block.circuit.is_drawn or block.circuit.row.word != self.alphabet.name:
            raise InputError(f"the round with the bet may hold only random words of {self.alphabet.name}")
        draw = cast(WordDraw, block.circuit)
        if {len(bet.stakes) for bet in self._bets} != {len(draw.scales)}:
            raise InputError(f"the stored bets of ion {block.ion} do not fit the scales of its words")
        self.plans[draw] += len(block.lengths)
        if len(self.plans) > MAX_PLANS:
            raise InputError(f"a run may draw its words by {MAX_PLANS:,} different plans at most")
        self.shots += len(block.lengths)
        self.wrong_by_scale += block.by_scale(len(draw.scales))[1]

    @property
    def wrong(self) -> int:
        return int(self.wrong_by_scale.sum())

    @property
    def mean_length(self) -> float:
        return sum(plan.mean_length * shots for plan, shots in self.plans.items()) / max(self.shots, 1)

    def result(self, share_limit: float | None) -> tuple[float, RobustResult] | None:
        """Give the bound on the fidelity, and what goes with it. None if half the shots could be ruined."""
        worst = np.array([[self._worst]])
        ruined = ((limit, self._psi(prices, worst)[0]) for prices, limit in self._limits())
        if not any(limit < TRIMMED_SHARES[-1] * self._shares @ psi for limit, psi in ruined):
            return None
        asked = [share for share in SMALL_SHARES if share >= (self._options.trimmed_share or 1)]
        bounds, worth = self._bounds(), _WORTH_IN_SCHEMA_3 if self._is_schema_3 else WORTH_A_LARGER_SHARE
        bound, robust = trimmed_result(bounds, self.shots, share_limit, (*asked, *TRIMMED_SHARES), worth)
        if self._is_schema_3:
            as_released = self._bounds(_KAPPA_IN_SCHEMA_3[self.alphabet.name])
            former, then = trimmed_result(as_released, self.shots, share_limit)
            if former > bound:
                bound, robust = trimmed_result(bounds, self.shots, offered=[then.trimmed_share])
        return bound, replace(robust, if_leaky=max(2 * bound - 1, 0.0))

    def if_steady(self) -> float | None:
        """Bound the fidelity of gates that never change. That sets no shots aside."""
        error = self._bounds().if_steady if self.shots else 1.0
        return 1 - error if error < _USELESS else None

    def circuits(self) -> CircuitBound | None:
        """Bound the error of whole circuits over all shots, by the bet with the least for each Clifford."""
        if self._is_schema_3 or len(self.alphabet.letters) != 24:
            return None
        scales = np.array([plan.scales for plan in self.plans])
        # A circuit is a word without its first and its last letter.
        cliffords = scales - 2 + (2 + scales) * np.exp(-scales)
        found = []
        for prices, limit in self._limits():
            if (least := prices.sum(axis=1).min()) > 0:
                mean = self._shares @ ((prices * cliffords).sum(axis=1) / prices.sum(axis=1))
                error = _CIRCUIT_FACTORS[self._options.addressed] * limit / least
                found += [CircuitBound(float(mean), float(error))] if mean >= 1 and error < _USELESS else []
        return min(found, key=lambda bound: bound.error_upper_bound / bound.cliffords, default=None)

    @property
    def _worst(self) -> float:
        return _WORST_CHANNEL if self._is_schema_3 else WORST_LETTER_INFIDELITY

    @property
    def _shares(self) -> Array:
        return np.array(list(self.plans.values())) / self.shots

    def _limits(self) -> Iterator[tuple[Array, float]]:
        """Give for each bet the prices c, with a row for each plan, and the limit E on the mean of Σc·p."""
        delta = 1 - self._options.confidence
        for bet in self._bets if self.shots else ():
            prices = np.array([plan.chances for plan in self.plans]) * -np.expm1(np.negative(bet.stakes))
            limit = staked_limit(self.wrong_by_scale @ bet.stakes, self.shots, delta * bet.share)
            omitted = self._shares @ (prices.sum(axis=1) * [plan.omitted for plan in self.plans])
            yield prices, float(limit + omitted) / self._options.own_readout

    def _psi(self, prices: Sequence[Array] | Array, infidelities: Array, kappa: float = 0) -> Array:
        """Give ψ = Σc·φ/2 for a column of infidelities, with a column for each plan."""
        kappa, each = kappa or self._options.kappa, zip(self.plans, prices, strict=True)
        return np.column_stack([plan.deficits(infidelities, kappa) @ c / 2 for plan, c in each])

    def _bounds(self, kappa: float = 0) -> InfidelityBounds:
        bounds = partial(InfidelityBounds, self._shares, self._shares, worst=self._worst)
        each = (bounds(partial(self._psi, prices, kappa=kappa), limit) for prices, limit in self._limits())
        return reduce(InfidelityBounds.tighten, each)
