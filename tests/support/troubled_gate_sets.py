"""Gate sets with one known fault each, for the advice and the leakage check of the words method."""

import math
from functools import cache

import numpy as np
from gate_sets import LEVELS, GateSets, WordIon, pulses
from scipy.spatial.transform import Rotation
from troubled_ions import RIPPLE_STEP

from qsq_core.theory.words import ALPHABETS

GAP = 0.3
TIMING = (5e-6, 5e-6 * (1 + GAP))


class TimedIon(WordIon):
    """Knows its pulse time and slot, as an ARTIQ run does. Its Rabi frequency is 50 kHz."""

    def take(self, batch):
        return (block._replace(timing=TIMING) for block in super().take(batch))


class FailingIon(TimedIon):
    """A fifth of the shots have the second set."""

    def choose(self, shots):
        return (self.rng.random(shots) < 0.2).astype(int)


class LeakingWordIon(WordIon):
    """Each pulse loses the share `leakage` from the qubit for good, and that reads as the outcome `reads`."""

    def __init__(self, sets, seed, leakage, reads, memory=0):
        super().__init__(sets, seed, memory)
        self.leakage, self.reads = leakage, reads

    def take(self, batch):
        for block in super().take(batch):
            each = len(block.circuit.repeated_pulses) or ALPHABETS[self.sets.alphabet].pulses_per_letter
            leaked = self.rng.random(len(block.ones)) > (1 - self.leakage) ** (each * block.lengths)
            misread = self._detect(np.full(len(leaked), 1.0 - 2 * self.reads))
            yield block._replace(ones=np.where(leaked, misread, block.ones))


def faulty(area=0.0, detuning=0.0, phase=0.0, **others):
    """With errors in the certificate's units. A drive that is too high turns the qubit about −z."""
    angle = math.pi / 2 * area
    return pulses(angle=angle, detuning=-detuning / (1 + area), gap=GAP * (1 + area), phase=phase, **others)


@cache
def steady_sets(alphabet="cliffords", readout=(), **fault):
    return GateSets([faulty(**fault)], alphabet, *readout)


@cache
def noisy_sets(name, rms, alphabet="cliffords"):
    return GateSets([faulty(**{name: rms * level}) for level in LEVELS], alphabet)


def decay_error(ion):
    """What randomised benchmarking measures: the exact channels' slowest decay, averaged over the shots."""
    return (1 - np.exp(ion.sets._logs.real.max(axis=1)))[ion.history].mean() / 2


class PulseByPulse:
    """Plays words with troubles that no fixed channel describes.

    `leakage`, `reads`, `detuning`, `gates`, `share` and `factor` are as for the ions of troubled_ions.py.
    `first` is the excess area of a word's first pulse, and `ripple` the amplitude of a ripple of the area.
    `damping` is the chance that |1⟩ decays in a pulse.
    """

    def __init__(self, seed, *, s, p01, p10, **trouble):
        self.rng, self.s, self.p01, self.p10 = np.random.default_rng([seed, 79]), s, p01, p10
        names = ("leakage", "detuning", "share", "factor", "first", "ripple", "damping", "area")
        vars(self).update(dict.fromkeys(names, 0.0) | {"reads": 1, "gates": math.inf} | trouble)

    def play(self, words):
        order = np.argsort([-len(word) for word in words])
        lengths, shots = np.array([len(words[k]) for k in order]), len(words)
        phases, starts = (
            np.array([p for k in order for p in words[k]]) * math.pi / 2,
            np.cumsum(lengths) - lengths,
        )
        # Each pulse's shot, and its place in the word.
        shot = np.repeat(np.arange(shots), lengths)
        place = np.arange(len(shot)) - starts[shot]
        ripple = np.sin(self.rng.uniform(0, math.tau, shots)[shot] + RIPPLE_STEP * place)
        area = 1 + self.area + self.first * (place == 0) + self.ripple * ripple
        detuning = self.detuning * self.rng.standard_normal(shots)[shot]
        drives = np.column_stack([area * np.cos(phases), area * np.sin(phases), detuning])
        blocks = Rotation.from_rotvec(math.pi / 2 * drives).as_matrix()
        s = self.s * np.where(self.rng.random(shots) < self.share, self.factor, 1)[shot]
        blocks[:, :2] *= (1 - s * (1 + np.minimum(place / self.gates, 1)))[:, None, None]
        blocks *= np.power(1 - self.damping, [[0.5], [0.5], [1]])
        states, shift = np.tile([0.0, 0, 1], (shots, 1)), np.array([0, 0, self.damping])
        for k, busy in enumerate(np.searchsorted(-lengths, -np.arange(lengths[0]))):
            states[:busy] = np.einsum("sij,sj->si", blocks[starts[:busy] + k], states[:busy]) + shift
        kept = (1 - self.leakage) ** lengths
        one = kept * (1 - states[:, 2]) / 2 + (1 - kept) * self.reads
        outcomes = np.empty(shots, int)
        outcomes[order] = self.rng.random(shots) < self.p10 + (1 - self.p01 - self.p10) * one
        return outcomes
