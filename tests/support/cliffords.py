"""Simulated randomised benchmarking of a unital gate, on terms that favour it."""

import math

import numpy as np

from qsq_core.theory.studies._qubit_models import rotation


class RandomisedBenchmarking:
    """Each Clifford is its shortest word in the gate and the same gate about y: 3.083 pulses on average.

    Every shot has a fresh sequence. The eight lengths are chosen with the decay known, and the fit knows that
    the signal ends at 1/2.
    """

    def __init__(self, model):
        turn = rotation(math.pi / 2, (0, 0, 1))
        ideal, noisy, pulses = [np.eye(3)], [np.eye(3)], [0]
        quarter = np.rint(rotation(math.pi / 2))
        gates = [(quarter, model.block), (np.rint(turn @ quarter @ turn.T), turn @ model.block @ turn.T)]
        places = {_key(ideal[0]): 0}
        for index in range(24):
            for exact, real in gates:
                if places.setdefault(_key(exact @ ideal[index]), len(ideal)) == len(ideal):
                    ideal.append(exact @ ideal[index])
                    noisy.append(real @ noisy[index])
                    pulses.append(pulses[index] + 1)

        # One random Clifford acts on the mean Bloch vector for each ideal product so far.
        step = np.zeros((24, 3, 24, 3))
        for before, product in enumerate(ideal):
            for exact, real in zip(ideal, noisy, strict=True):
                step[places[_key(exact @ product)], :, before] = real / 24
        undo = np.concatenate([model.effect @ noisy[places[_key(product.T)]] for product in ideal])
        self.infidelities = (1 - model.fidelity) * np.geomspace(0.5, 8, 600)
        decays = 2 * np.mean(pulses) * self.infidelities
        longest = 1.5 / (2 * np.mean(pulses) * (1 - model.fidelity))
        lengths = np.rint(np.geomspace(1, longest, 8)).astype(int)
        starts = (np.linalg.matrix_power(step.reshape(72, 72), m)[:, :3] @ model.state for m in lengths)
        self.survival = np.array([(1 + undo @ start) / 2 for start in starts])
        contrasts = 1 - np.geomspace(1e-5, 0.5, 150)
        fitted = (1 + contrasts[:, None, None] * np.exp(-np.outer(decays, lengths))) / 2
        self.logs = np.log(np.concatenate([fitted, 1 - fitted], axis=-1))

    def limit(self, shots, seed, z):
        """The upper limit on a pulse's infidelity, by profile likelihood at `z` standard deviations."""
        survived = np.random.default_rng([seed, shots]).binomial(shots // 8, self.survival)
        profile = (self.logs @ np.append(survived, shots // 8 - survived)).max(axis=0)
        return self.infidelities[profile >= profile.max() - z**2 / 2].max()


def _key(matrix):
    return tuple(matrix.astype(int).ravel().tolist())
