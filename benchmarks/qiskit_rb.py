"""`run_words` beside qiskit-experiments' randomised benchmarking, on Aer with a known noise model.

    python benchmarks/qiskit_rb.py

It needs qiskit, qiskit-aer and qiskit-experiments. Each method gets 10,000 shots, once, with unseeded noise.
Qiskit's Cliffords have one √X on average, and free Z rotations, so their error is set beside that of a pulse.
The exit status is 1 if a bound is below the true error.
"""

import sys
from pathlib import Path

import numpy as np
from qiskit.circuit.library import RXGate, RZGate
from qiskit.quantum_info import PTM, Operator
from qiskit_aer.noise import coherent_unitary_error, depolarizing_error
from qiskit_experiments.library import StandardRB

import qsq_core

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "examples"), str(ROOT / "tests" / "support")]

from gate_sets import GateSets  # noqa: E402
from qiskit_backend import noisy_simulator, player  # noqa: E402

SHOTS = 10_000
RB_LENGTHS, RB_SAMPLES = [1, 8, 16, 32, 48, 64, 96, 128, 192, 256], 20
DEPOLARISING = depolarizing_error(6e-3, 1)
MISTUNED = coherent_unitary_error(Operator(RXGate(0.08)).compose(RZGate(0.05)))
ERRORS = {"depolarising": DEPOLARISING, "and mistuned": DEPOLARISING.compose(MISTUNED)}


def true_error(error):
    pulse = PTM(RXGate(np.pi / 2)).compose(error.to_quantumchannel())
    turns = [PTM(RZGate(quarter * np.pi / 2)) for quarter in range(4)]
    blocks = [turn.adjoint().compose(pulse).compose(turn).data.real[1:, 1:] for turn in turns]
    return GateSets([blocks], "pulses").infidelities[0]


def benchmarked(backend):
    experiment = StandardRB([0], RB_LENGTHS, backend, num_samples=RB_SAMPLES)
    experiment.analysis.set_options(plot=False, gate_error_ratio=None)
    shots = SHOTS // (len(RB_LENGTHS) * RB_SAMPLES)
    data = experiment.run(shots=shots, backend_run=True).block_for_results()
    return data.analysis_results("EPC", dataframe=True).iloc[0].value


def main():
    sound = True
    for name, error in ERRORS.items():
        backend = noisy_simulator(error)
        print(f"{name}: Qiskit's RB gives {benchmarked(backend):.2ue}", flush=True)
        certificate = qsq_core.run_words(player(backend), shots=SHOTS, alphabet="pulses")
        truth, estimate = true_error(error), certificate.gate_set.estimates.error_per_letter
        sound &= (certificate.fidelity_lower_bound or 0) <= 1 - truth
        print(f"  true {truth:.2e}, estimate {estimate.value:.2e} ± {estimate.error:.1e}. {certificate}")
    sys.exit(not sound)


if __name__ == "__main__":
    main()
