"""The gate as a master equation for the density matrix, which shares no code with the simulated ion."""

import math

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
