"""Words of π/2 pulses: the alphabets, the ideal state, and the draw of a fresh word for each shot."""

from qsq_core.theory.words._alphabets import (
    ALPHABETS,
    CLOSING,
    OPENING,
    Alphabet,
    alphabet_named,
)
from qsq_core.theory.words._circuits import Germ, WordDraw
from qsq_core.theory.words._letters import FIELD_LIMIT, draw_letters, random_bits
