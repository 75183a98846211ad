"""Certify a gate on a platform that is not ARTIQ. Here the platform is a simulated qubit in plain NumPy.

`run_shots` allows for drift, and needs a platform that can change the length with every shot. `run_protocol`
takes batches of one length, and assumes a steady gate.
Replace `count_ones` with a call to your own control system.
"""

import numpy as np

import qsq_core

rng = np.random.default_rng(1)


def count_ones(gates: int, shots: int) -> int:
    """Prepare |0⟩, apply `gates` π/2 pulses and measure, `shots` times. Return how often 1 came out."""
    z = 0.9995**gates * np.cos(gates * (np.pi / 2 + 0.002))
    contrast = 0.9  # 5 % of the readouts are wrong
    return int(rng.binomial(shots, (1 - contrast * z) / 2))


def measure(plan: dict[int, int]) -> dict[int, int]:
    """A perfect gate gives 0 after 0, 4, 8, … pulses and 1 after 2, 6, 10, …. Anything else is wrong."""
    wrong = {}
    for gates, shots in plan.items():
        ones = count_ones(gates, shots)
        wrong[gates] = ones if gates % 4 == 0 else shots - ones
    return wrong


def play(lengths: list[int]) -> list[int]:
    """One shot for each length, in this order."""
    return [count_ones(gates, 1) for gates in lengths]


robust = qsq_core.run_shots(play, shots=4400, seed=1)
print("Simulated qubit.", robust)

certificate = qsq_core.run_protocol(measure, shots=10_000, seed=1)
print("Simulated qubit.", certificate)
print(certificate.advice)
