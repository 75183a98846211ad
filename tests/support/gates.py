"""Gates with a known fidelity, for tests and benchmarks: reference gates, random channels and impostors."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from qsq_core.theory.studies import REFERENCE_GATES, paper_model
from qsq_core.theory.studies._qubit_models import QubitModel, rotation

REFERENCE = {name: paper_model(**parameters) for name, parameters in REFERENCE_GATES.items()}

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def player(model, rng):
    """The `play` that `run_shots` expects."""
    wrong = cache(model.wrong_probability)

    def play(lengths):
        return (rng.random(len(lengths)) < list(map(wrong, lengths))) ^ (np.array(lengths) // 2 % 2)

    return play


def log_uniform(rng, low, high):
    return float(math.exp(rng.uniform(math.log(low), math.log(high))))


def random_kraus(rng):
    """A random channel of rank 1 to 4. From rank 2 on it is not unital."""
    rank = rng.integers(1, 5)
    isometry, _ = np.linalg.qr(rng.normal(size=(2 * rank, 2)) + 1j * rng.normal(size=(2 * rank, 2)))
    return isometry.reshape(rank, 2, 2)


def transfer_matrix(kraus):
    return np.einsum("iab,kbc,jcd,kad->ij", PAULIS, kraus, PAULIS, kraus.conj()).real / 2


def damping(strength, axis):
    """Amplitude damping towards `axis`."""
    unit = np.asarray(axis, float) / np.linalg.norm(axis)
    along = np.outer(unit, unit)
    matrix = np.eye(4)
    matrix[1:, 1:] = (1 - strength) * along + math.sqrt(1 - strength) * (np.eye(3) - along)
    matrix[1:, 0] = strength * unit
    return matrix


def random_noise(rng, strength):
    if rng.random() < 0.3:
        return damping(strength, rng.normal(size=3))
    return (1 - strength) * np.eye(4) + strength * transfer_matrix(random_kraus(rng))


def noisy_gate(rng, angle, axis=(1, 0, 0), noise=None, spam=None):
    """A rotation followed by `noise`, with a random state and measurement that are off by up to `spam`."""
    if noise is None:
        noise = random_noise(rng, log_uniform(rng, 1e-6, 3e-2))
    if spam is None:
        spam = log_uniform(rng, 1e-4, 0.2)
    state, effect = (
        (1 - spam * rng.random()) * rotation(math.sqrt(spam) * rng.random(), rng.normal(size=3))[:, 2]
        for _ in range(2)
    )
    bias = (1 - np.linalg.norm(effect)) * rng.uniform(-1, 1)
    return QubitModel(noise[1:, 1:] @ rotation(angle, axis), noise[1:, 0], state, effect, bias)


def random_gate(rng):
    """Anything from a record gate to a poor one."""
    angle = math.pi / 2 + rng.choice([-1, 1]) * log_uniform(rng, 1e-5, 0.1)
    axis = np.array([1, 0, 0]) + log_uniform(rng, 1e-4, 0.1) * rng.normal(size=3)
    return noisy_gate(rng, angle, axis)


def arbitrary_channel(rng):
    noise = random_noise(rng, rng.random())
    return noisy_gate(rng, rng.uniform(0, 2 * math.pi), rng.normal(size=3), noise)


def aliased_gate(rng):
    """θ is off by a multiple of π/j, so that rung j sees a perfect gate."""
    j = 2 * int(log_uniform(rng, 1, 1000)) + 1
    return noisy_gate(rng, math.pi / 2 + rng.choice([-2, -1, 1, 2]) * math.pi / j)


def overturned_gate(rng):
    """A 3π/2 or 5π/2 pulse."""
    return noisy_gate(rng, rng.choice([3, 5]) * math.pi / 2 + 0.01 * rng.normal())


def tilted_gate(rng):
    return noisy_gate(rng, math.pi / 2 + 0.01 * rng.normal(), (1, rng.normal(), rng.uniform(-1, 1)))


def damped_gate(rng):
    axis = np.eye(3)[rng.integers(3)] * rng.choice([-1, 1])
    return noisy_gate(rng, math.pi / 2, noise=damping(log_uniform(rng, 1e-5, 0.5), axis))


def identity_gate(rng):
    return noisy_gate(rng, 0.0)


def stuck_detector(rng):
    """Always 0, always 1, or a coin."""
    return replace(random_gate(rng), effect=np.zeros(3), bias=rng.choice([-1.0, 0.0, 1.0]))


FAMILIES = {
    family.__name__: family
    for family in (
        random_gate,
        arbitrary_channel,
        aliased_gate,
        overturned_gate,
        tilted_gate,
        damped_gate,
        identity_gate,
        stuck_detector,
    )
}
