"""What a shot of the words method plays: a fresh random word, or a germ."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincinv

from qsq_core.base import InputError, require_count, require_number
from qsq_core.theory.bounds import Array, Integers, geometric_deficit, word_deficit
from qsq_core.theory.circuits._circuit import GEOMETRIC_WORD, GERM, RANDOM_WORD, Circuit, CircuitRow, Drawn
from qsq_core.theory.circuits._trains import LONGEST_DRAW
from qsq_core.theory.words import PULSES, Word, alphabet_named, draw_letters, spelling

_OPENING_AND_CLOSING = 3
_MOST_SCALES = 16
# Under a limit on the length, a scale is held so low that at most this share of its words exceed the limit.
_OVERLONG_SHARE = 2e-4


@dataclass(frozen=True)
class WordDraw(Circuit):
    """A fresh word in each shot. It picks one of the `scales` ℓ, and then a Poisson number of letters.

    That number has the mean ℓ, and the word starts from one of the six states. A word that draws `longest`
    letters or more is cut off there. A single number may stand for the `scales`, and then needs no `chances`.
    """

    kind, is_drawn, is_word = RANDOM_WORD, True, True
    alphabet: str
    scales: Any
    longest: int
    chances: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        alphabet_named(self.alphabet)
        require_count("the longest word", self.longest, 0, LONGEST_DRAW)
        scales = tuple(require_number("ℓ", scale) for scale in np.atleast_1d(self.scales).tolist())
        chances = tuple(require_number("a scale's chance", chance) for chance in self.chances)
        object.__setattr__(self, "scales", scales)
        object.__setattr__(self, "chances", chances)
        if not 0 < len(scales) <= _MOST_SCALES or not 0 <= min(scales) <= max(scales) <= LONGEST_DRAW:
            raise InputError(f"no words can be drawn with ℓ = {', '.join(map(str, scales[:_MOST_SCALES]))}")
        if len(chances) != len(scales) or min(chances) <= 0 or abs(sum(chances) - 1) > 1e-9:
            raise InputError("each scale needs a chance, and the chances must add up to 1")

    @staticmethod
    def longest_scale(alphabet: str, max_pulses: int) -> float:
        """Give the largest ℓ at which hardly any word would exceed `max_pulses`."""
        return float(gammaincinv(max(_room(alphabet, max_pulses), 1), _OVERLONG_SHARE))

    @classmethod
    def within(cls, alphabet: str, scales: ArrayLike, chances: ArrayLike, max_pulses: int) -> "WordDraw":
        """Make the draw of these scales, shortened if need be. No word then exceeds `max_pulses`."""
        scales = np.minimum(scales, cls.longest_scale(alphabet, max_pulses)).round(3)
        # Less than 1e-9 of the words are this long.
        longest = math.ceil(scales.max() + 6 * math.sqrt(scales.max()) + 12)
        shares = np.divide(chances, np.sum(chances)).tolist()
        return cls(alphabet, scales, min(longest, _room(alphabet, max_pulses)), tuple(shares))

    @property
    def row(self) -> CircuitRow:
        mixture = json.dumps(list(zip(self.scales, self.chances, strict=True)), separators=(",", ":"))
        return CircuitRow(self.longest, self.alphabet, draw_scale=self.mean_length, mixture=mixture)

    @classmethod
    def from_row(cls, row: CircuitRow) -> "WordDraw":
        try:
            scales, chances = np.array(json.loads(row.mixture), float).T.tolist()
            return cls(row.word, scales, row.length, tuple(chances))
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"the scales {row.mixture[:60]!r} are unusable: {error}") from None

    @property
    def mean_length(self) -> float:
        return math.fsum(scale * chance for scale, chance in zip(self.scales, self.chances, strict=True))

    @property
    def most_gates(self) -> int:
        return self.longest * alphabet_named(self.alphabet).most_pulses + _OPENING_AND_CLOSING

    @property
    def typical_gates(self) -> float:
        return min(self.mean_length, self.longest) * alphabet_named(self.alphabet).pulses_per_letter

    def deficits(self, infidelities: Array, kappa: float) -> Array:
        """Give φ for a column of infidelities, at each scale: twice the least chance of a wrong outcome."""
        return word_deficit(infidelities, self.scales, kappa)

    @property
    def omitted(self) -> float:
        """The share of words that the draw leaves out. The bound must count those as wrong."""
        return 0.0

    def gates_in(self, lengths: Integers) -> float:
        # The opening and the closing add two pulses, about.
        return float(lengths.sum()) * alphabet_named(self.alphabet).pulses_per_letter + 2 * len(lengths)

    def draw(self, shots: int, rng: np.random.Generator) -> Drawn:
        picks = rng.choice(len(self.scales), shots, p=self.chances)
        lengths = np.minimum(rng.poisson(np.take(self.scales, picks)), self.longest)
        return Drawn(lengths, rng.integers(6, size=shots), picks)

    def overlong(self, lengths: Integers) -> NDArray[np.bool_]:
        return lengths >= self.longest

    def right_outcomes(self, lengths: Integers, last_states: Integers | None) -> NDArray[np.bool_]:
        return np.asarray(last_states) % 2 == 1

    def words(self, key: int, numbers: Integers, drawn: Drawn) -> list[tuple[bytes, int]]:
        alphabet = alphabet_named(self.alphabet)
        letters = draw_letters(alphabet, key, numbers, drawn.lengths)
        return list(map(alphabet.spell, np.asarray(drawn.first_states).tolist(), letters))


class GeometricWords(WordDraw):
    """The words of schema 3, which are read and no longer played.

    They have one scale ℓ. The chance of n ≤ `longest` letters goes as ρⁿ, with ρ = ℓ/(1 + ℓ).
    """

    kind = GEOMETRIC_WORD

    @property
    def row(self) -> CircuitRow:
        return CircuitRow(self.longest, self.alphabet, draw_scale=self.mean_length)

    @classmethod
    def from_row(cls, row: CircuitRow) -> "GeometricWords":
        return cls(row.word, require_number("ℓ", row.draw_scale), row.length)

    def deficits(self, infidelities: Array, kappa: float) -> Array:
        return geometric_deficit(infidelities, self.scales, kappa)

    @property
    def omitted(self) -> float:
        return (self.mean_length / (1 + self.mean_length)) ** (self.longest + 1)

    def draw(self, shots: int, rng: np.random.Generator) -> Drawn:
        log_rho = -math.log1p(1 / self.mean_length) if self.mean_length else -math.inf
        lengths = np.log1p(-(1 - self.omitted) * rng.random(shots)) / log_rho
        return Drawn(np.minimum(lengths.astype(np.int64), self.longest), rng.integers(6, size=shots))

    def overlong(self, lengths: Integers) -> NDArray[np.bool_]:
        return np.zeros(len(lengths), bool)


def _room(alphabet: str, max_pulses: int) -> int:
    """Count the letters that are sure to fit."""
    return min((max_pulses - _OPENING_AND_CLOSING) // alphabet_named(alphabet).most_pulses, LONGEST_DRAW)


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
