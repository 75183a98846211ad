"""Stored runs of several ions, made without the simulated core."""

import numpy as np
from sample_runs import START, bloch_after, block, run
from several_ions import Ions

from qsq_core.data.record import CertifiedStage
from qsq_core.theory.counts import Budget, Options, Shots
from qsq_core.theory.methods import plan
from qsq_core.theory.methods._any_platform import follow_plan

# A shot without pulses, a pulse's slot and the longest block, in seconds, as in the simulated lab.
SHOT_TIME, SLOT_TIME, BLOCK_TIME = 3.2e-3, 6.5e-6, 0.4


class DepolarisedIons(Ions):
    """Each ion's letters depolarise with its own infidelity. Its words follow from a key."""

    def __init__(self, errors, addressed=False, seed=1, readout=0.005):
        self.truths, self.count, self.addressed = np.array(errors), len(errors), addressed
        self.rng, self.key, self.number = np.random.default_rng(seed), 2**64 - seed, 0
        self.contrast = 1 - 2 * readout

    def take(self, batch):
        for circuit, shots in batch.shots.items():
            drawn, words = circuit.draw(shots, self.rng), {}
            for ion, error in enumerate(self.truths):
                if circuit.is_drawn:
                    words = self._words(circuit, drawn) if self.addressed or not ion else words
                    z = (1 - 2 * (words["last_states"] % 2)) * (1 - 2 * error) ** drawn.lengths
                else:
                    z = bloch_after(circuit.pulses * circuit.repeats)[2] * (1 - error) ** circuit.most_gates
                ones = self.rng.random(shots) < (1 - self.contrast * z) / 2
                yield Shots(circuit, drawn.lengths, ones, ones & False, scales=drawn.scales, ion=ion, **words)

    def _words(self, circuit, drawn):
        shots, first_word = len(drawn.lengths), self.number
        self.number += shots
        first = self.rng.integers(6, size=shots)
        words = circuit.words(self.key, first_word + np.arange(shots), drawn._replace(first_states=first))
        last = np.array([state for _, state in words])
        return {"first_states": first, "last_states": last, "word_key": self.key, "first_word": first_word}


def run_of(ions, shots):
    """Follow the planner, and store the shots in blocks as large as an experiment's.

    A bright shot of ion k counts about 20 + 2k photons, so a histogram tells whose it is.
    """
    options, budget = Options(method="words", ions=ions.count, addressed=ions.addressed), Budget(shots=shots)
    rounds, played = follow_plan(ions.take, plan(options, budget))
    rng, blocks, time = np.random.default_rng(0), [], START
    for first in range(0, len(played), ions.count):
        together = played[first : first + ions.count]
        turns = ions.count if ions.addressed else 1
        duration = SHOT_TIME + together[0].circuit.typical_gates * turns * SLOT_TIME
        size = int(np.clip(BLOCK_TIME / duration, 1, 50))
        for done in range(0, len(together[0].ones), size):
            times = {"start": time, "end": (time := time + size * duration)}
            blocks += [_block(own, slice(done, done + size), rng, times) for own in together]
    truths = (1 - ions.truths).tolist()
    return run(
        experiment="CertifyGateSet",
        blocks=blocks,
        certifications=[CertifiedStage(stage="certify", options=options, budget=budget, rounds=rounds)],
        simulation={"true_fidelity": min(truths), "true_fidelities": truths},
    )


def _block(shots, part, rng, times):
    fields = {"circuit": shots.circuit, "round": shots.round, "ion": shots.ion, "slot_time": SLOT_TIME}
    if shots.circuit.is_drawn:
        fields |= {
            "drawn_lengths": shots.lengths[part],
            "drawn_scales": shots.scales[part],
            "first_states": shots.first_states[part],
            "last_states": shots.last_states[part],
            "word_key": shots.word_key,
            "first_word": shots.first_word + part.start,
        }
    return block(rng.poisson(np.where(shots.ones[part], 20 + 2 * shots.ion, 0.1)), **fields, **times)
