"""How often a bound lies above the true fidelity, and how often a check cries wolf, on random physical gates.

    python benchmarks/soundness.py [RUNS]

The truth is the fidelity in the best unitary gauge. Every gate is one time-independent qubit channel, so each
"drift" or "model" caveat is a false alarm. A quarter of the runs have a target near the truth. One in ten
uses the paper's method. A tenth as many again run at 50 % confidence, where errors are frequent enough to
count.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gates import FAMILIES

from qsq_core import run_protocol

# Gates that end with no bound say little about either rate, so the good ones come more often.
DRAWS = [*FAMILIES, "random_gate", "aliased_gate"]


def run(confidence, seed):
    """Whether there is a bound, whether it is wrong, and whether a check rejected."""
    rng = np.random.default_rng(seed)
    model = FAMILIES[DRAWS[seed % len(DRAWS)]](rng)
    target = max(0.5, 1 - (1 - model.fidelity) * rng.uniform(0.9, 2)) if rng.random() < 0.25 else None
    result = run_protocol(
        partial(model.sample, rng=rng),
        shots=rng.choice([500, 2200, 4400, 22_000, 100_000]),
        confidence=confidence,
        seed=seed,
        method="paper" if rng.random() < 0.1 else "sharp",
        target_fidelity=target,
    )
    bound = result.fidelity_lower_bound
    return bound is not None, (bound or 0) > model.fidelity, any(check.rejected for check in result.checks)


def main(runs):
    with ProcessPoolExecutor() as pool:
        for confidence, count in ((0.99, runs), (0.5, runs // 10)):
            results = np.array(list(pool.map(partial(run, confidence), range(count), chunksize=20)))
            families = np.resize(DRAWS, count)
            print(f"\nSimulated, at {confidence:.0%} confidence")
            print(f"{'gates':18}{'runs':>7}{'with a bound':>14}{'bound too high':>16}{'false alarms':>14}")
            for name in (*FAMILIES, "all"):
                chosen = results if name == "all" else results[families == name]
                bounded, wrong, alarms = chosen.sum(axis=0)
                print(f"{name:18}{len(chosen):7,}{bounded:14,}{wrong:16,}{alarms:14,}")
            _, wrong, alarms = results.mean(axis=0)
            print(f"Too high: {wrong:.2%} (allowed {1 - confidence:.0%})")
            print(f"False alarms: {alarms:.2%} (allowed 1%)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
