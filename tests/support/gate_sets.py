"""Four pulses that change from shot to shot, with each shot's true infidelity in its best common basis."""

import math
from functools import cache, reduce

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from qsq_core.theory.circuits import Germ
from qsq_core.theory.counts import Budget, Options, Shots
from qsq_core.theory.methods import certify, plan
from qsq_core.theory.methods._any_platform import follow_plan
from qsq_core.theory.words import ALPHABETS, CLOSING, OPENING

# A noisy parameter is rounded to these multiples of its rms.
LEVELS = np.linspace(-5, 5, 101)


def pulses(s=6e-4, angle=0.0, detuning=0.0, gap=0.0, phase=0.0, depolarising=0.0, quarters=(0, 1, 2, 3)):
    """The 3 × 3 blocks of X, Y, −X and −Y, each followed by dephasing `s`.

    `detuning` is in Rabi frequencies, `gap` in pulse lengths, and `phase` is added to that of ±Y.
    """
    phases = np.multiply(quarters, math.pi / 2) + np.array([0, phase, 0, phase])
    axes = np.column_stack([np.cos(phases), np.sin(phases), np.full(4, detuning)])
    wait = Rotation.from_rotvec([0, 0, math.pi / 2 * detuning * gap]).as_matrix()
    turns = Rotation.from_rotvec((math.pi / 2 + angle) * axes).as_matrix()
    return (1 - depolarising) * np.diag([1 - s, 1 - s, 1]) @ wait @ turns


def product(blocks, word):
    """Of the pulses of `word`. `blocks` may have leading axes."""
    start = np.broadcast_to(np.eye(blocks.shape[-1]), blocks[..., 0, :, :].shape)
    return reduce(lambda total, pulse: blocks[..., pulse, :, :] @ total, word, start)


def twirl(letters, ideal):
    """M(B) = mean L·B·Rᵀ as a 9 × 9 matrix, for each leading index of `letters`."""
    return np.einsum("...gij,gkl->...ikjl", letters, ideal).reshape(*letters.shape[:-3], 9, 9) / len(ideal)


def best_infidelity(m):
    """The mean over the letters, in the best common basis, found by ascent from M's top eigenvector."""
    symmetric = (m + np.swapaxes(m, -1, -2)) / 2
    basis = np.linalg.eigh(symmetric)[1][..., -1]
    for _ in range(30):
        left, _, right = np.linalg.svd(basis.reshape(*basis.shape[:-1], 3, 3))
        rotation = (left @ right).reshape(basis.shape)
        basis = rotation + np.einsum("...ij,...j->...i", symmetric, rotation)
    return 0.5 - np.einsum("...i,...ij,...j->...", rotation, symmetric, rotation) / 6


class GateSets:
    """The sets of pulses that an ion moves between, with all that follows from them for one alphabet."""

    def __init__(self, sets, alphabet="cliffords", p01=0.0025, p10=0.008):
        self.blocks, self.alphabet = np.array(sets), alphabet
        self.contrast, self.bias = 1 - p01 - p10, p10 - p01
        words = ALPHABETS[alphabet].letters
        letters = np.stack([product(self.blocks, word) for word in words], axis=1)
        m = twirl(letters, np.array([product(pulses(0), word) for word in words]))
        self.infidelities = best_infidelity(m)
        states = np.stack([product(self.blocks, word)[..., 2] for word in OPENING], axis=2)
        first = ((states[..., ::2] - states[..., 1::2]) / 2).reshape(-1, 9, 1)
        last = np.stack([product(self.blocks, word)[:, 2] for word in CLOSING], axis=2).reshape(-1, 1, 9)
        values, vectors = np.linalg.eig(m)
        self._logs = np.log(values + 1e-300 + 0j)
        self._amplitudes = (last @ vectors)[:, 0] * np.linalg.solve(vectors, first)[..., 0] / 3

    def signal(self, which, lengths):
        """The mean of z times its ideal sign, over all words of these lengths."""
        return (self._amplitudes[which] * np.exp(self._logs[which] * lengths[:, None])).sum(axis=1).real


