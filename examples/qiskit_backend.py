"""Certify one qubit of a Qiskit backend with `run_words`. Here the backend is Aer, with a known noise model.

It needs `qiskit` and `qiskit-aer`, which this package does not install. For your own backend, take `player`.
The guarantee holds under drift only if the backend runs the circuits of a job in their order, once each.
"""

from math import pi

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2

import qsq_core


def player(backend, qubit=0, sampler=None):
    """The `play` function for `run_words`. Give a `sampler` if the backend's provider has one of its own."""
    sampler = sampler or BackendSamplerV2(backend=backend)
    # Each pulse is transpiled alone, and words never are. The transpiler would merge pulses, or rewrite one
    # to suit its neighbours, and the bound needs every letter to be the same wherever it stands.
    pulses = []
    for quarter_turns in range(4):
        pulse = QuantumCircuit(1)
        pulse.r(pi / 2, quarter_turns * pi / 2, 0)
        # Level 0 would spend two √X gates on one pulse.
        pulse = transpile(pulse, backend, initial_layout=[qubit], optimization_level=1)
        # This keeps a provider's own compiler from merging them.
        pulse.barrier(qubit)
        pulses.append(pulse)

    def circuit_of(word):
        circuit = QuantumCircuit(pulses[0].num_qubits, 1)
        for pulse in word:
            circuit.compose(pulses[pulse], inplace=True, copy=False)
        circuit.measure(qubit, 0)
        return circuit

    def play(words):
        results = sampler.run([circuit_of(word) for word in words], shots=1).result()
        return [int(result.data.c.get_bitstrings()[0]) for result in results]

    return play


def noisy_simulator(error, readout=0.005):
    """Aer, with the `QuantumError` `error` after every √X, and exact Z rotations."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, ReadoutError

    noise = NoiseModel(basis_gates=["rz", "sx"])
    noise.add_all_qubit_quantum_error(error, "sx")
    noise.add_all_qubit_readout_error(ReadoutError([[1 - readout, readout], [readout, 1 - readout]]))
    return AerSimulator(noise_model=noise)


if __name__ == "__main__":
    from qiskit_aer.noise import depolarizing_error

    # Each pulse has an infidelity of 1e-3, so a Clifford of 52/24 pulses has one of 2.2e-3.
    backend = noisy_simulator(depolarizing_error(2e-3, 1))
    print("Simulated qubit.", qsq_core.run_words(player(backend), shots=4000))
