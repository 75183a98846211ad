"""Checks that a stored run's random words are fresh, and end in the states that it gives for them."""

from collections.abc import Iterable
from itertools import groupby, pairwise

import numpy as np

from qsq_core.base import InputError
from qsq_core.data.record import Block
from qsq_core.theory.circuits import Circuit, Drawn

# About a second's work, in letters. A larger run has an even sample of its words played again.
_MOST_LETTERS = 10**7
_LETTERS_PER_WORD = 200
# So many letters are played at a time, which keeps the memory small.
_LETTERS_AT_A_TIME = 200_000


def check_words(blocks: Iterable[Block], addressed: bool = False) -> None:
    """Refuse a copied block, which would count twice, and a wrong last state, which turns an outcome."""
    drawn = [block for block in blocks if block.last_states is not None and len(block.photons)]
    # Under a global drive, each ion's block holds the same words.
    spans = sorted(((b.word_key, 0 if addressed else b.ion), b.first_word, len(b.photons)) for b in drawn)
    for (key, first, size), (next_key, next_first, _) in pairwise(spans):
        if key == next_key and next_first < first + size:
            raise InputError(
                f"word {next_first:,} is stored twice, and a bound needs a fresh word in every shot: the "
                "file was changed, or runs were joined"
            )
    alike = [(kind, _columns(list(own))) for kind, own in groupby(drawn, lambda b: (b.circuit, b.word_key))]
    work = sum(int((columns[1] + _LETTERS_PER_WORD).sum()) for _, columns in alike)
    step, earlier = 1 + work // _MOST_LETTERS, 0
    for (circuit, key), columns in alike:
        sample = columns[:, -earlier % step :: step]
        earlier += columns.shape[1]
        for part in np.array_split(sample, 1 + sample[1].sum() // _LETTERS_AT_A_TIME, axis=1):
            _check_last_states(circuit, key, part)


def _columns(blocks: list[Block]) -> np.ndarray:
    """Give a row each of the words' numbers, lengths, first states and last states."""
    sizes = np.array([len(block.photons) for block in blocks])
    offsets = np.array([block.first_word for block in blocks]) - (np.cumsum(sizes) - sizes)
    rows = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("drawn_lengths", "first_states", "last_states")
    )
    return np.array([np.repeat(offsets, sizes) + np.arange(sizes.sum()), *rows], np.int64)


def _check_last_states(circuit: Circuit, key: int, columns: np.ndarray) -> None:
    numbers, lengths, first_states, last_states = columns
    words = circuit.words(key, numbers, Drawn(lengths, first_states))
    for number, (_, state), stored in zip(numbers, words, last_states, strict=True):
        if state != stored:
            raise InputError(
                f"word {number:,} ends in state {state} by its key, and not in the stored state {stored}: "
                "the file was changed"
            )
