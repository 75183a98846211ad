"""What one cycle of Recalibrate does with a good, a detuned, a mistuned and a failing gate. All simulated.

    python benchmarks/recalibration.py passing|detuned|dead|mistuned|drifting|mediocre|area [SEEDS [FIRST]]

Each seed plays the real kernels with default arguments. A cycle that tunes takes about 15 s of CPU. The area
step alone gets binomial counts from a formula.
"""

import logging
import math
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from qsq_core.base import simulated_device_db
from qsq_core.data.record import Cycle, read_hdf5
from qsq_core.lab.apparatus import Settings
from qsq_core.sim.host import Host
from qsq_core.theory.tuning import Flips, angle_plan, estimate_angle_error

AREA_TRIALS = 2000
FIRST_SEED = 9000
START = Settings()


def one_cycle(
    seed: int, datasets: dict[str, float] | None = None, target: float = 0.999, **ion: float
) -> tuple[Cycle, int, float]:
    """The cycle, its shots, and the true angle error of the gate that it left."""
    with tempfile.TemporaryDirectory() as folder:
        lab = Host(simulated_device_db(seed=seed, **ion), Path(folder), datasets or {})
        run = read_hdf5(lab.run("Recalibrate", {"seed": seed, "target_fidelity": target}).check().path)
    cycle = Cycle.of(run)
    pulse = (cycle.values[name] for name in ("raman_frequency", "raman_amplitude", "pi2_time"))
    truth = lab.crate.true_gate(*pulse, START.gate_gap, time=lab.crate.time)
    return cycle, sum(len(block.photons) for block in run.blocks), abs(truth.angle_error)


def show(results: list[tuple[Cycle, int, float]]) -> None:
    cycles, shots, angles = zip(*results, strict=True)
    offsets = [abs(cycle.values["raman_frequency"] - START.raman_frequency) for cycle in cycles]
    print(dict(Counter((cycle.outcome, cycle.trimmed_share) for cycle in cycles)))
    for label, values in {"shots": shots, "angle error, rad": angles, "from 90.5 MHz, Hz": offsets}.items():
        print(f"  {label:18} median {np.median(values):.5g}, worst {max(values):.5g}")


def passing(seeds: range) -> None:
    """Target: 19 of 20 pass on the best 90 %, in a median of 2,000 shots at most."""
    show([one_cycle(seed) for seed in seeds])


def detuned(seeds: range) -> None:
    """3 to 10 kHz, of either sign, with the area retuned or not. Target: all end within 1 kHz."""
    results = []
    for index, (seed, size) in enumerate(
        zip(seeds, np.linspace(3e3, 10e3, -(-len(seeds) // 4)).repeat(4), strict=False)
    ):
        # A detuning of 10 kHz is made up for by a pulse of 4.868 µs in place of 5.
        shortening = 0.0264 * (size / 10e3) ** 2 * (index // 2 % 2)
        datasets = {
            "qsq.raman_frequency": START.raman_frequency + size * (-1) ** index,
            "qsq.pi2_time": round(START.pi2_time * (1 - shortening), 9),
        }
        results.append(one_cycle(seed, datasets))
    show(results)


def dead(seeds: range) -> None:
    """A fifth of the shots have an infidelity of 0.3. Target: none passes or commits."""
    show([one_cycle(seed, bad_shot_share=0.2, bad_shot_infidelity=0.3) for seed in seeds])


def mistuned(seeds: range) -> None:
    """From an area error of ±5 % and a detuning of ±3 kHz. Target: an angle error under 1e-3 rad."""
    starts = [
        {
            "qsq.pi2_time": 5e-6 * (1 + 0.05 * (-1) ** seed),
            "qsq.raman_frequency": 90.5e6 + 3e3 * (-1) ** (seed // 2),
        }
        for seed in seeds
    ]
    show(list(map(one_cycle, seeds, starts)))


def drifting(seeds: range) -> None:
    """From a 4 % area error under fast drift. Target: the bad gate is never kept."""
    ion = {"rabi_drift": 0.02, "frequency_drift": 1000, "drift_time": 600}
    show([one_cycle(seed, {"qsq.pi2_time": 5.2e-6}, **ion) for seed in seeds])


def mediocre(seeds: range) -> None:
    """A poor ion and readout, 2 kHz and 4 % off, that can hardly reach 99.5 %. Target: 19 of 20 commit."""
    ion = {"coherence_time": 1.5e-3, "scattering_rate": 400, "shelving_error": 0.035, "bright_rate": 6.5e3}
    start = {"qsq.pi2_time": 5.2e-6, "qsq.raman_frequency": 90.502e6}
    show([one_cycle(seed, start, 0.995, **ion) for seed in seeds])


def area_step_rms(shrinkage: float) -> float:
    """0.012 rad too much, a Bloch vector that shrinks with each gate, and 2 % error on each outcome."""
    random, plan, error = np.random.default_rng(0), angle_plan(1700), 0.012
    assert sum(plan.values()) <= 1700 and max(plan) <= 256
    rates = {n: 0.5 - 0.48 * (1 - shrinkage) ** n * math.cos(n * (math.pi / 2 + error)) for n in plan}
    trials = (
        {n: Flips(plan[n], random.binomial(plan[n], rates[n])) for n in plan} for _ in range(AREA_TRIALS)
    )
    return math.sqrt(np.mean([(estimate_angle_error(flips).value - error) ** 2 for flips in trials]))


def area(_: range) -> None:
    print(f"Area step, 1,700 shots, {AREA_TRIALS:,} trials (target: RMS error of 4.6e-4 rad or less)")
    print(f"  depolarisation 4e-4:            {area_step_rms(4e-4):.2e} rad")
    print(f"  depolarising infidelity 4e-4:   {area_step_rms(8e-4):.2e} rad")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (passing, detuned, dead, mistuned, drifting, mediocre, area)}
    first = int(sys.argv[3]) if len(sys.argv) > 3 else FIRST_SEED
    parts[sys.argv[1]](range(first, first + (int(sys.argv[2]) if len(sys.argv) > 2 else 20)))
