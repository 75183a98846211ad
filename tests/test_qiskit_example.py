import runpy

import numpy as np
import pytest
from paths import ROOT

import qsq_core
from qsq_core.theory.circuits import WordDraw

noise = pytest.importorskip("qiskit_aer.noise")
EXAMPLE = runpy.run_path(str(ROOT / "examples/qiskit_backend.py"))


def test_every_pulse_reaches_the_chosen_qubit_unmerged_and_outcomes_come_in_order():
    from qiskit.primitives import BackendSamplerV2
    from qiskit.providers.fake_provider import GenericBackendV2

    class Watched(BackendSamplerV2):
        def run(self, circuits, shots):
            seen.extend(circuits)
            assert shots == 1
            return super().run(circuits, shots=shots)

    seen, backend, draw = [], GenericBackendV2(3, noise_info=False), WordDraw("cliffords", 3, 40)
    spelt = draw.words(7, np.arange(60), draw.draw(60, np.random.default_rng(1)))
    words = [list(pulses) for pulses, _ in spelt]
    outcomes = EXAMPLE["player"](backend, 2, Watched(backend=backend))(words)
    assert outcomes == [last_state & 1 for _, last_state in spelt]
    assert [circuit.count_ops().get("sx", 0) for circuit in seen] == [len(word) for word in words]
    assert {each.find_bit(q).index for each in seen for step in each.data for q in step.qubits} == {2}


def test_the_certificate_is_true_and_useful_on_a_known_noise_model():
    backend = EXAMPLE["noisy_simulator"](noise.depolarizing_error(8e-3, 1))
    certificate = qsq_core.run_words(
        EXAMPLE["player"](backend), shots=2000, alphabet="pulses", confidence=0.9999
    )
    assert 1 < (1 - certificate.fidelity_lower_bound) / 4e-3 < 6


def backend_with(*gates):
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit.transpiler import Target

    class Backend(GenericBackendV2):
        target = Target(num_qubits=2)

    for gate in gates:
        Backend.target.add_instruction(gate)
    return Backend(2)


def test_a_native_pulse_is_sent_as_one():
    from qiskit.circuit import Gate, Parameter

    class Native(Gate):
        def __init__(self, turns):
            super().__init__("gpi2", 1, [turns])

    pulses = EXAMPLE["pulses_of"](backend_with(Native(Parameter("phase"))), 1)
    assert [[(step.name, *step.params) for step in pulse] for pulse in pulses] == [
        [("gpi2", turns), ("barrier",)] for turns in (0, 0.25, 0.5, 0.75)
    ]


def test_a_pulse_that_is_sent_as_several_is_warned_of():
    from qiskit.circuit import Parameter
    from qiskit.circuit.library import HGate, RZGate

    with pytest.warns(UserWarning, match=r"sent as several \(h, h"):
        EXAMPLE["pulses_of"](backend_with(HGate(), RZGate(Parameter("angle"))), 0)


def test_each_of_several_qubits_is_certified_within_the_limit_on_a_circuit():
    from qiskit.primitives import BackendSamplerV2
    from qiskit_aer import AerSimulator

    class Limited(BackendSamplerV2):
        def run(self, circuits, shots):
            sizes.extend(map(len, circuits))
            return super().run(circuits, shots=shots)

    errors, model, sizes = {2: 1e-3, 0: 5e-3}, noise.NoiseModel(basis_gates=["rz", "sx"]), []
    for qubit, error in errors.items():
        model.add_quantum_error(noise.depolarizing_error(2 * error, 1), "sx", [qubit])
    backend = AerSimulator(noise_model=model)
    found = EXAMPLE["certify"](
        backend,
        list(errors),
        sampler=Limited(backend=backend),
        max_operations=600,
        shots=1500,
        alphabet="pulses",
        confidence=0.9999,
    )
    first, second = (1 - ion.fidelity_lower_bound for ion in found.ions)
    assert 1e-3 < first < second and second > 5e-3 and 200 < max(sizes) <= 600