class WordIon:
    """Noise of unit rms, with a `memory` in shots, picks each shot's set from those made for LEVELS."""

    def __init__(self, sets, seed, memory=0):
        self.sets, self.rng = sets, np.random.default_rng([seed, 78])
        self.kept, self.noise = math.exp(-1 / memory) if memory else 0.0, self.rng.standard_normal()
        self.history = []

    def choose(self, shots):
        kicks = math.sqrt(1 - self.kept**2) * self.rng.standard_normal(shots)
        noise = lfilter([1], [1, -self.kept], kicks, zi=[self.kept * self.noise])[0]
        self.noise = noise[-1]
        return np.clip(np.rint(10 * noise) + 50, 0, len(self.sets.blocks) - 1).astype(int)

    def lost(self, lengths):
        return np.zeros(len(lengths), bool)

    def play(self, words):
        """For `run_words`: every pulse of every word."""
        which, lengths = self._next(len(words)), np.array([len(word) for word in words])
        flat, starts = (
            np.array([pulse for word in words for pulse in word], int),
            np.cumsum(lengths) - lengths,
        )
        states, busy = np.tile([0.0, 0, 1], (len(words), 1)), np.arange(len(words))
        for k in range(lengths.max()):
            busy = busy[lengths[busy] > k]
            states[busy] = np.einsum(
                "sij,sj->si", self.sets.blocks[which[busy], flat[starts[busy] + k]], states[busy]
            )
        return self._detect(states[:, 2]).astype(int)

    def take(self, batch):
        """For `follow_plan`: draws each outcome from its exact chance over all words of its length."""
        for words, shots in batch.shots.items():
            if isinstance(words, Germ):
                lengths = np.full(shots, words.repeats)
                yield Shots(words, lengths, self.germ_outcomes(words, shots), self.lost(lengths))
            else:
                (lengths, _, scales), last = words.draw(shots, self.rng), self.rng.integers(6, size=shots)
                ones = self.outcomes(lengths, 1 - 2 * (last % 2))
                yield Shots(words, lengths, ones, self.lost(lengths), last, scales)

    def germ_outcomes(self, germ, shots):
        z = np.linalg.matrix_power(product(self.sets.blocks, germ.pulses), germ.repeats)[:, 2, 2]
        return self._detect(z[self._next(shots)])

    def outcomes(self, lengths, signs):
        return self._detect(signs * self.sets.signal(self._next(len(lengths)), lengths))

    def _next(self, shots):
        which = self.choose(shots)
        self.history += which.tolist()
        return which

    def _detect(self, z):
        return self.rng.random(len(z)) < (1 - self.sets.bias - self.sets.contrast * z) / 2

    def certify(self, shots, previous=None, max_length=8 * 10**6, **options):
        """The real planner and analysis, on outcomes from `take`."""
        options = Options(method="words", alphabet=self.sets.alphabet, **options)
        steps = plan(options, Budget(shots=shots, max_length=max_length), previous)
        self.rounds, self.played = follow_plan(self.take, steps)
        return certify([], options, self.rounds, self.played)

    @property
    def truth(self):
        """The mean infidelity of all shots."""
        return self.sets.infidelities[self.history].mean()

    def trimmed_truth(self, certificate):
        """The mean infidelity of the shots that a certificate from `certify` speaks of."""
        counted = np.concatenate([np.full(len(b.lengths), self.rounds[b.round].has_bet) for b in self.played])
        ranked = np.sort(self.sets.infidelities[self.history][counted])
        kept = np.clip((1 - certificate.robust.trimmed_share) * len(ranked) - np.arange(len(ranked)), 0, 1)
        return np.average(ranked, weights=kept)


