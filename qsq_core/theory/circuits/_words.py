"""What a shot of the words method plays: a fresh random word, or a germ."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError, require_count, require_number
from qsq_core.theory.bounds import Integers
from qsq_core.theory.circuits._circuit import GERM, RANDOM_WORD, Circuit, CircuitRow, Drawn
from qsq_core.theory.circuits._trains import LONGEST_DRAW
from qsq_core.theory.words import PULSES, Word, alphabet_named, draw_letters, spelling

# Lengths are cut off at this many times ℓ + 1, which leaves out less than 7e-6 of them.
_REACH = 12
_OPENING_AND_CLOSING = 3


@dataclass(frozen=True)
class WordDraw(Circuit):
    """Words of n ≤ `longest` random letters. The chance of n goes as ρⁿ, with ρ = ℓ/(1 + ℓ) and ℓ = `scale`.

    So a word has ℓ letters on average. It starts from one of the six states, drawn with equal chances.
    """

    kind, is_drawn, is_word = RANDOM_WORD, True, True
    alphabet: str
    scale: float
    longest: int

    def __post_init__(self) -> None:
        alphabet_named(self.alphabet)
        require_count("the longest word", self.longest, 0, LONGEST_DRAW)
        if not 0 <= require_number("ℓ", self.scale) <= LONGEST_DRAW:
            raise InputError(f"no words can be drawn with ℓ = {self.scale}")

    @classmethod
    def within(cls, alphabet: str, scale: float, max_pulses: int) -> "WordDraw":
        """With ℓ = `scale`, or with the longest ℓ whose words never exceed `max_pulses`."""
        room = min((max_pulses - _OPENING_AND_CLOSING) // alphabet_named(alphabet).most_pulses, LONGEST_DRAW)
        scale = max(0.0, min(float(scale), room / _REACH - 1))
        return cls(alphabet, scale, min(room, int(_REACH * (scale + 1))) if scale else 0)

    @property
    def row(self) -> CircuitRow:
        return CircuitRow(self.longest, self.alphabet, draw_scale=self.scale)

    @classmethod
    def from_row(cls, row: CircuitRow) -> "WordDraw":
        return cls(row.word, require_number("ℓ", row.draw_scale), row.length)

    @property
    def most_gates(self) -> int:
        return self.longest * alphabet_named(self.alphabet).most_pulses + _OPENING_AND_CLOSING

    @property
    def typical_gates(self) -> float:
        return self.scale * alphabet_named(self.alphabet).pulses_per_letter

    @property
    def omitted(self) -> float:
        """The chance that n would have exceeded `longest`, without the cut-off. The bound pays for it."""
        return (self.scale / (1 + self.scale)) ** (self.longest + 1)

    def gates_in(self, lengths: Integers) -> float:
        # The opening and the closing add two pulses, about.
        return float(lengths.sum()) * alphabet_named(self.alphabet).pulses_per_letter + 2 * len(lengths)

    def draw(self, shots: int, rng: np.random.Generator) -> Drawn:
        log_rho = -math.log1p(1 / self.scale) if self.scale else -math.inf
        lengths = np.log1p(-(1 - self.omitted) * rng.random(shots)) / log_rho
        return Drawn(np.minimum(lengths.astype(np.int64), self.longest), rng.integers(6, size=shots))

    def right_outcomes(self, lengths: Integers, last_states: Integers | None) -> NDArray[np.bool_]:
        return np.asarray(last_states) % 2 == 1

    def words(self, key: int, numbers: Integers, drawn: Drawn) -> list[tuple[bytes, int]]:
        alphabet = alphabet_named(self.alphabet)
        letters = draw_letters(alphabet, key, numbers, drawn.lengths)
        return list(map(alphabet.spell, np.asarray(drawn.first_states).tolist(), letters))


@dataclass(frozen=True)
class Germ(Circuit):
    """`pulses`, played `repeats` times from |0⟩. It amplifies an error for the advice. No bound uses it."""

    kind, is_word = GERM, True
    pulses: Word
    repeats: int

    @property
    def row(self) -> CircuitRow:
        return CircuitRow(self.repeats, spelling(self.pulses))

    @classmethod
    def from_row(cls, row: CircuitRow) -> "Germ":
        if not set(row.word) <= set(PULSES):
            raise InputError(f"a germ is spelt with {', '.join(PULSES)}, not as {row.word[:60]!r}")
        return cls(tuple(map(PULSES.index, row.word)), row.length)

    @property
    def repeated_pulses(self) -> Word:
        return self.pulses

    @property
    def most_gates(self) -> int:
        return len(self.pulses) * self.repeats

    def gates_in(self, lengths: Integers) -> float:
        return float(lengths.sum()) * len(self.pulses)
