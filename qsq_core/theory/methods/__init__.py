"""The table of methods, their certificate, and the loop that runs them on any platform."""

from qsq_core.theory.methods._any_platform import run_protocol, run_shots
from qsq_core.theory.methods._any_words import run_words
from qsq_core.theory.methods._certificate import Certificate, certify
from qsq_core.theory.methods._table import METHODS, TRAIN_METHODS, method_named, plan
