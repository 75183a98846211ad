"""What the random words show beyond their count: how fast they decay, and whether the qubit leaks."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from qsq_core.theory.certify import Check, Measured
from qsq_core.theory.counts import Shots, drawn_shots, join_alike

_MIN_SHOTS = 50
_FALSE_ALARM_RATE = 0.003
# If leakage caused half of the decay, the mean excess would move by 1/4. The check has the power to find that
# if it is this many standard errors.
_POWER = 4
# A spell must be so many shots long, and this much likelier than that the fit holds throughout.
_SHORTEST_SPELL, _SPELL_EVIDENCE = 30, 25.0


class Decay:
    """The fit of randomised benchmarking: Pr[wrong | n letters] = (1 − (1 − `loss`)·(1 − 2·`error`)ⁿ)/2.

    `excess` has each shot's outcome less its right outcome, so 0 or ±1. Lost shots are left out.
    """

    def __init__(self, played: Sequence[Shots]) -> None:
        words = drawn_shots(played, words=True)
        columns = [
            np.array([b.lost, b.lengths, b.ones - b.right_outcomes.astype(int)]) for b in join_alike(words)
        ]
        lost, lengths, excess = np.hstack([np.zeros((3, 0), np.int64), *columns])
        blocks = np.repeat(np.arange(len(words)), np.array([len(b.lost) for b in words], np.int64))
        self.blocks, self.lengths, self.excess = (values[lost == 0] for values in (blocks, lengths, excess))
        self.has_shots = len(self.lengths) >= _MIN_SHOTS
        self.loss, self.error = self._fit()

    def _fit(self) -> tuple[Measured, Measured]:
        """Find the mean and the spread of the likelihood, on a grid that closes in on its peak."""
        bins = np.unique(np.rint(6 * np.log1p(self.lengths)), return_inverse=True)[1]
        shots, wrong = np.bincount(bins), np.bincount(bins, self.excess != 0)
        lengths, ends = np.bincount(bins, self.lengths) / shots, np.array([[1e-5, 1], [1e-10, 0.4999]])
        for _ in range(4):
            losses, errors = (np.geomspace(low, high, 48) for low, high in ends)
            rates = (1 - (1 - losses[:, None, None]) * (1 - 2 * errors[:, None]) ** lengths) / 2
            fits = np.sum(xlogy(wrong, rates) + xlogy(shots - wrong, 1 - rates), axis=-1)
            weights = np.exp(fits - fits.max()) * np.outer(losses, errors)
            for axis, values in enumerate((losses, errors)):
                alive = np.flatnonzero(weights.max(axis=1 - axis) > 1e-6 * weights.max())
                ends[axis] = values[np.clip([alive[0] - 2, alive[-1] + 2], 0, len(values) - 1)]
        # If the counts do not follow one exponential, as when some shots are far worse, the errors grow.
        best = rates.reshape(fits.size, len(shots))[fits.argmax()]
        misfit = np.sum((wrong - shots * best) ** 2 / (shots * best * (1 - best) + 0.5))
        dof = max(len(shots) - 2, 1)
        widening = misfit / dof if chdtrc(dof, misfit) < 0.02 else 1.0

        def measured(values: np.ndarray, chances: np.ndarray) -> Measured:
            mean = float(np.average(values, weights=chances))
            return Measured(mean, math.sqrt(widening * np.average((values - mean) ** 2, weights=chances)))

        return measured(losses, weights.sum(axis=1)), measured(errors, weights.sum(axis=0))

    def spell(self) -> tuple[int, int] | None:
        """Find successive words that were no better than coins. Give the first and the one after the last."""
        rates = (1 - (1 - self.loss.value) * (1 - 2 * self.error.value) ** self.lengths) / 2
        evidence = np.cumsum(np.append(0, -np.log(2 * np.where(self.excess, rates, 1 - rates))))
        end = int(np.argmax(evidence - np.minimum.accumulate(evidence)))
        start = int(np.argmin(evidence[: end + 1]))
        is_clear = evidence[end] - evidence[start] > _SPELL_EVIDENCE and end - start >= _SHORTEST_SPELL
        return (start, end) if is_clear else None

    def leakage(self, ions: int = 1) -> tuple[Check, Measured, bool] | None:
        """Give the check, the share that leaks in a letter (positive if it reads as 1), and if it had power.

        A qubit's mean excess is the readout's bias at every length, and what leaks moves it. Each shot is
        compared with its own block only. There the lengths are random, so no drift can mimic leakage.
        The run's `ions` share one rate of false alarms.
        """
        faded = -np.expm1(self.lengths * math.log1p(-2 * self.error.value))
        variances = (self.loss.value + (1 - self.loss.value) * faded) / 2
        # With poor pulses, the shortest words still show the errors of the opening, which move the mean too.
        weights = (self.lengths + 1 > min(300 * self.error.value, 4)) / (variances + 0.003)
        means = np.bincount(self.blocks, weights * faded) / (np.bincount(self.blocks, weights) + 1e-300)
        course = faded - means[self.blocks]
        if np.count_nonzero(weights) < _MIN_SHOTS or (leverage := weights @ course**2) < 1e-9:
            return None
        influence = weights * course / leverage
        shift = float(influence @ self.excess)
        error = math.sqrt(max(influence**2 @ variances, influence**2 @ self.excess**2))
        p_value = float(2 * ndtr(-abs(shift) / error))
        is_rejected = p_value < _FALSE_ALARM_RATE / ions
        check = Check("leakage", (shift / error) ** 2, 1, p_value, rejected=is_rejected)
        # What has leaked has an excess of ±1/2, and `faded` grows by twice the error in each letter.
        return check, Measured(shift, error).times(4 * self.error.value), _POWER * error < 1 / 4
