"""Each class of circuit by its `kind`."""

from qsq_core.theory.circuits._circuit import Circuit
from qsq_core.theory.circuits._trains import DrawnTrain, RamseyPair, Train
from qsq_core.theory.circuits._words import GeometricWords, Germ, WordDraw

CIRCUITS: dict[int, type[Circuit]] = {
    c.kind: c for c in (Train, DrawnTrain, RamseyPair, GeometricWords, Germ, WordDraw)
}
