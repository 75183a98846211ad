"""What a shot does before its detection: how the ion is prepared, and which circuit is then played."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from qsq_core.theory.counts import Draw
from qsq_core.theory.words import Germ, WordDraw

# The names of the pulses whose phases are 0 to 3 quarter turns.
PULSES = "XYxy"


class Preparation(Enum):
    """The state that a shot starts in. Each value names the hook of the apparatus that prepares it."""

    USUAL = "initialise"
    BRIGHT = "initialise_bright"
    DARK = "initialise_dark"


@dataclass(frozen=True)
class Train:
    """`length` gates in a row, the same in every shot."""

    length: int

    @property
    def most_gates(self) -> int:
        return self.length


@dataclass(frozen=True)
class DrawnTrain:
    """Gates in a row, whose number each shot draws afresh from the distribution `draw`."""

    draw: Draw

    @property
    def most_gates(self) -> int:
        return self.draw.longest


@dataclass(frozen=True)
class RamseyPair:
    """Two gates with `wait` seconds of darkness between them. The second has the phase `phase`, in turns."""

    wait: float
    phase: float = 0.0

    @property
    def most_gates(self) -> int:
        return 2


# A `WordDraw` plays a fresh random word in each shot, and a `Germ` repeats a fixed one.
Circuit = Train | DrawnTrain | RamseyPair | WordDraw | Germ


def spelling(pulses: Iterable[int]) -> str:
    return "".join(map(PULSES.__getitem__, pulses))
