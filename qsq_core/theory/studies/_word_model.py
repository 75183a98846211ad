"""A qubit model under random words. Its gate is X, and the other three pulses differ only in their phase."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from qsq_core.theory.bounds import Array, Integers
from qsq_core.theory.counts import Shots
from qsq_core.theory.planning import Batch
from qsq_core.theory.studies._qubit_models import QubitModel, rotation
from qsq_core.theory.words import CLOSING, OPENING, Alphabet, Word


class WordModel:
    """A qubit that answers random words unplayed, by the exact chance over all words of each length.

    The model's gate must have no `shift`. `fidelity` is the mean of the letters, in their best common basis.
    """

    def __init__(self, model: QubitModel, alphabet: Alphabet) -> None:
        turns = [rotation(quarter * math.pi / 2, (0, 0, 1)) for quarter in range(4)]
        self._model, self._pulses = model, [turn @ model.block @ turn.T for turn in turns]
        # One letter, averaged, acts on the matrix that takes the ideal Bloch vector to the real one.
        letters = zip(alphabet.letters, alphabet.rotations, strict=True)
        self._letter = np.mean([np.kron(self._block(word), ideal) for word, ideal in letters], axis=0)
        states = np.array([self._block(word) @ model.state for word in OPENING]).T
        self._opening = ((states[:, ::2] - states[:, 1::2]) / 2).ravel()
        self._closing = np.array([model.effect @ self._block(word) for word in CLOSING]).T.ravel() / 3
        # That basis is the rotation nearest to the matrix that a letter shrinks least.
        left, _, right = np.linalg.svd(np.linalg.eigh(self._letter + self._letter.T)[1][:, -1].reshape(3, 3))
        basis = (left @ right).ravel()
        self.fidelity = 0.5 + float(basis @ self._letter @ basis) / 6

    def contrast(self, lengths: Integers) -> Array:
        """Give the mean of ±1 for a right or a wrong outcome, in words of so many letters."""
        left, places = np.unique(lengths, return_inverse=True)
        vectors, power = np.tile(self._opening, (len(left), 1)), self._letter
        while left.any():
            vectors[left % 2 == 1] = vectors[left % 2 == 1] @ power.T
            left, power = left // 2, power @ power
        return (vectors @ self._closing)[places]

    def take(self, step: Batch, rng: np.random.Generator) -> Iterator[Shots]:
        """Give a block for each circuit of the planner's step."""
        for circuit, shots in step.shots.items():
            drawn, last_states = circuit.draw(shots, rng), None
            if circuit.is_drawn:
                last_states = rng.integers(6, size=shots)
                z = (1 - 2 * (last_states % 2)) * self.contrast(drawn.lengths)
            else:
                germ = np.linalg.matrix_power(self._block(circuit.repeated_pulses), circuit.row.length)
                z = self._model.effect @ germ @ self._model.state
            ones = rng.random(shots) >= (1 + self._model.bias + z) / 2
            yield Shots(circuit, drawn.lengths, ones, np.zeros(shots, bool), last_states, drawn.scales)

    def _block(self, word: Word) -> Array:
        return reduce(lambda total, pulse: self._pulses[pulse] @ total, word, np.eye(3))
