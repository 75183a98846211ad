"""The questions that every circuit answers, so that other code need not test its type."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.theory.bounds import Integers
from qsq_core.theory.words import Word

# The values of `Circuit.kind`. Stored runs hold them, and the kernel is sent them.
TRAIN, DRAWN_TRAIN, RAMSEY_PAIR, GEOMETRIC_WORD, GERM, RANDOM_WORD = range(6)


class CircuitRow(NamedTuple):
    """A circuit as flat values, named as the stored columns. docs/file-format.md explains each."""

    length: int
    word: str = ""
    ramsey_wait: float | None = None
    ramsey_phase: float | None = None
    draw_scale: float | None = None
    draw_angle: float | None = None
    mixture: str = ""


class Drawn(NamedTuple):
    """What some shots drew: their lengths and, for random words, their first states and their scales."""

    lengths: Integers
    first_states: Integers | None = None
    scales: Integers | None = None


class Circuit:
    """What a shot plays. Its length counts a train's gates, a random word's letters, or a germ's repeats.

    Attributes:
        kind: The number that stands for the class.
        is_drawn: Whether each shot draws its own length. Only such shots give a bound that holds under drift.
        is_train: Whether it repeats one gate, with no wait.
        is_word: Whether its pulses have four phases, and so need `set_phase` and a slot each.
    """

    kind: ClassVar[int]
    is_drawn: ClassVar[bool] = False
    is_train: ClassVar[bool] = False
    is_word: ClassVar[bool] = False

    @property
    def row(self) -> CircuitRow:
        raise NotImplementedError

    @classmethod
    def from_row(cls, row: CircuitRow) -> "Circuit":
        raise NotImplementedError

    @property
    def repeated_pulses(self) -> Word:
        """The word that a germ repeats. Empty for other circuits."""
        return ()

    @property
    def most_gates(self) -> int:
        return self.row.length

    @property
    def typical_gates(self) -> float:
        return self.most_gates

    def gates_in(self, lengths: Integers) -> float:
        """Count the gates of shots with these lengths. A random letter counts as the mean of all letters."""
        return float(lengths.sum())

    def draw(self, shots: int, rng: np.random.Generator) -> Drawn:
        return Drawn(np.full(shots, self.row.length))

    def right_outcomes(self, lengths: Integers, last_states: Integers | None) -> NDArray[np.bool_]:
        """Tell for each drawn shot whether outcome 1 is the right one."""
        raise NotImplementedError

    def overlong(self, lengths: Integers) -> NDArray[np.bool_]:
        """Tell which drawn shots were cut off at a limit, and so count as wrong whatever their outcome."""
        return np.zeros(len(lengths), bool)

    def words(self, key: int, numbers: Integers, drawn: Drawn) -> list[tuple[bytes, int]]:
        """Give each shot's pulses, and the ideal state before its closing pulses, or −1 if it has none.

        Random letters follow from the `key` and the shot's number, which no other shot may share.
        """
        return [(bytes(self.repeated_pulses or (0,)) * n, -1) for n in drawn.lengths.tolist()]
