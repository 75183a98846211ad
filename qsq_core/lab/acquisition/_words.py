"""The kernel's side of a random word. It draws the letters as it plays them, exactly as `theory.words` does.

If the host sent the letters, the wait before a block would depend on the words that are yet to be played, and
the bound allows nothing in a shot to depend on those.
"""

from typing import Any

from artiq.experiment import kernel, portable
from numpy import int32, int64

from qsq_core.lab.acquisition._slots import code_of
from qsq_core.theory.words import ALPHABETS, CLOSING, FIELD_LIMIT, OPENING, Alphabet, random_bits

_random_bits = portable(random_bits)
# A call of `slots.play` costs as much as a letter, so it waits until the letters' pulses take so many bits.
_GATHERED_BITS = 16


class Words:
    """`slots` plays the pulses. `tables` has, for each alphabet, an entry for each field that gives a letter.

    An entry holds the letter's code, above three bits for each state that say where the letter takes it.
    """

    kernel_invariants = {"core", "slots", "job", "tables", "opening", "closing"}  # noqa: RUF012
    # With the loop over those fields.
    kernel_instructions = {"next_fields": 260}  # noqa: RUF012

    def __init__(self, slots: Any, job: Any) -> None:
        self.core = slots.core
        self.slots = slots
        self.job = job
        self.tables = [[_entry(each, field) for field in range(FIELD_LIMIT)] for each in ALPHABETS.values()]
        self.opening, self.closing = [*map(code_of, OPENING)], [*map(code_of, CLOSING)]
        # The word's latest draw, and how many halves of draws it has used.
        self.bits: Any = int64(0)
        self.halves: Any = 0

    @kernel
    def play_random_word(self, shot: int32) -> int32:
        """Play the word of the job's `shot`. Returns the ideal state before its closing pulses."""
        job, slots = self.job, self.slots
        # `int` is an int32 to the compiler, and keeps the simulated core off NumPy's slow scalars.
        state, left = int(job.first_states[shot]), int(job.lengths[shot])
        table, number = self.tables[int(job.alphabet)], job.first_word + int(shot)
        slots.play(self.opening[state])
        pulses = used = self.halves = 0
        while left > 0:
            fields = self.next_fields(number)
            while fields > 1:
                field = fields & 31
                fields >>= 5
                if field < FIELD_LIMIT:
                    entry = table[field]
                    # The `& 31` changes no shift, and spares the compiled kernel a check of its range.
                    state = entry >> (3 * state & 31) & 7
                    pulses |= entry >> 23 << (used & 31)
                    used += entry >> 18 & 31
                    if used >= _GATHERED_BITS:
                        slots.play(pulses << 5 | used)
                        pulses = used = 0
                    left -= 1
                    if left == 0:
                        break
        slots.play(pulses << 5 | used)
        # By the axis alone. If the sign mattered too, a detector that is stuck at 0 would pass.
        slots.play(self.closing[state >> 1])
        slots.end_word()
        return int32(state)

    @kernel
    def next_fields(self, number: int64) -> int32:
        """Give the next half of a draw, which fits a register: six fields, below a 1 that marks their end."""
        if self.halves & 1 == 0:
            self.bits = _random_bits(self.job.key_low, self.job.key_high, number, int64(self.halves >> 1))
        else:
            self.bits >>= 30
        self.halves += 1
        return int(self.bits & 0x3FFF_FFFF) | 1 << 30  # type: ignore[return-value]

    @kernel
    def play_germ(self, shot: int32) -> None:
        for _ in range(int32(self.job.lengths[shot])):
            self.slots.play(int(self.job.germ))
        self.slots.end_word()


def _entry(alphabet: Alphabet, field: int) -> int:
    letter = field % len(alphabet.letters)
    moves = sum(state << 3 * place for place, state in enumerate(alphabet.moves[letter]))
    return code_of(alphabet.letters[letter]) << 18 | moves
