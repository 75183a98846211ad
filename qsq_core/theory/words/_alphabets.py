"""The alphabets, and what their letters do to an ideal qubit.

A pulse is a number from 0 to 3: a π/2 rotation whose phase is that many quarter turns, so about +x, +y, −x or
−y. A state is a number from 0 to 5, for +x, −x, +y, −y, +z and −z. Its axis is `state >> 1`, and its right
outcome `state & 1`. Stored runs refer to letters by their place in an alphabet, so the order must not change.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from qsq_core.base import InputError

Word = tuple[int, ...]
# The names of the four pulses.
PULSES = "XYxy"

# The pulses that turn |0⟩ into each state.
OPENING: tuple[Word, ...] = ((1,), (3,), (2,), (0,), (), (0, 0))
# The pulses that turn each axis to z. They must not depend on the state's sign: if every word were to end in
# |0⟩, a detector that is stuck at 0 would pass.
CLOSING: tuple[Word, ...] = ((3,), (0,), ())

# Where each pulse takes each state.
_TURNS = ((0, 1, 4, 5, 3, 2), (5, 4, 2, 3, 0, 1), (0, 1, 5, 4, 2, 3), (4, 5, 2, 3, 1, 0))
_BLOCH_VECTORS = np.array([sign * axis for axis in np.eye(3) for sign in (1, -1)])
_PADDING = b"\xff"


class Alphabet:
    """Letters that are drawn with equal chances. Each is a fixed string of pulses.

    Attributes:
        name: Its key in `ALPHABETS`.
        noun: What one of its letters is called.
        letters: The pulses of each letter, first pulse first.
        kappa: κ, which the bound pays for finding one basis for all letters. See docs/proofs.md.
        addressed_kappa: The same where each of several ions plays a word of its own.
        moves: `moves[letter][state]` is the ideal state after that letter.
        rotations: Each letter's ideal rotation of the Bloch sphere, as a 3 × 3 matrix.
        pulses_per_letter: The mean number of pulses in a letter.
        most_pulses: The number of pulses in the longest letter.
    """

    def __init__(
        self, name: str, noun: str, letters: Iterable[Word], kappa: float, addressed_kappa: float
    ) -> None:
        self.name, self.noun, self.letters = name, noun, tuple(letters)
        self.kappa, self.addressed_kappa = kappa, addressed_kappa
        self.moves = tuple(_moves(letter) for letter in self.letters)
        self.rotations = np.array([_BLOCH_VECTORS[list(moves[::2])].T for moves in self.moves])
        self.pulses_per_letter = sum(map(len, self.letters)) / len(self.letters)
        self.most_pulses = max(map(len, self.letters))
        padded = [bytes(letter).ljust(self.most_pulses, _PADDING) for letter in self.letters]
        self._padded = np.frombuffer(b"".join(padded), f"V{self.most_pulses}")

    def spell(self, first_state: int, letters: bytes) -> tuple[bytes, int]:
        """Every pulse of a shot, opening and closing included, and the ideal state before the closing."""
        state, moves = first_state, self.moves
        for letter in letters:
            state = moves[letter][state]
        pulses = self._padded.take(np.frombuffer(letters, np.uint8)).tobytes().translate(None, _PADDING)
        return bytes(OPENING[first_state]) + pulses + bytes(CLOSING[state >> 1]), state

    def spell_apart(self, first_state: int, letters: bytes) -> tuple[list[Word], int]:
        """As `spell`, but keep the opening, each letter and the closing apart."""
        state = self.spell(first_state, letters)[1]
        return [OPENING[first_state], *map(self.letters.__getitem__, letters), CLOSING[state >> 1]], state


def spelling(pulses: Iterable[int]) -> str:
    return "".join(map(PULSES.__getitem__, pulses))


def _moves(pulses: Word) -> tuple[int, ...]:
    return tuple(reduce(lambda state, pulse: _TURNS[pulse][state], pulses, first) for first in range(6))


def _cliffords() -> Iterable[Word]:
    """The shortest pulses for each of the 24 Clifford rotations, found breadth first: 52 pulses in all."""
    shortest: dict[tuple[int, ...], Word] = {}
    queue: list[Word] = [()]
    for pulses in queue:
        if shortest.setdefault(_moves(pulses), pulses) == pulses:
            queue += [(*pulses, pulse) for pulse in range(4)]
    return shortest.values()


ALPHABETS = {
    "cliffords": Alphabet("cliffords", "Clifford", _cliffords(), kappa=2, addressed_kappa=3),
    "pulses": Alphabet("pulses", "pulse", [(0,), (1,), (2,), (3,)], kappa=7.2, addressed_kappa=7.2),
}


def alphabet_named(name: object) -> Alphabet:
    """None stands for the Cliffords."""
    name = "cliffords" if name is None else name
    if not isinstance(name, str) or name not in ALPHABETS:
        raise InputError(f"alphabet must be {' or '.join(map(repr, ALPHABETS))}, not {name!r}")
    return ALPHABETS[name]
