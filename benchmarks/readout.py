"""How good SweepDetection's recommendation is, and what bad readout does to the certificate.

Every run goes through the kernels on the simulated core, with the experiment's default windows and budgets.
Run it as `python benchmarks/readout.py [--seeds N] [--only PART]`. The exit status is 1 at a missed target.
"""

import argparse
import logging
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.linalg import expm

from qsq_core.base import simulated_device_db
from qsq_core.data.analysis import sweep_result, window_certificates
from qsq_core.data.importers import analyze_file
from qsq_core.sim.host import Host

BRIGHT_RATES = (5e3, 12.2e3, 30e3, 80e3, 200e3)
CONTRAST = 130.8
LIFETIME = 1.2
# The bright rate, and how often per second the ion is pumped dark and pumped bright.
HYPERFINE_IONS = ((12.2e3, 143, 5), (60e3, 300, 20), (30e3, 30, 1))
FIRST_HYPERFINE_SEED = 1000


def run_sweep(seed, arguments=None, **ion):
    with tempfile.TemporaryDirectory() as folder:
        lab = Host(simulated_device_db(seed=seed, **ion), Path(folder))
        return analyze_file(lab.run("SweepDetection", {"seed": seed, **(arguments or {})}).check().path)


def summed_error(rate, window, threshold):
    """By quadrature over the time of decay, so that none of the package's formulas is used.

    The shelving error is left out: no setting changes it, and it would bring every ratio closer to 1.
    """
    nodes, weights = np.polynomial.legendre.leggauss(64)
    decay_time = window * (nodes + 1) / 2
    density = weights * window / 2 * np.exp(-decay_time / LIFETIME) / LIFETIME
    means = rate / CONTRAST * decay_time + rate * (window - decay_time)
    decayed = stats.poisson.sf(np.asarray(threshold)[..., None] - 1, means) @ density
    survived = np.exp(-window / LIFETIME) * stats.poisson.sf(threshold - 1, rate / CONTRAST * window)
    return decayed + survived + stats.poisson.cdf(threshold - 1, rate * window)


def recommendations(seeds):
    print("True summed error at the recommended setting, over the best possible")
    print("Target: at most 1.2 in 90 % of seeds, from at most 60,000 shots")
    print("bright rate  best possible  median  worst  within 1.2  most shots")
    met = True
    for rate in BRIGHT_RATES:
        windows = np.geomspace(3, 100, 500) / rate
        possible = min(summed_error(rate, window, np.arange(1, 20)).min() for window in windows)
        ratios, shots = [], 0
        for seed in range(seeds):
            ion = {"bright_rate": rate, "background_rate": rate / CONTRAST, "lifetime": LIFETIME}
            sweep = sweep_result(run_sweep(seed, **ion).run)
            best = sweep.recommendation
            ratios.append(summed_error(rate, best.window, best.threshold) / possible if best else np.inf)
            shots = max(shots, sweep.shots + sweep.lost)
        good = sum(ratio <= 1.2 for ratio in ratios)
        met &= good >= 0.9 * seeds and shots <= 60_000
        print(
            f"{rate / 1e3:7g} kHz  {possible * 100:11.4f} %  {np.median(ratios):6.3f}  {max(ratios):5.3f}  "
            f"{f'{good} of {seeds}':>10}  {shots:10,}",
            flush=True,
        )
    return met


def hyperfine_errors(rate, to_dark, to_bright, window, most=12):
    """The summed error at thresholds 1 to `most`, from the master equation of the state and the count."""
    jumps = np.array([[-to_bright - 1 / LIFETIME, to_dark], [to_bright + 1 / LIFETIME, -to_dark]])
    counting = np.kron(np.eye(most, k=-1) - np.eye(most), np.diag([rate / CONTRAST, rate]))
    reached = expm((np.kron(np.eye(most), jumps) + counting) * window)[:, :2]
    dark_below, bright_below = reached.reshape(most, 2, 2).sum(axis=1).cumsum(axis=0).T
    return 1 - dark_below + bright_below


def hyperfine(seeds):
    print("\nThe same for an ion that is pumped both ways. Target: at most 1.1 in 95 % of seeds")
    print("bright rate  to dark  to bright  best possible  median  worst  within 1.1  by counting")
    met = True
    for rate, to_dark, to_bright in HYPERFINE_IONS:
        truth = partial(hyperfine_errors, rate, to_dark, to_bright)
        possible = min(truth(window).min() for window in np.geomspace(1, 100, 500) / rate)
        ion = {"bright_rate": rate, "background_rate": rate / CONTRAST}
        ion |= {"dark_pumping_rate": to_dark, "bright_pumping_rate": to_bright}
        sweeps = [sweep_result(run_sweep(FIRST_HYPERFINE_SEED + seed, **ion).run) for seed in range(seeds)]
        ratios = [
            truth(best.window, best.threshold)[-1] / possible if (best := sweep.recommendation) else np.inf
            for sweep in sweeps
        ]
        good = sum(ratio <= 1.1 for ratio in ratios)
        met &= good >= 0.95 * seeds
        print(
            f"{rate / 1e3:7g} kHz  {to_dark:5g}/s  {to_bright:7g}/s  {possible * 100:11.3f} %  "
            f"{np.median(ratios):6.3f}  {max(ratios):5.3f}  {f'{good} of {seeds}':>10}  "
            f"{sum(sweep.misfit is not None for sweep in sweeps):11}",
            flush=True,
        )
    return met


def certificates(seeds):
    windows = {"ty": "ExplicitScan", "sequence": [0.5e-3, 1e-3]}
    results = [
        run_sweep(seed, {"windows": windows, "rule": "paper", "certify": True}) for seed in range(seeds)
    ]
    # A missing bound counts as a fidelity of 0.
    bounds = np.nan_to_num(
        np.array([[item.bounds for item in window_certificates(r)] for r in results], float)
    )
    short, long = bounds[..., 0], 1 - bounds[..., 1]
    drop, change = short[:, 1] - short[:, 0], long[:, 0] / long[:, 1] - 1
    print(f"\nFrom 1 ms to 0.5 ms with the paper's threshold rule: medians (and ranges) of {seeds} seeds")
    print(f"true infidelity           {1 - results[0].run.true_fidelity:.2e}")
    print(
        f"short-sequence bound      {np.median(short[:, 1]):.2%} to {np.median(short[:, 0]):.2%}: lower by "
        f"{100 * np.median(drop):.1f} points ({100 * drop.min():.1f} to {100 * drop.max():.1f}); "
        "target: several, taken as 3 or more"
    )
    print(
        f"long-sequence infidelity  {np.median(long[:, 1]):.2e} to {np.median(long[:, 0]):.2e}: changed by "
        f"{np.median(change):+.1%} ({change.min():+.1%} to {change.max():+.1%}); target: less than 30 %"
    )
    good = int(np.sum((drop >= 0.03) & (abs(change) < 0.3)))
    print(f"both targets met in {good} of {seeds} seeds")
    return good >= 0.9 * seeds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="seeds for each figure (default: %(default)s)")
    parts = {part.__name__: part for part in (recommendations, hyperfine, certificates)}
    parser.add_argument("--only", choices=parts, help="measure one part")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    met = [part(options.seeds) for name, part in parts.items() if options.only in (None, name)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
