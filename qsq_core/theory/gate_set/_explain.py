"""What a run of words means, and what to do about it. No bound uses this."""

from collections.abc import Sequence
from dataclasses import replace

from qsq_core.theory.certify import Assessment
from qsq_core.theory.counts import Shots
from qsq_core.theory.words import Alphabet


def explain(found: Assessment, alphabet: Alphabet, played: Sequence[Shots]) -> Assessment:
    if found.fidelity_lower_bound is not None:
        return found
    return replace(found, advice="Too many outcomes are wrong. Check the readout and the pulses' phases.")
