"""Signs that shots are copies, were never measured, or come from several runs.

The tests ask how likely honest, independent shots are to look this way, so a good gate's zeros weigh nothing.
docs/offline-analysis.md explains them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple, Protocol

import numpy as np

from qsq_core.theory.certify import Caveat
from qsq_core.theory.counts import ideal_outcome

_MOST_PHOTONS, NOT_TAKEN, BRIGHT_BIT = 126, 127, 128
_FALSE_COPIES, _FALSE_ZEROS = 1e-3, 1e-6
_STAKE = 0.9
# A copy is guessed from what last followed the same rows, looking this many rows back.
_CONTEXTS = (0, 2, 8)
_PAUSE_HOURS = 6


class ReadBlock(Protocol):
    """A row of a file, or single shots gathered from several. `shot_bytes` is empty for bare counts."""

    place: str
    length: int
    shots: int
    wrong: int
    round: int
    time: float | None
    shot_bytes: bytes
    is_gathered: bool


class _Entry(NamedTuple):
    place: str
    length: int
    shots: int
    ones: int
    time: float | None
    shot_bytes: bytes


def shot_byte(photons: Any, threshold: int) -> Any:
    """A shot, or each of an array, in a byte: its photons as far as they fit, plus BRIGHT_BIT if bright."""
    least = min if isinstance(photons, int) else np.minimum
    return least(photons, _MOST_PHOTONS) + BRIGHT_BIT * (photons >= threshold)


def doubts(
    blocks: Sequence[ReadBlock], *, starts_bright: bool, has_photons: bool, is_array: bool
) -> list[Caveat]:
    """In an array, even a bare count of zero may be what it was filled with before the measurement."""
    # The single shots of a length make one entry, since a copy need not begin where a block does.
    parts: dict[int, list[ReadBlock]] = defaultdict(list)
    for index, block in enumerate(blocks):
        if block.shots:
            parts[-1 - block.length if block.is_gathered else index].append(block)
    entries = []
    for part in parts.values():
        first, shots, wrong = part[0], sum(b.shots for b in part), sum(b.wrong for b in part)
        ones = wrong if ideal_outcome(first.length) == starts_bright else shots - wrong
        entries.append(
            _Entry(first.place, first.length, shots, ones, first.time, b"".join(b.shot_bytes for b in part))
        )
    dark = {b.length for b in blocks if b.length % 2 == 0 and ideal_outcome(b.length) == starts_bright}
    # Photon counts have a background, which is the same at every length.
    zeros = _zeros(
        [entry for entry in entries if entry.shot_bytes or is_array], dark, 8 if has_photons else 0
    )
    return [*(_timed_copies(blocks) or _copies(entries)), *zeros, *_pauses(blocks)]


def _pauses(blocks: Sequence[ReadBlock]) -> list[Caveat]:
    times = sorted(block.time for block in blocks if block.time is not None)
    hours = max((later - earlier for earlier, later in pairwise(times)), default=0) / 3600
    message = (
        f"The records pause for {hours:,.0f} hours, so this file may hold several runs, which were "
        "pooled. If the gate was touched in between, put each run in a file of its own."
    )
    return [Caveat("pooled", message)] if hours > _PAUSE_HOURS else []


def _timed_copies(blocks: Sequence[ReadBlock]) -> list[Caveat]:
    # Two blocks can share a whole second by chance, but not a fraction of one.
    timed = [
        (b.length, b.shots, b.wrong, b.round, b.time) for b in blocks if b.time is not None and b.time % 1
    ]
    repeats = len(timed) - len(set(timed))
    message = (
        f"Records that repeat an earlier one exactly, time included: {repeats:,}. Shots that are counted "
        "twice make the bound too good; remove the copies."
    )
    return [Caveat("suspect", message)] if repeats else []


def _copies(entries: Sequence[_Entry]) -> list[Caveat]:
    """Bet in several ways that each entry repeats an earlier one. Honest data let no way win much."""
    scores: dict[object, float] = defaultdict(float)
    bets, best, place = 0, 0.0, ""
    for entry, way, chance, won in _bets(entries):
        if chance < 0.5:
            bets += 1
            scores[way] = max(0.0, scores[way] + math.log(1 - _STAKE + _STAKE * won / max(chance, 1e-99)))
            if scores[way] > best:
                best, place = scores[way], entry.place
    message = (
        f"Shots repeat earlier ones exactly, more often than chance allows, as on {place}. Shots that are "
        "counted twice make the bound too good; remove the copies."
    )
    return [Caveat("suspect", message)] if best > math.log(max(bets, 1) / _FALSE_COPIES) else []


def _bets(entries: Sequence[_Entry]) -> Iterator[tuple[_Entry, object, float, bool]]:
    """Each guess, with the most that its chance can be for fresh shots, and whether it came true."""
    seen: dict[object, dict[object, float]] = defaultdict(dict)
    guesses: dict[int, object] = {}
    recent: tuple[object, ...] = ()
    for entry in entries:
        shots = _in_order_taken(entry)
        # Equal counts at different times are different measurements.
        slot, value = (entry.length, entry.shots, None if shots else entry.time), shots or entry.ones
        earlier = seen[slot]
        if 0 < len(earlier) < 100:
            yield entry, "any", sum(earlier.values()), value in earlier
        for rows in _CONTEXTS:
            context = hash((slot, recent[-rows:] if rows else ()))
            if (guess := guesses.pop(context, None)) in earlier:
                yield entry, rows, earlier[guess], guess == value
            # Where each row stands twice, the row after a copy is a fresh one.
            if rows or guess != value:
                guesses[context] = value
        if shots:
            period = (shots + shots).find(shots, 1)
            part = shots[:period] if 25 <= period < len(shots) else shots[::2]
            if 25 <= period < len(shots) or part == shots[1::2]:
                yield entry, "within", len(shots) * _chance(part), True
        earlier[value] = _chance(shots) if shots else _chance_of_count(entry.ones, entry.shots)
        recent = (*recent[-_CONTEXTS[-1] :], hash((slot, value)))


def _chance(shots: bytes) -> float:
    """That fresh shots begin as these do, at the photon distribution that favours it most."""
    counts = np.unique(np.frombuffer(shots[:10_000], np.uint8), return_counts=True)[1]
    return math.exp(counts @ np.log(counts / counts.sum()))


def _chance_of_count(ones: int, shots: int) -> float:
    """An upper bound at any rate, from Stirling's formula."""
    return (2 * math.pi * ones * (1 - ones / shots)) ** -0.5 if 0 < ones < shots else 1.0


