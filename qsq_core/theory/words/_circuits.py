"""What a shot of the words method plays: a fresh random word, or a fixed one."""

import math
from dataclasses import dataclass

import numpy as np

from qsq_core.base import InputError, require_count, require_number
from qsq_core.theory.bounds import Integers
from qsq_core.theory.words._alphabets import Pulses, alphabet_named
from qsq_core.theory.words._letters import draw_letters

# In letters.
LONGEST_WORD = 2**21 - 1
# Lengths are cut off at this many times ℓ + 1, which leaves out less than 7e-6 of them.
_REACH = 12
_OPENING_AND_CLOSING = 3


@dataclass(frozen=True)
class WordDraw:
    """Words of n ≤ `longest` random letters. The chance of n goes as ρⁿ, with ρ = ℓ/(1 + ℓ) and ℓ = `scale`.

    So a word has ℓ letters on average. It starts from one of the six states, drawn with equal chances.
    """

    alphabet: str
    scale: float
    longest: int

    def __post_init__(self) -> None:
        alphabet_named(self.alphabet)
        require_count("the longest word", self.longest, 0, LONGEST_WORD)
        if not 0 <= require_number("ℓ", self.scale) <= LONGEST_WORD:
            raise InputError(f"no words can be drawn with ℓ = {self.scale}")

    @classmethod
    def within(cls, alphabet: str, scale: float, max_pulses: int) -> "WordDraw":
        """With ℓ = `scale`, or with the longest ℓ whose words never exceed `max_pulses`."""
        room = min((max_pulses - _OPENING_AND_CLOSING) // alphabet_named(alphabet).most_pulses, LONGEST_WORD)
        scale = max(0.0, min(float(scale), room / _REACH - 1))
        return cls(alphabet, scale, min(room, int(_REACH * (scale + 1))) if scale else 0)

    @property
    def most_gates(self) -> int:
        return self.longest * alphabet_named(self.alphabet).most_pulses + _OPENING_AND_CLOSING

    @property
    def omitted(self) -> float:
        """The chance that n would have exceeded `longest`, without the cut-off. The bound pays for it."""
        return (self.scale / (1 + self.scale)) ** (self.longest + 1)

    def draw(self, shots: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """The number of letters and the first state of each shot."""
        log_rho = -math.log1p(1 / self.scale) if self.scale else -math.inf
        lengths = np.log1p(-(1 - self.omitted) * rng.random(shots)) / log_rho
        return np.minimum(lengths.astype(np.int64), self.longest), rng.integers(6, size=shots)

    def words(
        self, key: int, numbers: Integers, lengths: Integers, first_states: Integers
    ) -> list[tuple[bytes, int]]:
        """Each shot's pulses and last ideal state. No two shots with one `key` may have the same number."""
        alphabet = alphabet_named(self.alphabet)
        letters = draw_letters(alphabet, key, numbers, lengths)
        return list(map(alphabet.spell, np.asarray(first_states).tolist(), letters))


@dataclass(frozen=True)
class Germ:
    """`pulses`, played `repeats` times from |0⟩. It amplifies an error for the advice. No bound uses it."""

    pulses: Pulses
    repeats: int

    @property
    def most_gates(self) -> int:
        return len(self.pulses) * self.repeats
