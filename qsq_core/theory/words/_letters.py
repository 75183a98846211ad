"""The letters of a shot, as a function of the run's key and the shot's number.

So a kernel can draw them as it plays, and anyone can draw them again from the record. Stored runs depend on
every detail here.
"""

from typing import Any

import numpy as np
from numpy import int64

from qsq_core.theory.bounds import Integers
from qsq_core.theory.words._alphabets import Alphabet

# `random_bits` gives twelve fields of five bits, lowest first. A field below this limit is the letter
# `field % len(letters)`, and the others are skipped. Every alphabet's size divides it, so letters are
# uniform.
FIELD_LIMIT = 24


def random_bits(key_low: int64, key_high: int64, shot: int64, index: int64) -> int64:
    """60 bits of Threefry-2x32-20 (Salmon et al., SC 2011): the top 30 of each half. Arguments are < 2³².

    No value overflows 64 bits and no other function is called, so this same code runs in a kernel, on
    Python's integers and on NumPy arrays. The rounds are written out because constant shifts are faster in a
    kernel.
    """
    mask = 0xFFFFFFFF
    k0, k1, k2 = key_low, key_high, key_low ^ key_high ^ 0x1BD11BDA
    a, b = shot, index
    for step in range(5):
        # Masked here, where the compiler can see that the rounds need only 32 bits.
        a, b = (a + k0) & mask, (b + k1 + step) & mask
        if step & 1 == 0:
            a = (a + b) & mask
            b = (((b << 13) & mask) | (b >> 19)) ^ a
            a = (a + b) & mask
            b = (((b << 15) & mask) | (b >> 17)) ^ a
            a = (a + b) & mask
            b = (((b << 26) & mask) | (b >> 6)) ^ a
            a = (a + b) & mask
            b = (((b << 6) & mask) | (b >> 26)) ^ a
        else:
            a = (a + b) & mask
            b = (((b << 17) & mask) | (b >> 15)) ^ a
            a = (a + b) & mask
            b = (((b << 29) & mask) | (b >> 3)) ^ a
            a = (a + b) & mask
            b = (((b << 16) & mask) | (b >> 16)) ^ a
            a = (a + b) & mask
            b = (((b << 24) & mask) | (b >> 8)) ^ a
        k0, k1, k2 = k1, k2, k0
    a, b = (a + k0) & mask, (b + k1 + 5) & mask
    return ((a >> 2) << 30) | (b >> 2)


def draw_letters(alphabet: Alphabet, key: int, numbers: Integers, lengths: Integers) -> list[bytes]:
    """The first `lengths` letters of the shots with these `numbers`. `key` has 64 bits."""
    # A draw holds nine letters on average, so these seldom fall short. If they do, the word is drawn in full.
    lengths = np.asarray(lengths, int64)
    words = _letters_of(alphabet, key, numbers, lengths, lengths // 8 + 2)
    for shot in np.flatnonzero(np.fromiter(map(len, words), int64) < lengths).tolist():
        own = slice(shot, shot + 1)
        (words[shot],) = _letters_of(alphabet, key, numbers[own], lengths[own], lengths[own] + 30)
    return words


def _letters_of(
    alphabet: Alphabet, key: int, numbers: Integers, lengths: Integers, draws: Integers
) -> list[bytes]:
    vectorised: Any = random_bits
    ends = np.cumsum(draws)
    indices = np.arange(draws.sum()) - np.repeat(ends - draws, draws)
    bits = vectorised(key & 0xFFFFFFFF, key >> 32, np.repeat(np.asarray(numbers, int64), draws), indices)
    fields = np.stack([(bits >> shift).astype(np.uint8) & 31 for shift in range(0, 60, 5)], axis=1).tobytes()
    table = (np.arange(256) % len(alphabet.letters)).astype(np.uint8).tobytes()
    skipped = bytes(range(FIELD_LIMIT, 32))
    return [
        fields[12 * (end - count) : 12 * end].translate(table, skipped)[:length]
        for end, count, length in zip(ends.tolist(), draws.tolist(), lengths.tolist(), strict=True)
    ]
