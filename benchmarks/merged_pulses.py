"""What the test for merged pulses costs an honest gate, and how often merged pulses slip through it.

Usage: python benchmarks/merged_pulses.py [RUNS]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from platforms import Platform

from qsq_core import run_shots, run_words
from qsq_core.data.record import DECAY_STAGE, read_hdf5

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
TARGET, FIRST_SEED = 0.999, 1000


def study(function, pulse_error, **platform):
    """Count the runs that are certified at the target, their other shots, and those that look for decay."""
    passed = other = long = 0
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        qubit = Platform(pulse_error, seed, **platform)
        with TemporaryDirectory() as folder:
            play, out = qubit.words if function is run_words else qubit.trains, Path(folder, "run.h5")
            found = function(play, shots=4000, seed=seed, target_fidelity=TARGET, out=out)
            long += sum(block.shots for block in read_hdf5(out).blocks if block.stage == DECAY_STAGE)
        passed += found.status == "certified" and found.fidelity_lower_bound >= TARGET
        other += found.shots
    return f"{passed}/{RUNS} pass, {other / RUNS:.0f} shots and {100 * long / other:.1f} % more"


for function, pulses_per_gate in ((run_words, 52 / 24), (run_shots, 1)):
    for readout in (0.0, 0.004, 0.015):
        error = (1 - TARGET) / pulses_per_gate / 10
        print(
            function.__name__, f"readout {readout}, 10 times better:", study(function, error, readout=readout)
        )
    print(function.__name__, "100 times better:", study(function, error / 10))
    print(function.__name__, "merged:", study(function, 5e-3, merges=True), flush=True)