def _in_order_taken(entry: _Entry) -> bytes:
    """Nothing for shots that may be sorted by outcome, since their order says no more than their count."""
    bright = np.frombuffer(entry.shot_bytes, np.uint8) >= BRIGHT_BIT
    return b"" if np.count_nonzero(bright[1:] != bright[:-1]) == 1 else entry.shot_bytes


def _zeros(entries: Sequence[_Entry], dark_lengths: set[int], alike_up_to: int) -> list[Caveat]:
    """Zeros that end an entry, where the same length has too many other values for that to be chance.

    A length with only zeros is held against the quietest shorter one that ends dark. Lengths up to
    `alike_up_to` count as shorter.
    """
    shots: dict[int, int] = defaultdict(int)
    lit: dict[int, int] = defaultdict(int)
    for entry in entries:
        shots[entry.length] += entry.shots
        lit[entry.length] += entry.shots - entry.shot_bytes.count(0) if entry.shot_bytes else entry.ones
    references = sorted(n for n in dark_lengths if n in shots)[:100]
    # The entries that a cut-off scan never reached are one run of zeros.
    unreached = list(takewhile(lambda entry: not lit[entry.length], reversed(entries)))
    for entry in entries:
        own = _in_order_taken(entry)
        zeros = len(own) - len(own.rstrip(b"\0")) if own else entry.shots * (not entry.ones)
        others, total = lit[entry.length], shots[entry.length]
        shorter = (n for n in references if n != entry.length and n <= max(entry.length, alike_up_to))
        if not others and (like := min(shorter, key=lambda n: lit[n] / shots[n], default=None)) is not None:
            if unreached and entry is unreached[-1]:
                zeros = total = sum(later.shots for later in unreached)
            others, total = lit[like], total + shots[like]
        if others and (1 - zeros / total) ** others < _FALSE_ZEROS / len(entries):
            message = (
                f"From {entry.place}, at n = {entry.length}, {zeros:,} shots in a row are zeros, too many "
                "for chance. Zeros that were never measured count as dark shots, and can make the bound too "
                "good. Cut them off, or fill the array with NaN before measuring."
            )
            return [Caveat("suspect", message)]
    return []
