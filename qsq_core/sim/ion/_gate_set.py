"""The truth about a gate set, which is what a certificate from words bounds.

It is the mean fidelity of an alphabet's letters, gaps included, in the one basis that suits them best.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.sim.ion._bloch import Dynamics, gate_matrix, turned
from qsq_core.sim.ion._parameters import Parameters
from qsq_core.sim.ion._truth import Drive, NoiseSpan, SeenShot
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
    tone, pulse_ns, gap_ns = drive
    gap_ns = layer.gap_ns if layer else gap_ns
    rows = [(*noise, gates, contrast) for shot in shots for noise, gates, contrast in shot]
    rabi_factors, offsets, gates, contrasts = np.array(rows).T
    dynamics = Dynamics.under(tone, parameters, rabi_factors, offsets)
    # An ion that has leaked has no fidelity left.
    kept = np.where(dynamics.rabi, 1 - parameters.leakage, 1.0)
    gate = gate_matrix(dynamics, pulse_ns, gap_ns) * (kept * contrasts)[:, None, None]
    axes = [parameters.axis(phase) for phase in phases]
    letters = _letters(alphabet, gate, axes)
    if layer:
        # The others' letters are independent, so the mean of their product is the product of their means.
        turns: dict[float | None, NDArray[np.float64]] = {None: letters}
        for share in {share for share in layer.shares if share is not None}:
            stray = Dynamics.under(tone, parameters, rabi_factors * share, offsets)
            turns[share] = _letters(alphabet, gate_matrix(stray, pulse_ns, gap_ns), axes).mean(axis=0)
        selecting, letters = gate_matrix(dynamics, 0, layer.select_ns), np.eye(3)
        for turn in layer.shares:
            letters = turns[turn] @ selecting @ letters
    # In the basis O, the mean of tr(L O Rᵀ Oᵀ) over the letters is a quadratic form in the entries of O.
    forms = np.einsum("gnik,gjl->nijkl", letters, alphabet.rotations, optimize=True).reshape(-1, 9, 9)
    survivals = sum(kept ** len(letter) for letter in alphabet.letters)
    # Noise that changes within a shot counts by the pulses that meet it.
    starts = [0, *accumulate(map(len, shots[:-1]))]
    forms = np.add.reduceat(forms * gates[:, None, None], starts)
    totals = np.add.reduceat(survivals * gates, starts) / 2 + _best_over_rotations(forms) / 6
    return totals / np.add.reduceat(gates, starts) / len(alphabet.letters)


def _letters(alphabet: Alphabet, gate: NDArray[np.float64], axes: Sequence[float]) -> NDArray[np.float64]:
    """Return the matrices of every letter, spelt with `gate` turned to the `axes` of the four pulses."""
    pulses = [turned(gate, axis) for axis in axes]
    letters = np.tile(np.eye(3), (len(alphabet.letters), len(gate), 1, 1))
    for index, letter in enumerate(alphabet.letters):
        for pulse in letter:
            letters[index] = pulses[pulse] @ letters[index]
    return letters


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
        self._round = -1
        self._drive: Drive | None = None
        self.layer: Layer | None = None
        self._shots: Counter[tuple[NoiseSpan, ...]] = Counter()

    @property
    def knows_phases(self) -> bool:
        return len(self._phases) == 4

    def learn_phases(self, words: Sequence[bytes], seen: Sequence[SeenShot]) -> None:
        """`seen` ends with the shots of `words`. If their numbers of pulses differ, nothing is learnt."""
        words = [word for word in words if word]
        seen = [shot for shot in seen if shot.pulses][-len(words) :]
        if [len(word) for word in words] != [shot.pulses for shot in seen]:
            return
        for word, shot in zip(words, seen, strict=True):
            if 0 in word[: len(shot.phases)]:
                # Only differences matter within a shot, and the phase of X may differ between shots.
                shift = self._phases.setdefault(0, shot.phases[word.index(0)]) - shot.phases[word.index(0)]
                for pulse, phase in zip(word, shot.phases, strict=False):
                    difference = self._phases.setdefault(pulse, phase + shift) - phase - shift
                    self._phases_vary |= abs(difference - round(difference)) > _SAME_PHASE

    def note_shots(self, round: int, seen: Sequence[SeenShot]) -> None:
        if round != self._round:
            self._round = round
            self._shots.clear()
        for shot in seen:
            self._drive = shot.drive
            self._shots[shot.stretches] += 1

    def mean_fidelity(self) -> float | None:
        """None if the shots have not shown one phase for each of the four pulses."""
        if self._drive is None or not self._shots or not self.knows_phases or self._phases_vary:
            return None
        shots, phases = list(self._shots), [self._phases[pulse] for pulse in range(4)]
        fidelities = [
            gate_set_fidelities(
                self._alphabet, self._parameters, self._drive, shots[at : at + _BATCH], phases, self.layer
            )
            for at in range(0, len(shots), _BATCH)
        ]
        return min(1.0, float(np.average(np.concatenate(fidelities), weights=list(self._shots.values()))))
