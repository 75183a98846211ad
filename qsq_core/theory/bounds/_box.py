"""What every bound takes, and what it needs of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import JsonRecord

Array = NDArray[np.float64]
Integers = NDArray[np.int64]


class Interval(NamedTuple):
    low: float
    high: float


# Intervals for εₙ, by n, that all hold at once with the stated confidence.
Box = Mapping[int, Interval]


@dataclass(frozen=True)
class Condition(JsonRecord):
    """A hypothesis of a theorem: `worst` (over the box) must stand in `relation` to `limit`."""

    name: str
    worst: float
    relation: Literal["<", "<=", ">="]
    limit: float

    @property
    def margin(self) -> float:
        return self.worst - self.limit if self.relation == ">=" else self.limit - self.worst

    @property
    def holds(self) -> bool:
        return self.margin > 0 if self.relation == "<" else self.margin >= 0

    @property
    def demand(self) -> str:
        signs = {"<": "below", "<=": "at most", ">=": "at least"}
        return f"must be {signs[self.relation]} {self.limit:.4g}"
