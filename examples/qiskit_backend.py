"""Certify qubits of a Qiskit backend with `run_words`. Here the backend is Aer, with a known noise model.

It needs `qiskit` and `qiskit-aer`, which this package does not install. For your own backend, take `certify`.
The guarantee holds under drift only if the backend runs the circuits of a job in their order, once each.

Barriers are not enough: some providers drop them, and then merge the pulses. Ask for the provider's native
gates, and turn its optimisation off. `run_words` gives the caveat `no_decay` if pulses look merged anyway.
"""

import warnings
from math import pi

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2

import qsq_core

# These only shift the phase of later pulses, and play none.
VIRTUAL = {"rz", "p", "u1", "z", "s", "sdg", "barrier"}


def certify(backend, qubits=0, *, sampler=None, max_operations=None, **options):
    """Certify one qubit, or each of a list of qubits while all play words of their own.

    `max_operations` is the most that the provider allows in a circuit, which Qiskit cannot be asked for. The
    `options` are those of `run_words`.
    """
    several = not isinstance(qubits, int)
    listed = list(qubits) if several else [qubits]
    if max_operations is not None:
        # Each pulse comes with a barrier, and each qubit with a measurement. So may each layer.
        per_pulse = max(len(pulse) for qubit in listed for pulse in pulses_of(backend, qubit)) + several
        options["max_length"] = (max_operations // len(listed) - 1) // per_pulse
    if several:
        options |= {"ions": len(listed), "addressed": True}
    return qsq_core.run_words(player(backend, qubits, sampler), **options)


def player(backend, qubit=0, sampler=None):
    """The `play` function for `run_words`. Give a `sampler` if the backend's provider has one of its own.

    With a list of qubits, it is the function for `addressed=True`.
    """
    sampler = sampler or BackendSamplerV2(backend=backend)
    several = not isinstance(qubit, int)
    qubits = list(qubit) if several else [qubit]
    pulses = [pulses_of(backend, each) for each in qubits]

    def circuit_of(shot):
        circuit = QuantumCircuit(max(own[0].num_qubits for own in pulses), len(qubits))
        for layer in shot if several else [[shot]]:
            for own, word in zip(pulses, layer, strict=True):
                for pulse in word:
                    circuit.compose(own[pulse], inplace=True, copy=False)
            if several and any(layer):
                circuit.barrier(qubits)
        circuit.measure(qubits, range(len(qubits)))
        return circuit

    def play(shots):
        results = sampler.run([circuit_of(shot) for shot in shots], shots=1).result()
        # Qiskit writes the first bit last.
        outcomes = [[int(bit) for bit in result.data.c.get_bitstrings()[0][::-1]] for result in results]
        return outcomes if several else [bit for (bit,) in outcomes]

    return play


def pulses_of(backend, qubit):
    """The four pulses of a qubit, each as a circuit of the backend's own gates.

    Each is transpiled alone, and words never are. The transpiler would merge pulses, or rewrite one to suit
    its neighbours, and the bound needs every letter to be the same wherever it stands.
    """
    pulses = []
    for quarter_turns in range(4):
        if "gpi2" in backend.target.operation_names:
            # IonQ's native π/2 pulse, with its phase in turns. The transpiler would make three pulses of it.
            pulse = QuantumCircuit(qubit + 1)
            pulse.append(type(backend.target.operation_from_name("gpi2"))(quarter_turns / 4), [qubit])
        else:
            pulse = QuantumCircuit(1)
            pulse.r(pi / 2, quarter_turns * pi / 2, 0)
            # Level 0 would spend two √X gates on one pulse.
            pulse = transpile(pulse, backend, initial_layout=[qubit], optimization_level=1)
        pulse.barrier(qubit)
        pulses.append(pulse)
    played = max(([step.name for step in pulse if step.name not in VIRTUAL] for pulse in pulses), key=len)
    if len(played) > 1:
        message = (
            f"A pulse is sent as several ({', '.join(played)}), so the certificate is of that composite."
        )
        warnings.warn(message, stacklevel=2)
    return pulses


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
    print("Simulated qubit.", certify(backend, shots=4000))
