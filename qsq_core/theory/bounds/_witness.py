"""The witness of the robust method: W = Σ aₙ·Pr[0|n] ≤ 1 − φ(r) for every qubit channel of infidelity r.

`scale` is ℓ and `angle` is Δ₀. docs/proofs.md has the proofs.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qsq_core.theory.bounds._box import Array

# No qubit channel is further than this from the best π/2 rotation.
WORST_INFIDELITY = 5 / 9
# Neighbouring caps τ differ by 0.5 %, and each step is charged to the bound.
_CAPS = np.append(0.0, np.geomspace(1e-10, WORST_INFIDELITY, 4500))


def witness_weights(scale: float, angle: float, longest: int) -> Array:
    """aₙ = wₙ − wₙ₋₂ for n up to `longest`, with wₙ = (1 − ρ²)·ρⁿ·sin((n + 1)(π/2 + Δ₀)), ρ = e^(−1/ℓ)."""
    steps = np.arange(1, longest + 2)
    # The quarter turns are taken out by hand, so that Δ₀ = 0 gives odd lengths no weight at all.
    sines = np.where(steps % 2, np.cos(steps * angle), np.sin(steps * angle)) * (
        1 - 2 * ((steps - 1) // 2 % 2)
    )
    sines[1::2] *= -1
    weights = -math.expm1(-2 / scale) * np.exp(-(steps - 1) / scale) * sines
    weights[2:] = weights[2:] - weights[:-2]
    return weights


def omitted_weight(scale: ArrayLike, longest: ArrayLike) -> Array:
    """An upper bound on Σ|aₙ| over n > `longest`."""
    rho = np.exp(-np.reciprocal(np.asarray(scale, float)))
    return (1 + rho) * (1 + rho**2) * rho ** np.subtract(longest, 1)


def deficit(infidelity: ArrayLike, scale: ArrayLike, angle: ArrayLike) -> Array:
    """φ(r) = 1 − k/max(k, s² − ρ²(1 − 3r/2)²), with s = cos Δ₀ and k = (1 − ρ²)s."""
    damping = -np.expm1(-2 / np.asarray(scale, float))
    k, loss = damping * np.cos(angle), np.multiply(1.5, infidelity)
    return 1 - k / np.maximum(k, damping - np.sin(angle) ** 2 + (1 - damping) * loss * (2 - loss))


def unseen_infidelity(scale: ArrayLike, angle: ArrayLike) -> Array:
    """r₀ ≈ Δ₀²/3: φ is 0 up to here, and concave above."""
    damping = -np.expm1(-2 / np.asarray(scale, float))
    lost = np.minimum((np.sin(angle) ** 2 - damping * (1 - np.cos(angle))) / (1 - damping), 1)
    return np.minimum(2 / 3 * lost / (1 + np.sqrt(1 - lost)), WORST_INFIDELITY)


def wrong_rate_limit(wrong: ArrayLike, shots: ArrayLike, bet: ArrayLike, delta: float) -> Array:
    """The mean of the shots' conditional error probabilities is below this, at all times, but for δ."""
    exponent = np.divide(np.multiply(bet, wrong) - math.log(delta), shots)
    return np.minimum(np.expm1(-exponent) / np.expm1(np.negative(bet)), 1.0)


class InfidelityBounds:
    """What follows from Σ `prices`·(mean φ(r) of the group) ≤ `allowance`, for groups with a plan each.

    `shares` are the groups' shares of the shots. With one group and a price of 1, `allowance` is e.
    `deficits` gives each group's φ for a column of r. It must be 0 up to `unseen`, and rise and be concave
    from there. No r exceeds `worst`.
    """

    def __init__(
        self,
        shares: Array,
        prices: Array,
        deficits: Callable[[Array], Array],
        allowance: float,
        unseen: ArrayLike = 0.0,
        worst: float = WORST_INFIDELITY,
    ) -> None:
        caps = self._caps = _CAPS * (worst / WORST_INFIDELITY)
        free = np.minimum(np.broadcast_to(unseen, shares.shape), caps[:, None])
        gains = shares * (caps[:, None] - free)
        costs = prices * deficits(caps[:, None])
        # The worst case spends the allowance where it buys the most infidelity: a fractional knapsack.
        order = np.argsort(costs / np.maximum(gains, 1e-300), axis=1)
        gains, costs = (np.take_along_axis(values, order, axis=1) for values in (gains, costs))
        left = max(allowance, 0.0) - (np.cumsum(costs, axis=1) - costs)
        bought = np.where(costs > 0, np.clip(left / np.maximum(costs, 1e-300), 0, 1), 1.0)
        self._capped_means = free @ shares + (gains * bought).sum(axis=1)
        self._steady_costs = costs.sum(axis=1) - max(allowance, 0.0)

    def tighten(self, other: "InfidelityBounds") -> "InfidelityBounds":
        """Take in a second limit that holds of the same shots, with the same `worst`."""
        self._capped_means = np.minimum(self._capped_means, other._capped_means)
        self._steady_costs = np.maximum(self._steady_costs, other._steady_costs)
        return self

    @property
    def mean(self) -> float:
        return float(min(self._capped_means[-1], self._caps[-1]))

    @property
    def if_steady(self) -> float:
        """The first infidelity that a gate which never changes is shown not to reach."""
        ruled_out = self._steady_costs > 0
        return float(self._caps[np.argmax(ruled_out) if ruled_out.any() else -1])

    def trimmed(self, shares: Sequence[float]) -> list[float]:
        """For each q, the mean over the best 1 − q of the shots: the largest (C(τ) − qτ)/(1 − q)."""
        low, high = self._caps[1:-1], self._caps[2:]
        below, above = self._capped_means[1:-1], self._capped_means[2:]
        # Between two caps the capped mean rises, and its ratio to the cap falls.
        peaks = [np.minimum(above - q * low, (below - q * low) * high / low).max() for q in shares]
        return [
            min(max(float(peak) / (1 - q), self._caps[1]), self.mean)
            for peak, q in zip(peaks, shares, strict=True)
        ]
