"""The robust method: from one count of wrong outcomes to the mean fidelity of the best shots."""

from collections import Counter
from functools import partial

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.bounds import (
    WORST_INFIDELITY,
    InfidelityBounds,
    deficit,
    omitted_weight,
    unseen_infidelity,
    wrong_rate_limit,
)
from qsq_core.theory.certify._share import TrimmedBound, trimmed_result
from qsq_core.theory.circuits import DrawnTrain
from qsq_core.theory.counts import Shots

MAX_PLANS = 2000


class Score:
    """The drawn shots so far. Its bounds hold at every moment at once, so a run may stop at any time."""

    def __init__(self, bet: float, delta: float) -> None:
        self._bet, self._delta = bet, delta
        self.plans: Counter[DrawnTrain] = Counter()
        self._total_weights: dict[DrawnTrain, float] = {}
        self.shots = self.wrong = 0

    def add(self, block: Shots) -> None:
        if not isinstance(draw := block.circuit, DrawnTrain):
            raise InputError("the robust method counts only trains whose lengths were drawn")
        if draw not in self.plans:
            if len(self.plans) == MAX_PLANS:
                raise InputError(f"a run may draw its lengths by {MAX_PLANS:,} different plans at most")
            self._total_weights[draw] = draw.total_weight
        self.plans[draw] += len(block.lengths)
        self.shots += len(block.lengths)
        self.wrong += block.wrong

    def result(self, share_limit: float | None = None) -> TrimmedBound | None:
        """The bound on the fidelity, and what goes with it. None if it says no more than physics does."""
        if not self.shots:
            return None
        scales, angles, longest, shots, weights = np.array(
            [(d.scale, d.angle, d.longest, n, self._total_weights[d]) for d, n in self.plans.items()]
        ).T
        shares = shots / self.shots
        # A shot is wrong with a probability of at least its plan's floor + φ(r)/A.
        floors = 0.5 - (1 + omitted_weight(scales, longest) / 2) / weights
        limit = float(wrong_rate_limit(self.wrong, self.shots, self._bet, self._delta))
        if limit < shares @ floors:
            # Even a perfect qubit would get more shots wrong under these plans, so the count proves nothing.
            return None
        deficits, unseen = partial(deficit, scale=scales, angle=angles), unseen_infidelity(scales, angles)
        bounds = InfidelityBounds(shares, shares / weights, deficits, limit - shares @ floors, unseen)
        found = trimmed_result(bounds, self.shots, share_limit)
        return found if 1 - found[0] < 0.99 * WORST_INFIDELITY else None
