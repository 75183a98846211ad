"""Tells randomised benchmarking from trains of one gate. Both are counts against a length.

Benchmarking plays a few sequences many times, at lengths fixed beforehand, and no theorem here covers that.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np

from qsq_core.base import InputError
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._text import simplified
from qsq_core.data.record import ForeignFile, quoted
from qsq_core.theory.counts import ideal_outcome

_WORDS = re.compile(r"(?i:clifford|benchmarking|(?<![a-z])rb(?![a-z]))|[a-z]RB\b")
_SEQUENCE_INDEX = re.compile(
    r"(random|rng|rb)?(sequence|seq|seed|circuit|randomi[sz]ation|reali[sz]ation|instance)"
    r"(id|index|idx|number|num|no|nr|seed)?"
)
_NO_CERTIFICATE = (
    "Sequences of fixed length that are played many times give no certificate. To certify the Cliffords, run "
    "CertifyGateSet or call run_words"
)
# A certificate of trains needs n and n + 2 at its long lengths. Up to here, any scan may have both.
_SHORT = 8
# Standard errors from which a contrast, or a fall of it, counts as seen.
_CLEAR = 4


class Counted(Protocol):
    length: int
    shots: int
    wrong: int
    names_outcomes: bool


class _Contrast(NamedTuple):
    """The contrast at one length: 1 if every shot survives, and −1 if none. `variance` is at its most."""

    value: float
    variance: float

    @property
    def is_high(self) -> bool:
        return abs(self.value) > max(0.5, _CLEAR * math.sqrt(self.variance))


def is_sequence_index(name: str) -> bool:
    return _SEQUENCE_INDEX.fullmatch(simplified(name)) is not None


def speaks_of_benchmarking(text: str) -> bool:
    return _WORDS.search(text) is not None


def sign_of_benchmarking(
    blocks: Sequence[Counted], names: Iterable[str], varying: Iterable[str], title: str
) -> str:
    """Say what shows these blocks to be benchmarking, or return "" if they may be trains.

    `names` are those of the file's columns, of which the `varying` ones differ between rows.
    """
    contrasts = _contrasts(blocks)
    # After 2 gates a train has flipped the qubit, and after an odd number it gives both outcomes.
    flips = [b.length for b in blocks if b.shots and b.length % 4 == 2 and b.names_outcomes]
    start = next((c.value for n, c in contrasts.items() if n % 4 != 2 and c.is_high), 1.0)
    if len(contrasts) < 2 or (flips and contrasts[min(flips)].value * start < 0):
        return ""
    if name := next((name for name in names if "clifford" in name.casefold()), None):
        return f"they have {quoted(name)}"
    long = [n for n in contrasts if n > _SHORT]
    if 2 * sum(n - 2 in contrasts or n + 2 in contrasts for n in long) >= len(long):
        return ""
    first, *_, last = contrasts.values()
    decays = abs(first.value) - abs(last.value) > _CLEAR * math.sqrt(first.variance + last.variance)
    telling = min([*flips, *(n for n in contrasts if n % 2)], default=None)
    if decays and telling is not None and contrasts[telling].is_high:
        return f"the qubit survives at n = {telling}, where a train of π/2 gates would have turned it"
    if len(blocks) >= 2 * len(contrasts) and (name := next(filter(is_sequence_index, varying), None)):
        return f"{quoted(name)} numbers several sequences of each length"
    word = _WORDS.search(" ".join([*names, title]))
    return f"the file speaks of {quoted(word[0])}" if word else ""


def fitted_error(blocks: Sequence[Counted]) -> str:
    """Fit the contrast with A·(1 − 2r)ⁿ, and give r in words. It is "" where the data do not fix it."""
    contrasts = _contrasts(blocks)
    if len(contrasts) < 2:
        return ""
    lengths, (values, variances) = np.array(list(contrasts)), np.array(list(contrasts.values())).T
    # The shot noise of each length, kept above zero where every shot survived.
    weights = 1 / (variances * (1 - values**2 + 2 * variances))
    errors = np.geomspace(1e-3 / lengths.max(), 0.25, 2000)
    curves = (1 - 2 * errors[:, None]) ** (lengths - lengths.min())
    explained = (curves @ (weights * values)) ** 2 / (curves**2 @ weights)
    best = int(explained.argmax())
    is_fixed = explained[best] - max(explained[0], explained[-1]) > _CLEAR
    return f"about {errors[best]:.1e}".replace("e-0", "e-") if is_fixed else ""


def benchmarking_refusal(sign: str, estimates: Sequence[str] = ()) -> ForeignFile:
    """Make the error for such a file. The search of a folder passes it over, as another experiment's."""
    listed = "; ".join(estimates[:8]) + "…" * (len(estimates) > 8)
    fitted = f" Fitted error of a Clifford (an estimate, not a bound): {listed}." if estimates else ""
    return ForeignFile(
        f"these data look like randomised benchmarking: {sign}.{fitted} {_NO_CERTIFICATE}. If each sequence "
        "does repeat one π/2 gate, give --sequences trains"
    )


@contextmanager
def naming_benchmarking(text: str, reading: Reading) -> Iterator[None]:
    """Where a file with this text cannot be read, say first that mending it may be in vain."""
    try:
        yield
    except InputError as error:
        word = None if reading.sequences or isinstance(error, ForeignFile) else _WORDS.search(text)
        if word is None:
            raise
        raise InputError(
            f"this file speaks of {quoted(word[0])}, so it may hold randomised benchmarking. "
            f"{_NO_CERTIFICATE}. It was not read: {error}"
        ) from None


def _contrasts(blocks: Iterable[Counted]) -> dict[int, _Contrast]:
    """Pool each length, shortest first. A shot survives if it ends as prepared, or is counted as right."""
    sums: dict[int, list[int]] = defaultdict(lambda: [0, 0])
    for block in blocks:
        is_flipped = block.names_outcomes and ideal_outcome(block.length)
        sums[block.length][0] += block.shots
        sums[block.length][1] += block.wrong if is_flipped else block.shots - block.wrong
    return {n: _Contrast(2 * kept / all_ - 1, 1 / all_) for n, (all_, kept) in sorted(sums.items()) if all_}
