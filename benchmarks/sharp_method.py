"""The sharp method beside the paper's recipe, at 99 %, on the reference gates and on random ones.

    python benchmarks/sharp_method.py [SEEDS]

The planner sees counts only. The recipe has j = 25, ℓ = 250 and 2,000 shots at each of eleven lengths, and is
granted the phase branch. Figures are certified infidelities; times are CPU times.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gates import REFERENCE, random_gate

from qsq_core import CountRecord, analyze, run_protocol
from qsq_core.theory.counts import Options
from qsq_core.theory.studies import recipe_lengths

BUDGETS = (2200, 4400, 22_000)
TRUE = {name: 1 - model.fidelity for name, model in REFERENCE.items()}
# The recipe's bound on expected counts, and for "rotated" its bound with the best j and ℓ.
TARGETS = {
    ("lab", 4400): 7.131e-4,
    ("dephased", 4400): 4.425e-4,
    **{(name, 22_000): 1.25 * TRUE[name] for name in ("lab", "dephased", "record")},
    ("dim", 22_000): 2 * TRUE["dim"],
    ("rotated", 22_000): 5.828e-4,
}


def sharp(name, shots, seed):
    """Infidelity bound, its ratio to the truth, whether certified, time in all, longest planning step."""
    rng = np.random.default_rng([seed, shots])
    model = REFERENCE.get(name) or random_gate(np.random.default_rng(seed))
    marks = [time.process_time()]

    def measure(plan):
        marks.append(time.process_time())
        return model.sample(plan, rng)

    result = run_protocol(measure, shots=shots, seed=seed)
    infidelity = 1 - (result.fidelity_lower_bound or 0)
    total, gap = time.process_time() - marks[0], np.diff(marks).max()
    return infidelity, infidelity / (1 - model.fidelity), result.status == "certified", total, gap


def recipe(name, seed):
    wrong = REFERENCE[name].sample(
        dict.fromkeys(recipe_lengths(Options()), 2000), np.random.default_rng(seed)
    )
    long = analyze([CountRecord(n, 2000, count) for n, count in wrong.items()], method="paper").long
    return 1 - (long.fidelity.bound or 0) if long.fidelity else 1


def main(seeds):
    print(
        f"Simulated, {seeds} seeds. 'good' runs are certified, and within twice the target if there is one."
    )
    print(
        f"{'gate':9}{'shots':>7}{'median':>10}{'× true':>8}{'90 %':>7}{'good':>7}{'target':>10}{'recipe':>10}"
    )
    times = []
    # The first run of a process also loads SciPy's optimiser, which is not part of planning.
    with ProcessPoolExecutor(initializer=partial(sharp, "lab", 2200, 0)) as pool:
        for name in (*REFERENCE, "random"):
            paper = np.median(list(pool.map(partial(recipe, name), range(seeds)))) if name in REFERENCE else 1
            for shots in BUDGETS:
                runs = np.array(list(pool.map(partial(sharp, name, shots), range(seeds))))
                infidelity, ratio, certified = runs[:, :3].T
                times.append(runs[:, 3:])
                target = TARGETS.get((name, shots))
                good = np.mean((certified == 1) & (infidelity <= 2 * (target or 1)))
                met = target and ("met" if np.median(infidelity) <= target and good >= 0.95 else "MISSED")
                print(
                    f"{name:9}{shots:7,}{np.median(infidelity):10.2e}{np.median(ratio):8.2f}"
                    f"{np.quantile(ratio, 0.9):7.2f}{good:7.1%}{f'{target:.2e}' if target else '':>10}"
                    f"{f'{paper:.2e}' if paper < 1 else 'none':>10}  {met or ''}",
                    flush=True,
                )
    total, gap = np.concatenate(times).T
    print(f"Per certificate: median {np.median(total):.2f} s, longest {total.max():.2f} s (target 1 s)")
    print(f"Longest step of a run: median {np.median(gap):.3f} s, longest {gap.max():.3f} s (target 0.1 s)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