# The pulses as a function of the noise, its memory in shots, and the readout errors.
IONS = {
    "dephasing": (lambda u: pulses(12e-4, 0.001), 0, ()),
    "wandering": (lambda u: pulses(angle=0.005 + 0.0014 * u), 1500, ()),
    "jittering": (lambda u: pulses(angle=0.0047 * u), 0, ()),
    "phase error 20 mrad": (lambda u: pulses(phase=0.02), 0, ()),
    "static detuning 2 %": (lambda u: pulses(detuning=0.02, gap=0.2), 0, ()),
    "detuning noise 2 %": (lambda u: pulses(detuning=0.02 * u), 0, ()),
    "detuning noise 5 %": (lambda u: pulses(detuning=0.05 * u), 0, ()),
    "readout error 1 %": (lambda u: pulses(12e-4, 0.001), 0, (0.01, 0.01)),
    "readout error 5 %": (lambda u: pulses(12e-4, 0.001), 0, (0.05, 0.05)),
}


@cache
def _sets(name, alphabet):
    make, _, readout = IONS[name]
    return GateSets([make(u) for u in LEVELS], alphabet, *readout)


@cache
def ordinary_sets(error, loss):
    """Depolarising Cliffords with this error. An empty word loses `loss` of the contrast."""
    each = 2 * error * 24 / 52
    readout = max(1 - (1 - loss) / (1 - each) ** (5 / 3), 0) / 2
    return GateSets([pulses(0, depolarising=each)], "cliffords", readout, readout)


def word_ion(name, seed, alphabet="cliffords"):
    return WordIon(_sets(name, alphabet), seed, IONS[name][1])


class Jumping(WordIon):
    """Jumps to another set a few times in a run."""

    def choose(self, shots):
        jumps = np.cumsum(self.rng.random(shots) < 2e-3)
        which = np.append(self.history[-1:] or 50, self.rng.integers(len(self.sets.blocks), size=jumps[-1]))
        return which[jumps]


class Ruined(WordIon):
    """Three shots in a hundred have the last set, and the others the first."""

    def choose(self, shots):
        return -(self.rng.random(shots) < 0.03).astype(int)


class Reacting(WordIon):
    """Watches the score. It is poor until it has been lucky, and then keeps its lead by being good."""

    luck = variance = 0.0

    def outcomes(self, lengths, signs):
        chances = [(1 - self.sets.signal(np.full(len(lengths), k), lengths)) / 2 for k in (25, 75)]
        wrong = []
        for good, poor, dice in zip(*chances, self.rng.random(len(lengths)), strict=True):
            which, chance = (25, good) if self.luck > math.sqrt(self.variance) else (75, poor)
            wrong.append(dice < chance)
            self.history.append(which)
            self.luck, self.variance = self.luck + chance - wrong[-1], self.variance + chance * (1 - chance)
        return np.array(wrong) != (signs < 0)


class Escaping(WordIon):
    """Long words lose the ion, and with it most of the shots that would have been wrong."""

    def lost(self, lengths):
        return self.rng.random(len(lengths)) < -np.expm1(-((lengths / 400) ** 2))


@cache
def depolarised(kind, alphabet="pulses"):
    """Depolarising pulses with a perfect readout come as close to the bound as any can."""
    levels = {"steady": [1e-3], "spread": 1e-3 * 1.3**LEVELS, "ruined": [1e-3, 1]}[kind]
    return GateSets([pulses(0, depolarising=level) for level in levels], alphabet, 0, 0)


TROUBLED = {
    "saturating": lambda seed: WordIon(depolarised("steady"), seed),
    "drifting": lambda seed: WordIon(depolarised("spread"), seed, memory=500),
    "jumping": lambda seed: Jumping(depolarised("spread"), seed),
    "3 % ruined shots": lambda seed: Ruined(depolarised("ruined"), seed),
    "reacting to the score": lambda seed: Reacting(depolarised("spread"), seed),
    "loss grows with length": lambda seed: Escaping(depolarised("steady"), seed),
}
