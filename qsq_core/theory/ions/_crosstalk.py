"""Who disturbs whom among addressed ions. This is an estimate, since a difference of bounds is no bound.

If a share ε of one ion's drive reaches another, each word turns that ion by ε times an amount that follows
from the letters of both. So its wrong outcomes are regressed on the square of that amount.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.theory.bounds import Array, Integers
from qsq_core.theory.certify import Assessment, Crosstalk, GateSetEstimates, Measured
from qsq_core.theory.counts import Options, Shots, drawn_shots, join_alike
from qsq_core.theory.words import ALPHABETS, OPENING, Alphabet, alphabet_named, draw_letters

# A coupling is resolved from so many standard errors. Chance invents one in under 1 % of runs of 32 ions.
_RESOLVED = 4.0
# Up to so many ions, every pair is looked at. With more, only pairs this near, so that the work grows as N.
_ALL_PAIRS, _NEAR = 8, 2
# The estimate uses at least so many words, and at most so many letters, of each ion.
_FEWEST_WORDS, _MOST_LETTERS = 300, 1_500_000
# Letters are drawn so many at a time, which keeps the work within the processor's cache.
_LETTERS_AT_A_TIME = 100_000
# Four small sums share one 64-bit integer, so that one addition serves them all.
_LANES, _MIDDLE = np.array([1, 1 << 16, 1 << 32, 1 << 48]), 1 << 15


class Disturbance(NamedTuple):
    """`square` is ε² for the drive of `source` at `ion`, and `cost` what that adds to the error of a letter.

    If the two are the same ion, ε is the error of its own pulse area.
    """

    ion: int
    source: int
    square: Measured
    cost: float

    @property
    def is_resolved(self) -> bool:
        return self.square.value > _RESOLVED * self.square.error

    @property
    def share(self) -> Measured:
        root = math.sqrt(max(self.square.value, self.square.error))
        return Measured(root if self.is_resolved else 0.0, self.square.error / (2 * root))


def disturbances(
    by_ion: Sequence[Sequence[Shots]], ions: Sequence[Assessment], options: Options
) -> list[Disturbance]:
    """Estimate what reaches each ion that has a bound, from its own drive and from those nearby."""
    alphabet, words = alphabet_named(options.alphabet), [drawn_shots(own, words=True) for own in by_ion]
    if not words[0]:
        return []
    joined = [join_alike(own) for own in words]
    lengths = np.concatenate([block.lengths for block in joined[0]])
    failed = np.concatenate([block.lost | block.circuit.overlong(block.lengths) for block in joined[0]])
    kept = (lengths > 0) & ~failed
    used = np.flatnonzero(kept & (np.cumsum(lengths * kept) <= _MOST_LETTERS))
    if len(used) < _FEWEST_WORDS:
        return []
    # Longest first, so that the words which have not yet ended are always the leading ones.
    used = used[np.argsort(-lengths[used], kind="stable")]
    lengths = lengths[used]
    starts = np.cumsum(lengths) - lengths
    letters = np.empty((len(ions), lengths.sum()), np.uint8)
    for row, own in zip(letters, words, strict=True):
        row[:] = _letters(alphabet, own, used, lengths)
    first_states = np.array([np.hstack([np.asarray(b.first_states) for b in own])[used] for own in joined])
    following, own_turns, stray_turns, openings = _tables(alphabet)
    frames = _frames(following, openings[first_states], letters, starts, lengths)
    reach, found = len(ions) if len(ions) <= _ALL_PAIRS else _NEAR, []
    for ion, gate_set in enumerate(each.gate_set for each in ions):
        if not (gate_set and gate_set.if_steady and gate_set.estimates):
            continue
        before = frames[ion].astype(np.int16) * len(alphabet.letters)
        after = following.take(before + letters[ion]).astype(np.int16) * len(alphabet.letters)
        sources = range(max(0, ion - reach), min(len(ions), ion + reach + 1))
        harms = np.empty((len(sources), len(lengths)))
        for row, source in zip(harms, sources, strict=True):
            # The ions are played in turn, so the drive of a later one meets this ion after its own letter.
            places = (after if source > ion else before) + letters[source]
            turns = (own_turns if source == ion else stray_turns).take(places)
            # The phase of a stray drive is unknown, so its turn is averaged over two at right angles.
            row[:] = _squared(np.add.reduceat(turns, starts)) * math.pi**2 / 32
        wrong = np.concatenate([block.is_wrong for block in joined[ion]])[used]
        squares = _regress(wrong, harms, lengths, gate_set.estimates)
        for source, harm, square in zip(sources, harms, squares, strict=True):
            found.append(Disturbance(ion, source, square, square.value * harm.sum() / lengths.sum()))
    return found


def as_matrix(found: Sequence[Disturbance], ions: int) -> Crosstalk | None:
    stray = {(each.ion, each.source): each for each in found if each.ion != each.source}
    if not stray:
        return None
    cells = {pair: each.share for pair, each in stray.items()}
    cells |= {(ion, ion): Measured(1.0, 0.0) for ion in range(ions)}
    shares, errors = (
        tuple(tuple(cells[i, j][key] if (i, j) in cells else None for j in range(ions)) for i in range(ions))
        for key in ("value", "error")
    )
    typical_error = np.median([each.square.error for each in stray.values()])
    return Crosstalk(shares, errors, math.sqrt(_RESOLVED * typical_error))


def _letters(
    alphabet: Alphabet, blocks: Sequence[Shots], used: Integers, lengths: Integers
) -> NDArray[np.uint8]:
    """Join the letters of the words that are used. A run has one key."""
    sizes = np.array([len(block.lengths) for block in blocks])
    offsets = np.array([block.first_word for block in blocks]) - (np.cumsum(sizes) - sizes)
    numbers = np.repeat(offsets, sizes)[used] + used
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(lengths) // _LETTERS_AT_A_TIME))
    parts = zip(np.split(numbers, cuts), np.split(lengths, cuts), strict=True)
    letters = (b"".join(draw_letters(alphabet, blocks[0].word_key, *part)) for part in parts)
    return np.frombuffer(b"".join(letters), np.uint8)


def _frames(
    following: Integers, frames: Integers, letters: NDArray[np.uint8], starts: Integers, lengths: Integers
) -> NDArray[np.uint8]:
    """Give for each ion and letter the Clifford that the ideal gates have applied before it."""
    found = np.empty_like(letters)
    for step, busy in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
        places = starts[:busy] + step
        found[:, places] = frames = frames[:, :busy]
        frames = following[frames, letters[:, places]]
    return found


@cache
def _tables(alphabet: Alphabet) -> tuple[Integers, Integers, Integers, Integers]:
    """Tabulate, for each frame and letter: the next frame, and the turns of an own and of a stray drive.

    A turn is seen from the frame of |0⟩, in which only its x and y do harm. Last come the openings' frames.
    """
    frames, pulses = ALPHABETS["cliffords"].rotations.astype(int), ALPHABETS["pulses"].rotations.astype(int)
    places = {frame.tobytes(): place for place, frame in enumerate(frames)}
    axes = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
    following, own, stray = np.zeros((3, len(frames), len(alphabet.letters)), np.int64)
    for (place, index), _ in np.ndenumerate(following):
        frame = frames[place]
        for pulse in alphabet.letters[index]:
            own[place, index] += np.tile((axes[pulse] @ frame)[:2], 2) @ _LANES
            stray[place, index] += (axes[[pulse, (pulse + 1) % 4]] @ frames[place])[:, :2].ravel() @ _LANES
            frame = pulses[pulse] @ frame
        following[place, index] = places[frame.tobytes()]
    opened = (reduce(lambda frame, pulse: pulses[pulse] @ frame, word, frames[0]) for word in OPENING)
    return following, own, stray, np.array([places[frame.tobytes()] for frame in opened])


def _squared(sums: Integers) -> Array:
    """Add up the squares of the four numbers in each of the `sums`."""
    middles = np.full(4, _MIDDLE, np.uint16).view(np.uint64)
    lanes = (sums.view(np.uint64) + middles).view(np.uint16).reshape(-1, 4)
    return np.square(lanes - float(_MIDDLE)).sum(axis=1)


def _regress(
    wrong: NDArray[np.bool_], harms: Array, lengths: Integers, fit: GateSetEstimates
) -> list[Measured]:
    """Fit how much each row of `harms` adds to the chance of a wrong outcome, beyond what the length adds."""
    contrast = (1 - fit.readout_error.value) * (1 - 2 * fit.error_per_letter.value) ** lengths
    unusual = harms - np.outer(harms.sum(axis=1) / lengths.sum(), lengths)
    spread = np.sqrt(1 - contrast**2 + 0.01) / 2
    by_length = [contrast, contrast * lengths / lengths.mean(), np.ones(len(wrong))]
    design = np.vstack([contrast * unusual, *by_length]) / spread
    influence = (np.linalg.pinv(design @ design.T, hermitian=True) @ design)[: len(harms)]
    residuals = (wrong - (1 - contrast) / 2) / spread
    variances = np.maximum(np.square(influence).sum(axis=1), np.square(influence * residuals).sum(axis=1))
    return list(map(Measured, (influence @ residuals).tolist(), np.sqrt(variances).tolist()))
