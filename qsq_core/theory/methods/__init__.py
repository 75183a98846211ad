"""The table of methods, their certificate, and the loop that runs them on any platform."""

from qsq_core.theory.methods._any_platform import (
    Play,
    TrainPlayer,
    certify_trains,
    follow_plan,
    run_protocol,
    seeded_generator,
)
from qsq_core.theory.methods._any_words import PlayWords, WordPlayer
from qsq_core.theory.methods._certificate import Certificate, certify
from qsq_core.theory.methods._table import METHODS, TRAIN_METHODS, method_named, plan
