"""How well one cycle of Recalibrate tunes the gate, steady or drifting, and what a passing check costs.

    python benchmarks/recalibration.py [SEEDS]

Each seed plays the real kernels on the simulated ion, from an area error of ±5 % and a detuning of ±3 kHz
(the signs go round with the seed), with default arguments and the readout left as it is. It takes a few
seconds of CPU. The area step gets binomial counts from a formula, and no simulator.
"""

import logging
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qsq_core.base import simulated_device_db
from qsq_core.data.record import Cycle, read_hdf5
from qsq_core.lab.apparatus import Settings
from qsq_core.sim.host import Host
from qsq_core.theory.tuning import Flips, angle_plan, estimate_angle_error

AREA_TRIALS = 2000


class Ending(NamedTuple):
    angle_error: float
    certified_over_incoherent: float
    shots: int
    overstated: bool


def one_cycle(seed: int) -> Ending:
    start = Settings()
    area, detuning = (0.05, -0.05)[seed % 2], (3e3, -3e3)[seed // 2 % 2]
    ion = {"pi2_time": start.pi2_time / (1 + area), "raman_resonance": start.raman_frequency - detuning}
    with tempfile.TemporaryDirectory() as folder:
        lab = Host(simulated_device_db(seed=seed, **ion), Path(folder))
        run = read_hdf5(lab.run("Recalibrate", {"seed": seed, "tune_readout": False}).check().path)
    cycle = Cycle.of(run)
    pulse = (cycle.values[name] for name in ("raman_frequency", "raman_amplitude", "pi2_time"))
    truth = lab.crate.true_gate(*pulse, start.gate_gap)
    bound = cycle.bound or 0.0
    shots = sum(len(block.photons) for block in run.blocks)
    return Ending(
        abs(truth.angle_error), (1 - bound) / truth.incoherent_infidelity, shots, bound > truth.fidelity
    )


def drifting_cycle(seed: int) -> tuple[str, float]:
    """The outcome from a 4 % area error under fast drift, and the true angle error that is left."""
    ion = {"rabi_drift": 0.02, "frequency_drift": 1000, "drift_time": 600}
    with tempfile.TemporaryDirectory() as folder:
        lab = Host(simulated_device_db(seed=seed, **ion), Path(folder), {"qsq.pi2_time": 5.2e-6})
        cycle = Cycle.of(read_hdf5(lab.run("Recalibrate", {"seed": seed}).check().path))
    pulse = (cycle.values[name] for name in ("raman_frequency", "raman_amplitude", "pi2_time"))
    truth = lab.crate.true_gate(*pulse, Settings().gate_gap, time=lab.crate.time)
    return cycle.outcome, abs(truth.angle_error)


def passing_checks(seed: int) -> list[int]:
    """The shots of the first cycle on a good gate, and of the next, which starts warm."""
    with tempfile.TemporaryDirectory() as folder:
        lab = Host(simulated_device_db(seed=seed), Path(folder))
        runs = [read_hdf5(lab.run("Recalibrate", {"seed": 2 * seed + k}).check().path) for k in range(2)]
    return [sum(block.shots for block in run.blocks) for run in runs]


def area_step_rms(shrinkage: float) -> float:
    """0.012 rad too much, a Bloch vector that shrinks with each gate, and 2 % error on each outcome."""
    random, plan, error = np.random.default_rng(0), angle_plan(1700), 0.012
    assert sum(plan.values()) <= 1700 and max(plan) <= 256
    rates = {n: 0.5 - 0.48 * (1 - shrinkage) ** n * math.cos(n * (math.pi / 2 + error)) for n in plan}
    trials = (
        {n: Flips(plan[n], random.binomial(plan[n], rates[n])) for n in plan} for _ in range(AREA_TRIALS)
    )
    return math.sqrt(np.mean([(estimate_angle_error(flips).value - error) ** 2 for flips in trials]))


def main(seeds: int) -> None:
    logging.disable(logging.WARNING)
    print(f"Area step, 1,700 shots, {AREA_TRIALS:,} trials (target: RMS error of 4.6e-4 rad or less)")
    print(f"  depolarisation 4e-4:            {area_step_rms(4e-4):.2e} rad")
    print(f"  depolarising infidelity 4e-4:   {area_step_rms(8e-4):.2e} rad")

    angle, ratio, shots, overstated = np.array([one_cycle(seed) for seed in range(seeds)]).T
    print(f"One cycle on the simulated ion, {seeds} seeds")
    for label, values, form, limit in (
        ("true angle error, rad", angle, ".1e", "under 1e-3"),
        ("certified / incoherent infidelity", ratio, ".2f", "2 or less"),
        ("shots", shots, ",.0f", "30,000 or fewer"),
    ):
        print(
            f"  {label:34} median {np.median(values):{form}}, worst {values.max():{form}} (target: {limit})"
        )
    met = np.count_nonzero((angle < 1e-3) & (ratio <= 2) & (shots <= 30_000))
    print(f"  seeds that meet all three: {met} of {seeds} (target: 95 %)")
    print(f"  certificates above the true fidelity: {overstated.sum():.0f}")

    outcomes, angles = zip(*map(drifting_cycle, range(20)), strict=True)
    print(f"Under fast drift, 20 seeds (target: the bad gate is never kept): {dict(Counter(outcomes))}")
    print(f"  true angle error afterwards: median {np.median(angles):.1e}, worst {max(angles):.1e} rad")
    cold, warm = np.median([passing_checks(seed) for seed in range(20)], axis=0)
    print(f"Shots of a cycle on a good gate, median of 20 seeds: {cold:,.0f} cold, {warm:,.0f} warm")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
