"""What n = 0, 2 and 4 say about gate, state and measurement (the paper's Theorem 1 and its companions)."""

import math

from qsq_core.theory.bounds._box import Box, Condition

SHORT_LENGTHS = (0, 2, 4)


def sqrt_sum(box: Box) -> float:
    """The largest s = √ε₀ + √ε₂ in the box."""
    return math.sqrt(box[0].high) + math.sqrt(box[2].high)


def short_fidelity(box: Box) -> float | None:
    """F ≥ 1/3 + (2/3)√(1 − s²), if s < 1."""
    if 0 not in box or 2 not in box or (s := sqrt_sum(box)) >= 1:
        return None
    return 1 / 3 + 2 / 3 * math.sqrt(1 - s**2)


def short_condition(box: Box) -> Condition:
    return Condition("short sequences: √ε₀+√ε₂", sqrt_sum(box), "<", 1.0)


def pretest_risk(shots: int) -> float:
    """The most often that `shots` shots at each of n = 0, 2, 4 are all right although s ≥ 1/2."""
    return (15 / 16) ** shots
