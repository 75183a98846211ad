"""How often a bound lies above the true fidelity, and how often a check cries wolf, on random physical gates.

    python benchmarks/soundness.py [RUNS]

The truth is the fidelity in the best unitary gauge. Every gate is one time-independent qubit channel, so each
rejection by a check is a false alarm. Half of the runs may use odd lengths, a third start warm from another
gate, a quarter have a target near the truth, and one in ten uses the paper's method. Half as many again run
at 50 % confidence, where errors are frequent enough to count. Half of those have a saturating gate.
"""

import math
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gates import FAMILIES, log_uniform, player, random_gate

from qsq_core import run_protocol, run_shots
from qsq_core.theory.studies import paper_model


def saturating_gate(rng):
    """Dephasing across the axis and perfect readout: only statistics lie between the bound and the truth."""
    s = log_uniform(rng, 1e-5, 1e-4)
    return paper_model(s=s, over_rotation=rng.choice([0, s, -3 * s, math.sqrt(s) / 10]))


GATES = FAMILIES | {"saturating_gate": saturating_gate}
# Gates that end with no bound say little about either rate, so the good ones come more often.
DRAWS = [*GATES, "random_gate", "aliased_gate", "saturating_gate"]


@cache
def other_gate(seed):
    rng = np.random.default_rng([seed, 1])
    model = (random_gate, saturating_gate)[seed % 2](rng)
    return run_shots(player(model, rng), shots=4400, seed=seed, method="sharp")


def run(family, confidence, seed):
    """Whether there is a bound, whether it is wrong, whether a check rejected, and whether it began warm."""
    rng = np.random.default_rng([seed, round(100 * confidence)])
    model = GATES[family](rng)
    target = max(0.5, 1 - (1 - model.fidelity) * rng.uniform(0.9, 2)) if rng.random() < 0.25 else None
    previous = other_gate(int(rng.integers(12))) if rng.random() < 1 / 3 else None
    with_even_lengths = partial(run_protocol, partial(model.sample, rng=rng))
    result = (with_even_lengths if rng.random() < 0.5 else partial(run_shots, player(model, rng)))(
        shots=rng.choice([500, 2200, 4400, 22_000, 100_000]),
        confidence=confidence,
        seed=seed,
        method="paper" if rng.random() < 0.1 else "sharp",
        previous=previous,
        target_fidelity=target,
    )
    bound, alarm = result.fidelity_lower_bound, any(check.rejected for check in result.checks)
    return bound is not None, (bound or 0) > model.fidelity, alarm, previous is not None


def main(runs):
    for confidence, draws, count in ((0.99, DRAWS, runs), (0.5, DRAWS + 8 * ["saturating_gate"], runs // 2)):
        families = np.resize(draws, count)
        results = np.array([run(family, confidence, seed) for seed, family in enumerate(families)])
        groups = {name: families == name for name in GATES}
        groups |= {"warm, wrong gate": results[:, 3], "all": np.full(count, True)}
        print(f"\nSimulated, at {confidence:.0%} confidence")
        print(f"{'gates':18}{'runs':>7}{'with a bound':>14}{'bound too high':>16}{'false alarms':>14}")
        for name, chosen in groups.items():
            bounded, wrong, alarms, _ = results[chosen].sum(axis=0)
            print(f"{name:18}{chosen.sum():7,}{bounded:14,}{wrong:16,}{alarms:14,}")
        _, wrong, alarms, _ = results.mean(axis=0)
        print(f"Too high: {wrong:.2%} (allowed {1 - confidence:.0%})")
        print(f"False alarms: {alarms:.2%} (allowed 1%)", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1200)
