"""What a shot plays between its preparation and its detection: trains, Ramsey pairs and words."""

from qsq_core.theory.circuits._circuit import (
    DRAWN_TRAIN,
    GEOMETRIC_WORD,
    GERM,
    RAMSEY_PAIR,
    RANDOM_WORD,
    TRAIN,
    Circuit,
    CircuitRow,
    Drawn,
)
from qsq_core.theory.circuits._kinds import CIRCUITS
from qsq_core.theory.circuits._trains import LONGEST_DRAW, DrawnTrain, RamseyPair, Train
from qsq_core.theory.circuits._words import GeometricWords, Germ, WordDraw
