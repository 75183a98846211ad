"""The words method on any platform that can play π/2 pulses with four phases."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.circuits import Circuit
from qsq_core.theory.counts import Budget, Options, Shots
from qsq_core.theory.methods._any_platform import checked_outcomes, follow_plan, seeded_generator
from qsq_core.theory.methods._certificate import Certificate, certify
from qsq_core.theory.methods._table import plan
from qsq_core.theory.planning import Batch
from qsq_core.theory.words import alphabet_named

PlayWords = Callable[[list[list[int]]], Iterable[int | None]]

# Enough for a Clifford of infidelity 2e-7.
_MAX_PULSES = 8 * 10**6
# A call of `play` gets about this many pulses at most, so that the long words of a good gate fit in memory.
_PULSES_PER_CALL = 2 * 10**6


def run_words(
    play: PlayWords,
    *,
    shots: int,
    confidence: float = 0.99,
    seed: int | None = None,
    alphabet: str = "cliffords",
    target_fidelity: float | None = None,
    trimmed_share: float | None = None,
    previous: Mapping[str, Any] | None = None,
) -> Certificate:
    """Plan, play and certify a whole gate set, even if it drifts, from a fresh random word in every shot.

    Args:
        play: Called as `play([word, ...])`. It must take one shot for each word, from |0⟩ and in that order,
            and return their outcomes: 0, 1, or None if the qubit was lost. A word is a list of integers from
            0 to 3, first pulse first: π/2 pulses whose phases are that many quarter turns. It may be empty.
            Play every pulse as it stands: do not merge, sort or retry any.
        shots: The most outcomes to ask for, at least 100, those for planning and advice included. Lost
            shots are made up for, up to as many again.
        confidence: The least chance that the bound is true.
        seed: Fixes the words. Leave it unset in the lab: the guarantee needs fresh ones.
        alphabet: "cliffords" bounds the mean error of the 24 Cliffords, the figure that randomised
            benchmarking estimates. "pulses" bounds that of the four pulses.
        target_fidelity: Stop as soon as this is certified, or is clearly out of reach.
        trimmed_share: The most of the worst shots that the bound may set aside: 0.1, 0.25 or 0.5. With a
            target the default is 0.1. Otherwise it is the least that gives a useful bound.
        previous: An earlier certificate of these gates, or its JSON. It shortens the pilot, and enters no
            bound.

    Returns:
        The certificate. It bounds the mean fidelity of a letter over the best shots: see its `scope`. Lost
        shots count as wrong.

    Raises:
        InputError: If an argument, or what `play` returns, is unusable.

    Example:
        >>> import numpy as np
        >>> from qsq_core import run_words
        >>> rng = np.random.default_rng(1)
        >>> def outcome(word):  # a simulated qubit that loses 0.2 % of its contrast in each pulse
        ...     x, y, z = 0, 0, 0.99 * 0.998 ** len(word)
        ...     for pulse in word:
        ...         x, y, z = ((x, -z, y), (z, y, -x), (x, z, -y), (-z, y, x))[pulse]
        ...     return int(rng.random() < (1 - z) / 2)
        >>> certificate = run_words(lambda words: map(outcome, words), shots=4000, seed=1)
        >>> 0.994 < certificate.fidelity_lower_bound < 0.998
        True
    """
    if not callable(play):
        raise InputError(f"play must be a function that takes a list of words, not {play!r}")
    options = Options(
        method="words",
        confidence=confidence,
        target_fidelity=target_fidelity,
        alphabet=alphabet_named(alphabet).name,
        trimmed_share=trimmed_share,
    )
    steps = plan(options, Budget(shots=shots, max_length=_MAX_PULSES), previous)
    return certify([], options, *follow_plan(_Player(play, seeded_generator(seed)).blocks, steps))


class _Player:
    def __init__(self, play: PlayWords, rng: np.random.Generator) -> None:
        self._play, self._rng = play, rng
        self._key, self._next_number = int(rng.integers(2**64, dtype=np.uint64)), 0

    def blocks(self, batch: Batch) -> Iterator[Shots]:
        if germs := {germ: shots for germ, shots in batch.shots.items() if shots and not germ.is_drawn}:
            yield from self._germs(germs)
        for circuit, shots in batch.shots.items():
            # The size of a call follows from ℓ alone, so that no pause depends on a word yet to be played.
            size = max(1, int(_PULSES_PER_CALL / (circuit.typical_gates + 100)))
            for done in range(0, shots if circuit.is_drawn else 0, size):
                yield self._random(circuit, min(size, shots - done))

    def _random(self, circuit: Circuit, shots: int) -> Shots:
        drawn, numbers = circuit.draw(shots, self._rng), self._next_number + np.arange(shots)
        self._next_number += shots
        words, last_states = zip(*circuit.words(self._key, numbers, drawn), strict=True)
        ones, lost = checked_outcomes(self._play(list(map(list, words))), shots)
        return Shots(circuit, drawn.lengths, ones, lost, np.array(last_states))

    def _germs(self, wanted: Mapping[Circuit, int]) -> Iterator[Shots]:
        """Play the germs shuffled together, so that drift acts on all of them alike."""
        words = [list(germ.repeated_pulses) * germ.row.length for germ in wanted]
        order = self._rng.permutation(np.repeat(np.arange(len(words)), list(wanted.values())))
        size = max(1, _PULSES_PER_CALL // (1 + max(map(len, words))))
        parts = [
            checked_outcomes(self._play([words[k].copy() for k in part]), len(part))
            for part in np.split(order, range(size, len(order), size))
        ]
        ones, lost = np.hstack(parts)
        for index, (germ, shots) in enumerate(wanted.items()):
            yield Shots(germ, np.full(shots, germ.row.length), ones[order == index], lost[order == index])
