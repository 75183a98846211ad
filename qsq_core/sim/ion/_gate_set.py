"""The truth about a gate set, which is what a certificate from words bounds.

It is the mean fidelity of an alphabet's letters, gaps included, in the one basis that suits them best.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.sim.ion._bloch import Dynamics, gate_matrix
from qsq_core.sim.ion._parameters import Parameters
from qsq_core.sim.ion._seen import Drive, NoiseSpan, SeenShot, gate_matrices, pulses_per_gate, survivals
from qsq_core.theory.words import Alphabet

_BATCH = 1024
# In turns. A DDS that tracks its phase rounds it differently from pulse to pulse.
_SAME_PHASE = 1e-3


class Layer(NamedTuple):
    """Addressed ions that each play a letter in turn, as one of them meets it.

    `shares` has, for each turn, the share of the field that reaches this ion, and None for its own turn.
    `gap_ns` follows each pulse, and `select_ns` comes before each turn.
    """

    shares: tuple[float | None, ...]
    gap_ns: int
    select_ns: int


def gate_set_fidelities(
    alphabet: Alphabet,
    parameters: Parameters,
    drive: Drive,
    shots: Sequence[Sequence[NoiseSpan]],
    phases: Sequence[float] = (0, 0.25, 0.5, 0.75),
    layer: Layer | None = None,
) -> NDArray[np.float64]:
    """For each shot, in a basis of its own. `phases` are those of the DDS for the four pulses, in turns."""
    rows = [(*noise, gates, contrast) for shot in shots for noise, gates, contrast in shot]
    rabi_factors, offsets, gates, contrasts = np.array(rows).T
    if layer:
        drive = (*drive[:-1], drive[-1]._replace(gap_ns=layer.gap_ns))

    def letters_at(share: float, shrink: Any = 1.0) -> NDArray[np.float64]:
        pulses = gate_matrices(drive, parameters, rabi_factors * share, offsets, phases)
        letters = np.tile(np.eye(3), (len(alphabet.letters), len(rows), 1, 1))
        for index, letter in enumerate(alphabet.letters):
            for pulse in letter:
                letters[index] = shrink * pulses[pulse] @ letters[index]
        return letters

    kept = survivals(drive, parameters, rabi_factors)
    letters = letters_at(1.0, (kept * contrasts ** len(drive))[:, None, None])
    if layer:
        # The others' letters are independent, so the mean of their product is the product of their means.
        turns = {
            share: letters if share is None else letters_at(share).mean(0) for share in set(layer.shares)
        }
        dark = Dynamics.under(drive[0].tone, parameters, rabi_factors, offsets)
        selecting, letters = gate_matrix(dark, 0, layer.select_ns), np.eye(3)
        for share in layer.shares:
            letters = turns[share] @ selecting @ letters
    # In the basis O, the mean of tr(L O Rᵀ Oᵀ) over the letters is a quadratic form in the entries of O.
    forms = np.einsum("gnik,gjl->nijkl", letters, alphabet.rotations, optimize=True).reshape(-1, 9, 9)
    staying = sum(kept ** len(letter) for letter in alphabet.letters)
    # Noise that changes within a shot counts by the pulses that meet it.
    starts = [0, *accumulate(map(len, shots[:-1]))]
    forms = np.add.reduceat(forms * gates[:, None, None], starts)
    totals = np.add.reduceat(staying * gates, starts) / 2 + _best_over_rotations(forms) / 6
    return totals / np.add.reduceat(gates, starts) / len(alphabet.letters)


def _best_over_rotations(forms: NDArray[np.float64]) -> NDArray[np.float64]:
    """Starts from the rotation nearest to the top eigenvector, and climbs by projected power steps."""
    forms = (forms + forms.swapaxes(1, 2)) / 2
    values, vectors = np.linalg.eigh(forms)
    step = vectors[..., -1].reshape(-1, 3, 3)
    # An eigenvector has either sign, and only one of the two is near a rotation.
    step = step * np.where(np.linalg.det(step) < 0, -1, 1)[:, None, None]
    best = np.full(len(forms), -np.inf)
    for _ in range(200):
        left, _, right = np.linalg.svd(step)
        left[..., 2] *= np.linalg.det(left @ right)[:, None]
        basis = (left @ right).reshape(-1, 9, 1)
        previous, best = best, np.sum(basis * (forms @ basis), axis=(1, 2))
        if np.all(best - previous <= 1e-12 * values[:, -1]):
            break
        # Less the lowest eigenvalue the form is convex, so that no step can lose.
        step = (forms @ basis - values[:, :1, None] * basis).reshape(-1, 3, 3)
    return best


class WordLog:
    """The mean fidelity over the shots of the latest round of random words.

    The ion sees phases, and cannot know which pulse each was meant to be. The words that were asked for tell.
    So a `set_phase` that turns by the wrong amount gets the poor fidelity that it deserves.
    """

    def __init__(self, alphabet: Alphabet, parameters: Parameters) -> None:
        self._alphabet, self._parameters = alphabet, parameters
        self._phases: dict[int, float] = {}
        self._phases_vary = False
        self.pulses_per_gate = 1
        self._round = -1
        self._drive: Drive | None = None
        self.layer: Layer | None = None
        self._shots: Counter[tuple[NoiseSpan, ...]] = Counter()

    @property
    def knows_phases(self) -> bool:
        return len(self._phases) == 4

    def learn_phases(self, words: Sequence[bytes], seen: Sequence[SeenShot]) -> None:
        """`seen` ends with the shots of `words`. A composite gate has the phase of its first pulse."""
        if not (pulses := pulses_per_gate([len(word) for word in words], seen)):
            return
        self.pulses_per_gate = pulses
        words = [word for word in words if word]
        seen = [shot for shot in seen if shot.pulses][-len(words) :]
        for word, shot in zip(words, seen, strict=True):
            phases = [part.turns for part in shot.first_pulses()[::pulses]]
            if 0 in word[: len(phases)]:
                # Only differences matter within a shot, and the phase of X may differ between shots.
                shift = self._phases.setdefault(0, phases[word.index(0)]) - phases[word.index(0)]
                for pulse, phase in zip(word, phases, strict=False):
                    difference = self._phases.setdefault(pulse, phase + shift) - phase - shift
                    self._phases_vary |= abs(difference - round(difference)) > _SAME_PHASE

    def note_shots(self, round: int, seen: Sequence[SeenShot], drive: Drive | None) -> None:
        self._drive = drive
        if round != self._round:
            self._round = round
            self._shots.clear()
        self._shots.update(shot.stretches for shot in seen)

    def mean_fidelity(self) -> float | None:
        """None if the shots have not shown one phase for each of the four pulses."""
        if self._drive is None or not self._shots or not self.knows_phases or self._phases_vary:
            return None
        if self.layer and len(self._drive) > 1:
            # The trap cannot tell the gaps within such a gate from those between gates.
            return None
        shots, phases = list(self._shots), [self._phases[pulse] for pulse in range(4)]
        fidelities = [
            gate_set_fidelities(
                self._alphabet, self._parameters, self._drive, shots[at : at + _BATCH], phases, self.layer
            )
            for at in range(0, len(shots), _BATCH)
        ]
        return min(1.0, float(np.average(np.concatenate(fidelities), weights=list(self._shots.values()))))
