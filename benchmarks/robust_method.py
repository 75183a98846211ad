"""How tight the robust method is, and how often it is wrong. All simulated.

    python benchmarks/robust_method.py tightness|shares|warm|soundness|kernels [RUNS]

The ions are those of tests/support/ions.py. "kernels" plays the wandering ion through CertifyGate.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from ions import IONS, TROUBLED, Ion, robust_bound
from simlab import make_lab

from qsq_core import analyze, run_shots

TARGETS = {"lab": (2.0, 1.5), "wandering": (3.4, 2.8), "jittering": (6.5, 5.3)}
SOUNDNESS_SHOTS = 900


def row(name, shots, results, target=None):
    """`results` has each run's certificate and true mean infidelity."""
    good = [(c, truth) for c, truth in results if c.status == "certified"]
    ratios = [(1 - c.fidelity_lower_bound) / truth for c, truth in good]
    shares = [np.mean([c.robust.trimmed_share == q for c, _ in good]) for q in (0.1, 0.25, 0.5)]
    print(
        f"{name:24}{shots:>7,}  certified {len(good) / len(results):4.0%}  median {np.median(ratios):5.2f}"
        f"  90th {np.quantile(ratios, 0.9):5.2f}  shares {' '.join(f'{share:4.0%}' for share in shares)}"
        + (f"  target {target}" if target else ""),
        flush=True,
    )


def certify(ion, shots, seed, previous=None):
    ion.infidelities = []
    return run_shots(ion.play, shots=shots, seed=seed, previous=previous), np.mean(ion.infidelities)


def tightness(runs=100):
    for name, gate in IONS.items():
        for index, shots in enumerate((4400, 22_000) if name != "dephased" else ()):
            results = [certify(Ion(seed, **gate), shots, seed) for seed in range(1000, 1000 + runs)]
            row(name, shots, results, TARGETS.get(name, (None, None))[index])


def shares(runs=20):
    """With a given trimmed share, more shots must not loosen the median. No bound counts as infinite."""
    for name in [name for name in IONS if "τ" not in name]:
        for share in (0.1, 0.25, 0.5):
            cells = []
            for shots in (1100, 4400, 22_000):
                ratios = []
                for seed in range(3000, 3000 + runs):
                    ion = Ion(seed, **IONS[name])
                    found = robust_bound(ion, shots, seed, trimmed_share=share)
                    ratios.append(
                        (1 - found.fidelity_lower_bound if found else np.inf) / np.mean(ion.infidelities)
                    )
                cells.append(f"{shots:,}: {np.median(ratios):.2f} ({np.isinf(ratios).sum()} with no bound)")
            print(f"{name:10} {share:4}", *cells, sep="   ", flush=True)


def warm(runs=100):
    """The cold run is the warm one's `previous`. Target: warm within 15 % of cold."""
    for name in TARGETS:
        cold, warmed = [], []
        for seed in range(2000, 2000 + runs):
            ion = Ion(seed, **IONS[name])
            cold.append(certify(ion, 4400, seed))
            warmed.append(certify(ion, 2200, seed + runs, cold[-1][0]))
        row(f"{name}, cold", 4400, cold)
        row(f"{name}, warm", 2200, warmed)


def soundness(runs=5000):
    """Runs whose bound exceeds the trimmed truth. The last two cases tempt the stopping rule and the plan."""
    wrong_gate = run_shots(Ion(0, **IONS["rotated"]).play, shots=4400, seed=0)
    just_too_good = Ion(0, s=0.002)
    just_too_good.play([0])
    cases = {name: (make, {}) for name, make in TROUBLED.items()}
    cases["stops at a target"] = (
        TROUBLED["saturating"],
        {"target_fidelity": 1 - 0.99 * just_too_good.infidelities[0]},
    )
    cases["warm from the wrong gate"] = TROUBLED["saturating"], {"previous": wrong_gate}
    each = -(-runs // len(cases))
    for confidence in (0.99, 0.5):
        total = 0
        for index, (name, (make, options)) in enumerate(cases.items()):
            misses = bounds = 0
            for seed in range(index * each, (index + 1) * each):
                ion = make(seed)
                if found := robust_bound(ion, SOUNDNESS_SHOTS, seed, confidence=confidence, **options):
                    bounds += 1
                    misses += 1 - found.fidelity_lower_bound < ion.trimmed_truth(found)
            total += misses
            print(
                f"{confidence:4.0%}  {name:26} {misses:4} too high of {each} runs ({bounds} with a bound)",
                flush=True,
            )
        runs = each * len(cases)
        print(f"{confidence:4.0%}  all: {total} of {runs:,}; {(1 - confidence) * runs:.0f} allowed")


def kernels(runs=40):
    logging.disable(logging.WARNING)
    # The scattering and dephasing of the reference ion `wandering`, and its mean angle error of 5 mrad.
    ion = {
        "wander": 0.0014,
        "pi2_time": 5e-6 / (1 + 0.005 / (np.pi / 2)),
        "scattering_rate": 0,
        "coherence_time": 10e-3,
    }
    for shots, count in ((4400, runs), (22_000, runs // 4)):
        results, seconds = [], []
        for seed in range(count):
            with tempfile.TemporaryDirectory() as folder:
                outcome = make_lab(Path(folder), seed=seed, **ion).run(
                    "CertifyGate", {"shots": shots, "seed": seed}
                )
                started = time.process_time()
                certificate = analyze(outcome.check().path)
                seconds.append(time.process_time() - started)
            results.append((certificate, 1 - certificate.simulation.true_fidelity))
        row("wandering, kernels", shots, results)
        too_high = sum(1 - c.fidelity_lower_bound < truth for c, truth in results)
        print(
            f"  {count} runs; true infidelity {results[0][1]:.2e}; {too_high} above the true mean;"
            f" analysis {max(seconds):.2f} s at most"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tightness, shares, warm, soundness, kernels)}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
