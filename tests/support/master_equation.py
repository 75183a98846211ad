"""The gate as a master equation for the density matrix, which shares no code with the simulated ion."""

import math
from functools import reduce

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
ONE = np.eye(2)


def lindblad(hamiltonian, jumps, time):
    """The propagator of a density matrix that is flattened by rows."""
    generator = -1j * (np.kron(hamiltonian, ONE) - np.kron(ONE, hamiltonian.T))
    for rate, jump in jumps:
        loss = jump.conj().T @ jump / 2
        generator = generator + rate * (
            np.kron(jump, jump.conj()) - np.kron(loss, ONE) - np.kron(ONE, loss.T)
        )
    return expm(generator * time)


def exact_gate(
    pulse=5e-6,
    gap=1e-6,
    detuning=0.0,
    light_shift=300,
    coherence_time=10e-3,
    scattering_rate=80,
    lifetime=math.inf,
    rabi_factor=1,
):
    amplitude = rabi_factor * 8192 / 16383 / 0.5  # the DDS word nearest to 0.5
    rabi, power = amplitude * math.pi / 2 / 5e-6, amplitude**2
    always = [(1 / coherence_time / 2, Z), (1 / lifetime, (X + 1j * Y) / 2)]
    scattering = [(power * scattering_rate / 4, pauli) for pauli in (X, Y, Z)]
    lit = rabi / 2 * X + math.pi * (detuning + power * light_shift) * Z
    return lindblad(math.pi * detuning * Z, always, gap) @ lindblad(lit, always + scattering, pulse)


def exact_fidelity(channel):
    """The mean over the six cardinal states, for the quarter turn that does best."""
    states = [(ONE + sign * pauli) / 2 for pauli in (X, Y, Z) for sign in (1, -1)]

    def infidelity(angles):
        tilt, turn = angles
        axis = math.cos(tilt) * (math.cos(turn) * X + math.sin(turn) * Y) + math.sin(tilt) * Z
        ideal = (ONE - 1j * axis) / math.sqrt(2)
        outputs = [(ideal @ rho @ ideal.conj().T, (channel @ rho.ravel()).reshape(2, 2)) for rho in states]
        return 1 - np.mean([np.trace(wanted @ got).real for wanted, got in outputs])

    return 1 - minimize(infidelity, [0.01, 0.01], method="Nelder-Mead", tol=1e-12).fun


def exact_bright(channel, length):
    return min(1, max(0, np.linalg.matrix_power(channel, length)[3, 0].real))


def depolarised(channel, infidelity):
    """Followed by the depolarisation that costs an ideal gate `infidelity`."""
    flips = sum(np.kron(pauli, pauli.conj()) for pauli in (X, Y, Z))
    return ((1 - 1.5 * infidelity) * np.eye(4) + infidelity / 2 * flips) @ channel


def quarter_turn(phase):
    return (ONE - 1j * (math.cos(phase) * X + math.sin(phase) * Y)) / math.sqrt(2)


def exact_word(gate, axes, word):
    """The channel of `word`, if its pulse k is `gate` turned about z by `axes[k]` rad."""
    channel = np.eye(4)
    for pulse in word:
        turn = lindblad(Z / 2, [], axes[pulse])
        channel = turn @ gate @ turn.conj().T @ channel
    return channel


def exact_set_fidelity(gate, axes, letters, starts=1):
    """The mean over the letters, in the basis that a search from `starts` points finds best."""
    return set_fidelity_of(np.array([exact_word(gate, axes, letter) for letter in letters]), letters, starts)


def set_fidelity_of(channels, letters, starts=1):
    """The same, for any `channels` that stand for the `letters`."""
    ideals = [reduce(lambda u, k: quarter_turn(k * math.pi / 2) @ u, letter, ONE) for letter in letters]

    def infidelity(vector):
        basis = expm(1j * (vector[0] * X + vector[1] * Y + vector[2] * Z))
        wanted = basis @ np.array(ideals) @ basis.conj().T
        process = np.einsum("gik,gjl,gijkl->g", wanted.conj(), wanted, channels.reshape(-1, 2, 2, 2, 2)) / 4
        return 2 / 3 * (1 - process.real.mean())

    points = [np.zeros(3), *np.random.default_rng(0).uniform(-1.5, 1.5, (starts - 1, 3))]
    return 1 - min(minimize(infidelity, point, tol=1e-9).fun for point in points)
