"""Words of π/2 pulses: the alphabets, the ideal state, and the fresh letters of each shot."""

from qsq_core.theory.words._alphabets import (
    ALPHABETS,
    CLOSING,
    OPENING,
    PULSES,
    Alphabet,
    Word,
    alphabet_named,
    spelling,
)
from qsq_core.theory.words._letters import FIELD_LIMIT, draw_letters, random_bits
