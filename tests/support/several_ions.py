"""Several ions whose true errors are known exactly, for the words method without the simulated core."""

import math
from functools import cache, reduce

import numpy as np
from gate_sets import GateSets, WordIon, best_infidelity, product, pulses, twirl
from scipy.spatial.transform import Rotation

from qsq_core.theory.circuits import Drawn
from qsq_core.theory.counts import Budget, Options, Shots
from qsq_core.theory.methods import certify, plan
from qsq_core.theory.methods._any_platform import follow_plan
from qsq_core.theory.words import ALPHABETS, CLOSING, OPENING, draw_letters

CLIFFORDS = ALPHABETS["cliffords"]
P01, P10 = 0.0025, 0.008


class Ions:
    def certify(self, shots, **options):
        """The real planner and analysis, on outcomes from `take`."""
        options = Options(method="words", ions=self.count, addressed=self.addressed, **options)
        self.rounds, self.played = follow_plan(self.take, plan(options, Budget(shots=shots)))
        return certify([], options, self.rounds, self.played)


class GlobalIons(Ions):
    """Each `WordIon` gets the same lengths and right outcomes, and draws its own from exact chances."""

    addressed = False

    def __init__(self, ions):
        self.ions, self.count = ions, len(ions)

    @property
    def truths(self):
        return np.array([ion.truth for ion in self.ions])

    def take(self, batch):
        for block in self.ions[0].take(batch):
            yield block
            for index, ion in enumerate(self.ions[1:], 1):
                if block.circuit.is_drawn:
                    ones = ion.outcomes(block.lengths, 1 - 2 * (block.last_states % 2))
                else:
                    ones = ion.germ_outcomes(block.circuit, len(block.ones))
                yield block._replace(ones=ones, ion=index)

    def too_high(self, certificate):
        for ion in self.ions:
            ion.rounds, ion.played = self.rounds, self.played[:: self.count]
        return any(
            own.robust and 1 - own.fidelity_lower_bound < ion.trimmed_truth(own)
            for ion, own in zip(self.ions, certificate.ions, strict=True)
        )


@cache
def _steady(s, area):
    return GateSets([pulses(s, angle=math.pi / 2 * area)])


def under_a_beam(count, seed, uneven=0.02, worse=1):
    """The area falls by `uneven` from the middle to the ends. The middle ion dephases `worse` times more."""
    areas = uneven * (0.4 - np.linspace(-1, 1, count) ** 2)
    dephasing = np.where(np.arange(count) == count // 2, worse * 6e-4, 6e-4)
    return GlobalIons(
        [WordIon(_steady(*own), 100 * seed + k) for k, own in enumerate(zip(dephasing, areas, strict=True))]
    )


class AddressedIons(Ions):
    """Played in turn. `stray` of each drive reaches both neighbours, with a phase of its own.

    A pulse dephases its own ion by 6e-4, and each ion that waits for it by a tenth of that. `areas` has the
    errors of some ions' own pulses.
    """

    addressed = True

    def __init__(self, count, seed, stray=0.02, areas=()):
        self.count, self.rng, self.key, self.number = count, np.random.default_rng([seed, 80]), seed, 0
        wait = np.diag([1 - 6e-5, 1 - 6e-5, 1])
        # What each pulse of each drive does to each ion.
        self.pulses = np.tile(wait, (count, count, 4, 1, 1))
        for ion in range(count):
            self.pulses[ion, ion] = pulses(angle=math.pi / 2 * dict(areas).get(ion, 0))
            for other in {ion - 1, ion + 1} & set(range(count)):
                phases = math.tau * (self.rng.random() + np.arange(4) / 4)
                axes = np.column_stack([np.cos(phases), np.sin(phases), np.zeros(4)])
                self.pulses[ion, other] = wait @ Rotation.from_rotvec(math.pi / 2 * stray * axes).as_matrix()
        self.letters = np.stack([product(self.pulses, word) for word in CLIFFORDS.letters], axis=2)

    @property
    def truths(self):
        """Each ion's error in a layer, averaged over what the others play."""
        mean, errors = self.letters.mean(axis=2), []
        for ion in range(self.count):
            layer = [self.letters[ion, k] if k == ion else mean[ion, k] for k in range(self.count)]
            errors.append(best_infidelity(twirl(reduce(lambda a, b: b @ a, layer), CLIFFORDS.rotations)))
        return np.array(errors)

    def too_high(self, certificate):
        return any(
            1 - (own.fidelity_lower_bound or 0) < r
            for own, r in zip(certificate.ions, self.truths, strict=True)
        )

    def play(self, shots):
        """For `run_words`."""
        longest = max(map(len, shots))
        layers = np.zeros((longest, self.count, len(shots)), int)
        for index, shot in enumerate(shots):
            for step, layer in enumerate(shot):
                layers[step, :, index] = [CLIFFORDS.letters.index(tuple(word)) for word in layer]
        return self._outcomes(layers, np.array([len(shot) for shot in shots])).T.astype(int).tolist()

    def take(self, batch):
        for circuit, shots in batch.shots.items():
            drawn, lost = circuit.draw(shots, self.rng), np.zeros(shots, bool)
            layers = np.zeros((drawn.lengths.max() + 2, self.count, shots), np.uint8)
            fields = [
                self._words(circuit, drawn, layers[:, ion]) if circuit.is_drawn else {}
                for ion in range(self.count)
            ]
            if not circuit.is_drawn:
                layers[: circuit.repeats] = CLIFFORDS.letters.index(circuit.pulses)
            for ion, ones in enumerate(self._outcomes(layers, drawn.lengths + 2)):
                yield Shots(circuit, drawn.lengths, ones, lost, scales=drawn.scales, ion=ion, **fields[ion])

    def _words(self, circuit, drawn, layers):
        shots, first_word = len(drawn.lengths), self.number
        numbers, self.number = first_word + np.arange(shots), first_word + shots
        first = self.rng.integers(6, size=shots)
        last = np.array([state for _, state in circuit.words(self.key, numbers, Drawn(drawn.lengths, first))])
        for index, word in enumerate(draw_letters(CLIFFORDS, self.key, numbers, drawn.lengths)):
            ends = [
                CLIFFORDS.letters.index(end) for end in (OPENING[first[index]], CLOSING[last[index] // 2])
            ]
            layers[: len(word) + 2, index] = [ends[0], *word, ends[1]]
        return {"first_states": first, "last_states": last, "word_key": self.key, "first_word": first_word}

    def _outcomes(self, layers, lengths):
        order, ions = np.argsort(-lengths), np.arange(self.count)[:, None]
        layers, states = layers[..., order], np.tile([0.0, 0, 1], (self.count, len(lengths), 1))
        for layer, busy in zip(
            layers, np.searchsorted(-lengths[order], -np.arange(len(layers))), strict=True
        ):
            for drive, letters in enumerate(layer[:, :busy]):
                states[:, :busy] = np.einsum(
                    "isab,isb->isa", self.letters[ions, drive, letters], states[:, :busy]
                )
        z = states[:, np.argsort(order), 2]
        return self.rng.random(z.shape) < P10 + (1 - P01 - P10) * (1 - z) / 2
