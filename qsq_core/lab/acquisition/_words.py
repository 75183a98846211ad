"""The kernel's side of a random word. It draws the letters as it plays them, exactly as `theory.words` does.

If the host sent the letters, the wait before a block would depend on the words that are yet to be played, and
the bound allows nothing in a shot to depend on those.
"""

from typing import Any

from artiq.experiment import kernel, portable
from numpy import int32

from qsq_core.lab.acquisition._slots import code_of
from qsq_core.theory.words import ALPHABETS, CLOSING, FIELD_LIMIT, OPENING, random_bits

_random_bits = portable(random_bits)


class Words:
    """`slots` plays the pulses. The tables have a row for each field that gives a letter, by alphabet."""

    kernel_invariants = {"core", "slots", "job", "codes", "moves", "opening", "closing"}  # noqa: RUF012

    def __init__(self, slots: Any, job: Any) -> None:
        self.core = slots.core
        self.slots = slots
        self.job = job
        rows = [
            (each, field % len(each.letters)) for each in ALPHABETS.values() for field in range(FIELD_LIMIT)
        ]
        self.codes = [code_of(alphabet.letters[letter]) for alphabet, letter in rows]
        self.moves = [int(state) for alphabet, letter in rows for state in alphabet.moves[letter]]
        self.opening, self.closing = [*map(code_of, OPENING)], [*map(code_of, CLOSING)]

    @kernel
    def play_random_word(self, shot: int32) -> int32:
        """Play the word of the job's `shot`. Returns the ideal state before its closing pulses."""
        job, slots = self.job, self.slots
        # `int` is an int32 to the compiler, and keeps the simulated core off NumPy's slow scalars.
        state, left = int(job.first_states[shot]), int(job.lengths[shot])
        first_row, number = int(job.alphabet) * FIELD_LIMIT, job.first_word + int(shot)
        slots.play(self.opening[state])
        index = 0
        while left > 0:
            bits = _random_bits(job.key_low, job.key_high, number, index)
            index += 1
            for _ in range(12):
                field = int(bits & 31)
                bits >>= 5
                if field < FIELD_LIMIT and left > 0:
                    slots.play(self.codes[first_row + field])
                    state = self.moves[6 * (first_row + field) + state]
                    left -= 1
        # By the axis alone. If the sign mattered too, a detector that is stuck at 0 would pass.
        slots.play(self.closing[state >> 1])
        slots.end_word()
        return int32(state)

    @kernel
    def play_germ(self, shot: int32) -> None:
        for _ in range(int32(self.job.lengths[shot])):
            self.slots.play(int(self.job.germ))
        self.slots.end_word()
