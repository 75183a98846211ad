"""Gate sets with one known fault each, for the advice and the leakage check of the words method."""

import math
from functools import cache

import numpy as np
from gate_sets import LEVELS, GateSets, WordIon, pulses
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
            each = len(getattr(block.words, "pulses", ())) or ALPHABETS[self.sets.alphabet].pulses_per_letter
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
        flat, starts = np.array([p for k in order for p in words[k]], int), np.cumsum(lengths) - lengths
        detuning, start = (
            self.detuning * self.rng.standard_normal(shots),
            self.rng.uniform(0, math.tau, shots),
        )
        s = self.s * np.where(self.rng.random(shots) < self.share, self.factor, 1)
        states = np.tile([0.0, 0, 1], (shots, 1))
        for k in range(lengths[0]):
            n = np.count_nonzero(lengths > k)
            area = 1 + self.area + self.first * (k == 0) + self.ripple * np.sin(start[:n] + RIPPLE_STEP * k)
            phase, old = flat[starts[:n] + k] * math.pi / 2, states[:n]
            drive = np.column_stack([area * np.cos(phase), area * np.sin(phase), detuning[:n]])
            rate = np.linalg.norm(drive, axis=1, keepdims=True)
            axis, angle = drive / rate, math.pi / 2 * rate
            along = axis * np.sum(axis * old, axis=1, keepdims=True)
            new = along + np.cos(angle) * (old - along) + np.sin(angle) * np.cross(axis, old)
            new[:, :2] *= (1 - s[:n, None] * (1 + min(k / self.gates, 1))) * math.sqrt(1 - self.damping)
            new[:, 2] += self.damping * (1 - new[:, 2])
            states[:n] = new
        kept = (1 - self.leakage) ** lengths
        one = kept * (1 - states[:, 2]) / 2 + (1 - kept) * self.reads
        outcomes = np.empty(shots, int)
        outcomes[order] = self.rng.random(shots) < self.p10 + (1 - self.p01 - self.p10) * one
        return outcomes
