"""What a method makes of the counts, before the assumptions are checked."""

from collections.abc import Iterable
from dataclasses import dataclass

from qsq_core.theory.bounds import Box, Condition, short_fidelity, sqrt_sum
from qsq_core.theory.certify._assessment import Caveat, LongResult, Quantity, ShortResult


@dataclass(frozen=True)
class Findings:
    """`short_bound` and `long_bound` hold together at the stated confidence, with all their conditions."""

    short: ShortResult | None = None
    long: LongResult | None = None
    short_bound: float | None = None
    long_bound: float | None = None
    conditions: tuple[Condition, ...] = ()
    caveats: tuple[Caveat, ...] = ()
    failed_pretest: bool = False

    @property
    def bound(self) -> float | None:
        return max((b for b in (self.short_bound, self.long_bound) if b is not None), default=None)

    @property
    def rests_on_long(self) -> bool:
        return self.long_bound is not None and self.long_bound == self.bound


def short_result(point: Box, box: Box) -> ShortResult:
    """The gate bound; in its gauge, state fidelity ≥ 1 − ε₀ and measurement distance ≤ ε₀. All need s < 1."""
    total = Quantity(sqrt_sum(point), sqrt_sum(box))
    estimate, bound = short_fidelity(point), short_fidelity(box)
    if estimate is None:
        return ShortResult(total, None, None, None)
    return ShortResult(
        sqrt_sum=total,
        fidelity=Quantity(estimate, bound),
        state_fidelity=Quantity(1 - point[0].high, None if bound is None else 1 - box[0].high),
        measurement_distance=Quantity(point[0].high, None if bound is None else box[0].high),
    )


def quantity(estimate: float | None, bound: float | None) -> Quantity | None:
    return None if estimate is None else Quantity(estimate, bound)


def name_lengths(lengths: Iterable[int]) -> str:
    return "n = " + ", ".join(str(n) for n in sorted(lengths))


def missing_lengths(purpose: str, lengths: Iterable[int]) -> Caveat:
    return Caveat(
        "missing_lengths", f"{purpose} needs shots at {name_lengths(lengths)}, which the data lack."
    )


def odd_caveats(reason: str, aside: Iterable[int]) -> list[Caveat]:
    lengths = sorted(set(aside))
    message = (
        f"{reason} Counts were set aside at {name_lengths(lengths[:8])}{'…' if len(lengths) > 8 else '.'}"
    )
    return [Caveat("odd_lengths", message)] if lengths else []


def failed_condition(consequence: str, conditions: Iterable[Condition]) -> Caveat:
    reasons = "; ".join(f"{c.name} can be {c.worst:.4g} and {c.demand}" for c in conditions if not c.holds)
    return Caveat("condition_failed", f"{consequence}, because a condition fails ({reasons}).")
