"""Counts of wrong outcomes, and the signal εₙ = pₙ + pₙ₊₂ that they estimate."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from qsq_core.base import MAX_LENGTH, InputError, require_count, require_number


@dataclass(frozen=True)
class CountRecord:
    """One block of shots with the same number of gates. Pass a list of them to `analyze`.

    Attributes:
        length: The number of gates in each shot.
        shots: How many shots gave an outcome.
        wrong: How many of those gave an outcome other than (length // 2) mod 2. At an odd length, a perfect
            gate gets half of them wrong.
        lost: How many more shots were dropped because the ion was lost.
        time: When the block was taken, in Unix seconds. The drift check sorts the blocks by it.
        round: Which round of an adaptive run took the block. Leave it at 0 if the lengths were fixed.

    Example:
        >>> from qsq_core import CountRecord
        >>> CountRecord(length=2, shots=500, wrong=3)
        CountRecord(length=2, shots=500, wrong=3, lost=0, time=None, round=0)
    """

    length: int
    shots: int
    wrong: int
    lost: int = 0
    time: float | None = None
    round: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", require_count("length", self.length, 0, MAX_LENGTH))
        for name in ("shots", "wrong", "lost", "round"):
            object.__setattr__(self, name, require_count(name, getattr(self, name)))
        if self.time is not None:
            object.__setattr__(self, "time", require_number("time", self.time))
        if self.wrong > self.shots:
            raise InputError(
                f"{self.wrong} wrong outcomes exceed the {self.shots} shots at n = {self.length}"
            )


class Tally(NamedTuple):
    """All the shots of one length."""

    shots: int
    wrong: int

    @property
    def rate(self) -> float:
        return self.wrong / self.shots


class SignalPoint(NamedTuple):
    """An estimate of εₙ with its standard error. For display; no bound uses it."""

    length: int
    epsilon: float
    error: float


def ideal_outcome(length: int) -> int:
    return length // 2 % 2


def pool(records: Iterable[CountRecord]) -> dict[int, Tally]:
    """Add up the blocks of each length, in order of length. Lengths with no shots are left out."""
    totals: dict[int, Tally] = {}
    for record in records:
        shots, wrong = totals.get(record.length, (0, 0))
        totals[record.length] = Tally(shots + record.shots, wrong + record.wrong)
    return {length: totals[length] for length in sorted(totals) if totals[length].shots}


def epsilon_estimates(tallies: Mapping[int, Tally]) -> dict[int, float]:
    """εₙ for each n that has shots at both n and n + 2."""
    return {n: tally.rate + tallies[n + 2].rate for n, tally in tallies.items() if n + 2 in tallies}


def signal(records: Iterable[CountRecord]) -> list[SignalPoint]:
    """εₙ at the even n, where a perfect gate has 0."""
    tallies = pool(record for record in records if record.length % 2 == 0)
    return [
        SignalPoint(n, epsilon, math.sqrt(rate_variance(tallies[n]) + rate_variance(tallies[n + 2])))
        for n, epsilon in epsilon_estimates(tallies).items()
    ]


def rate_variance(tally: Tally) -> float:
    # Half a count on each side keeps the error bar visible when no outcome was wrong.
    rate = (tally.wrong + 0.5) / (tally.shots + 1)
    return rate * (1 - rate) / tally.shots
