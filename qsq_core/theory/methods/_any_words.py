"""The words method on any platform that can play π/2 pulses with four phases."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError, require_count
from qsq_core.theory.circuits import Circuit
from qsq_core.theory.counts import READOUT_CROSSTALK, Budget, Options, Shots
from qsq_core.theory.methods._any_platform import checked_outcomes, follow_plan, seeded_generator
from qsq_core.theory.methods._certificate import Certificate, certify
from qsq_core.theory.methods._table import plan
from qsq_core.theory.planning import Batch
from qsq_core.theory.words import alphabet_named, draw_letters

PlayWords = Callable[[list[Any]], Iterable[Any]]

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
    max_length: int | None = None,
    ions: int | None = None,
    addressed: bool = False,
    readout_crosstalk: float = READOUT_CROSSTALK,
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
        trimmed_share: The most of the worst shots that the bound may set aside: 0.02, 0.05, 0.1, 0.25 or 0.5.
            With a target the default is 0.1. Otherwise it is 0.1, or more if that is twice as tight.
        previous: An earlier certificate of these gates, or its JSON. It shortens the pilot, and enters no
            bound.
        max_length: The most pulses in a word, for each ion. None allows 8 million.
        ions: How many ions each shot reads. `play` then returns for each shot a sequence of that many
            outcomes, or None if any ion was lost. Each ion gets a certificate, and all hold at once.
        addressed: Whether each ion plays a word of its own. A shot is then a list of layers, and a layer a
            list of words, one for each ion. Play them in order, and begin no layer until the last has ended.
        readout_crosstalk: The most by which the other ions change a detector's chance of reading bright.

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
        ions=1 if ions is None else ions,
        addressed=addressed,
        readout_crosstalk=readout_crosstalk,
    )
    if addressed and ions is None:
        raise InputError("addressed=True needs the number of ions")
    longest = _MAX_PULSES if max_length is None else require_count("max_length", max_length, 8) // 2 * 2
    steps = plan(options, Budget(shots=shots, max_length=min(longest, _MAX_PULSES)), previous)
    player = _Player(play, seeded_generator(seed), ions, addressed)
    return certify([], options, *follow_plan(player.blocks, steps))


class _Player:
    """Gives a platform its words, and makes a block for each ion of what comes back."""

    def __init__(self, play: PlayWords, rng: np.random.Generator, ions: int | None, addressed: bool) -> None:
        self._play, self._rng, self._ions, self._addressed = play, rng, ions, addressed
        self._drives = ions if ions and addressed else 1
        self._key, self._next_number = int(rng.integers(2**64, dtype=np.uint64)), 0

    def blocks(self, batch: Batch) -> Iterator[Shots]:
        if germs := {germ: shots for germ, shots in batch.shots.items() if shots and not germ.is_drawn}:
            yield from self._germs(germs)
        for circuit, shots in batch.shots.items():
            # The size of a call follows from ℓ alone, so that no pause depends on a word yet to be played.
            size = max(1, int(_PULSES_PER_CALL / (circuit.typical_gates + 100) / self._drives))
            for done in range(0, shots if circuit.is_drawn else 0, size):
                yield from self._random(circuit, min(size, shots - done))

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
            given = [
                [list(map(list, layer)) for layer in zip(*shot, strict=True)]
                for shot in zip(*spelt, strict=True)
            ]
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
