"""Checks that a stored run's random words are fresh, and end in the states that it gives for them."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from qsq_core.base import InputError
from qsq_core.data.record import Block

# About a second's work, in letters. A larger run has an even sample of its words played again.
_MOST_LETTERS = 10**7
_LETTERS_PER_WORD, _LETTERS_PER_BLOCK = 200, 5000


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
    work = sum(int((block.shot_lengths + _LETTERS_PER_WORD).sum()) + _LETTERS_PER_BLOCK for block in drawn)
    step, earlier = 1 + work // _MOST_LETTERS, 0
    for block in drawn:
        shots = np.arange(-earlier % step, len(block.photons), step)
        earlier += len(block.photons)
        if len(shots):
            _check_last_states(block, shots)


def _check_last_states(block: Block, shots: np.ndarray) -> None:
    assert block.last_states is not None
    numbers, words = block.first_word + shots, block.words(shots)
    for number, (_, state), stored in zip(numbers, words, block.last_states[shots], strict=True):
        if state != stored:
            raise InputError(
                f"word {number:,} ends in state {state} by its key, and not in the stored state {stored}: "
                "the file was changed"
            )
