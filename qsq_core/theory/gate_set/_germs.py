"""The fixed words whose outcomes tell the advice what is wrong with the pulses."""

from collections.abc import Generator, Sequence

from qsq_core.theory.counts import Shots
from qsq_core.theory.planning import WordBatch
from qsq_core.theory.words import Alphabet


def plan_germs(
    shots: int, alphabet: Alphabet, played: Sequence[Shots], max_pulses: int
) -> Generator[WordBatch, Sequence[Shots], None]:
    """Takes at most `shots` shots, of at most `max_pulses` pulses each."""
    yield from ()
