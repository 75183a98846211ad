"""Plays words on any platform that has π/2 pulses with four phases."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.theory.circuits import Circuit, Germ
from qsq_core.theory.counts import Round, Shots
from qsq_core.theory.methods._any_platform import checked_outcomes
from qsq_core.theory.planning import Batch
from qsq_core.theory.words import alphabet_named, draw_letters

PlayWords = Callable[[list[Any]], Iterable[Any]]

# A call of `play` gets about this many pulses at most, so that the long words of a good gate fit in memory.
_PULSES_PER_CALL = 2 * 10**6
# The pulses that a long shot repeats. Any Clifford is undone by 12 repeats.
_GERM_PULSES, _WHOLE_TURNS = 24, 12


class WordPlayer:
    """Gives a platform its words, and makes a block for each ion of what comes back."""

    def __init__(self, play: PlayWords, rng: np.random.Generator, ions: int | None, addressed: bool) -> None:
        self._play, self._rng, self._ions, self._addressed = play, rng, ions, addressed
        self._drives = ions if ions and addressed else 1
        self._key, self._next_number = int(rng.integers(2**64, dtype=np.uint64)), 0

    def blocks(self, batch: Round | Batch) -> Iterator[Shots]:
        if isinstance(batch, Round):
            return
        if germs := {germ: shots for germ, shots in batch.shots.items() if shots and not germ.is_drawn}:
            yield from self._germs(germs)
        for circuit, shots in batch.shots.items():
            # The size of a call follows from ℓ alone, so that no pause depends on a word yet to be played.
            size = max(1, int(_PULSES_PER_CALL / (circuit.typical_gates + 100) / self._drives))
            for done in range(0, shots if circuit.is_drawn else 0, size):
                yield from self._random(circuit, min(size, shots - done))

    def long_shots(self, pulses: int, shots: int) -> Iterator[Shots]:
        """Play words of nearly so many pulses, which end in |0⟩. They differ, since one may hide an error."""
        size = max(1, min(_GERM_PULSES, pulses // (4 * _WHOLE_TURNS)))
        repeats = pulses // (size * _WHOLE_TURNS) * _WHOLE_TURNS
        germs = self._rng.integers(4, size=(shots, size)).tolist()
        return self._germs(Counter(Germ(tuple(germ), repeats) for germ in germs))

    def _random(self, circuit: Circuit, shots: int) -> Iterator[Shots]:
        drawn, alphabet = circuit.draw(shots, self._rng), alphabet_named(circuit.row.word)
        drives, spelt = [], []
        for drive in range(self._drives):
            first_states = self._rng.integers(6, size=shots) if drive else np.asarray(drawn.first_states)
            letters = draw_letters(alphabet, self._key, self._next_number + np.arange(shots), drawn.lengths)
            spell = alphabet.spell_apart if self._addressed else alphabet.spell
            words, last_states = zip(*map(spell, first_states.tolist(), letters), strict=True)
            spelt.append(words)
            drives.append((self._next_number, first_states, np.array(last_states)))
            self._next_number += shots
        if self._addressed:
            layers = (zip(*shot, strict=True) for shot in zip(*spelt, strict=True))
            given = [[list(map(list, layer)) for layer in shot] for shot in layers]
        else:
            given = list(map(list, spelt[0]))
        ones, lost = self._outcomes(given)
        for ion, own in enumerate(ones):
            number, opened, ended = drives[ion % self._drives]
            yield Shots(
                circuit, drawn.lengths, own, lost, ended, drawn.scales,
                ion=ion, word_key=self._key, first_word=number, first_states=opened,
            )  # fmt: skip

    def _germs(self, wanted: Mapping[Circuit, int]) -> Iterator[Shots]:
        """Play the germs shuffled together, so that drift acts on all of them alike."""
        germs = list(wanted)
        order = self._rng.permutation(np.repeat(np.arange(len(germs)), list(wanted.values())))
        size = max(1, _PULSES_PER_CALL // self._drives // (1 + max(germ.most_gates for germ in germs)))
        parts = np.split(order, range(size, len(order), size))
        taken = [self._outcomes([self._germ_shot(germs[k]) for k in part]) for part in parts]
        ones, lost = map(np.hstack, zip(*taken, strict=True))
        for index, (germ, shots) in enumerate(wanted.items()):
            for ion, own in enumerate(ones[:, order == index]):
                yield Shots(germ, np.full(shots, germ.row.length), own, lost[order == index], ion=ion)

    def _germ_shot(self, germ: Circuit) -> list[Any]:
        if self._addressed:
            return [[list(germ.repeated_pulses) for _ in range(self._drives)] for _ in range(germ.row.length)]
        return list(germ.repeated_pulses) * germ.row.length

    def _outcomes(self, shots: list[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Play the shots. Tell which gave outcome 1, with a row for each ion, and which lost any ion."""
        ones, lost = checked_outcomes(self._play(shots), len(shots), self._ions)
        return ones.reshape(len(shots), -1).T, lost
