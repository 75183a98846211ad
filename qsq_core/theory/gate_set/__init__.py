"""The words method, which certifies a whole gate set: its planner, its analysis and its advice."""

from qsq_core.theory.gate_set._analysis import assess_words
from qsq_core.theory.gate_set._germs import coin_shots
from qsq_core.theory.gate_set._planner import plan_words
from qsq_core.theory.gate_set._wording import WORDS_WORDING, error_text, estimated_error
