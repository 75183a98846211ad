"""`run_words` and `run_shots`: runs on another platform than ARTIQ, with an experiment's record."""

from qsq_core.data.platform._functions import run_shots, run_words
