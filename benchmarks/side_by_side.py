"""Every way to limit the infidelity, on the same gates and shots, at 99 %. All simulated.

    python benchmarks/side_by_side.py [SEEDS]

Each figure is the median limit ÷ the true infidelity. The planners see counts only. A warm run's `previous`
is a 4,400-shot run by the same method. The cells that have a target get SEEDS runs (200), the rest fewer.
It also draws docs/images/shots.png. Times are CPU times.
"""

import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from cliffords import RandomisedBenchmarking
from gate_sets import GateSets, WordIon, pulses
from gates import REFERENCE, player, random_gate
from ions import IONS, Ion, robust_bound

from qsq_core import CountRecord, run_shots
from qsq_core.report.layout import BLUE, GREEN, GREY, ORANGE, PURPLE
from qsq_core.theory.certify import deduce, paper_findings
from qsq_core.theory.counts import Budget, Options, Tally, claimed_box, claimed_combs, finished_rounds
from qsq_core.theory.planning import next_round, prior_of
from qsq_core.theory.studies import REFERENCE_GATES, recipe_lengths

BUDGETS = (500, 1000, 2200, 22_000)
Z = -ndtri(0.01)
# For lab, dim, dephased, rotated and record.
TARGETS = {
    ("sharp, cold", 2200): (1.40, 1.8, 1.30, 1.68, 1.25),
    ("sharp, cold", 22_000): (1.11, 1.20, 1.10, 1.16, 1.06),
    ("sharp, warm", 1000): (1.39, 1.8, 1.42, 2.5, 1.59),
    ("sharp, warm", 500): (1.66, None, 1.72, None, 1.97),
}
EARLIER_RUNS = {"sharp": 40, "robust": 10}
planning_steps = []


def gate(name, seed):
    return REFERENCE.get(name) or random_gate(np.random.default_rng(seed))


@cache
def earlier(name, method, seed):
    play = player(gate(name, seed), np.random.default_rng([seed, 1]))
    return run_shots(play, shots=4400, seed=seed, method=method)


def sharp(name, shots, seed, warm=False, odd_lengths=True):
    """The planner and the bound, without the checks and the fit that explains the result."""
    model, rng, options = gate(name, seed), np.random.default_rng([seed, shots]), Options()
    prior = prior_of(earlier(name, "sharp", seed % EARLIER_RUNS["sharp"])) if warm else None
    rounds, records = [], []
    while True:
        started = time.process_time()
        planned = next_round(options, Budget(shots=shots), rounds, records, prior, odd_lengths)
        planning_steps.append(time.process_time() - started)
        if planned is None:
            finished = finished_rounds(rounds, records)
            return 1 - deduce(claimed_box(finished, 0.01), options, claimed_combs(finished, 0.01)).fidelity
        wrong = model.sample(planned.shots, rng)
        records += [CountRecord(n, planned.shots[n], wrong[n], round=len(rounds)) for n in wrong]
        rounds.append(planned)


def robust(name, shots, seed, warm=False):
    previous = earlier(name, "robust", seed % EARLIER_RUNS["robust"]) if warm else None
    found = robust_bound(Ion(seed, **IONS[name]), shots, seed, previous)
    return 1 - found.fidelity_lower_bound if found else np.inf


def words(name, shots, seed):
    """The gate at four phases, which all have its infidelity. Preparation errors are left out."""
    noise = REFERENCE_GATES[name]
    sets = GateSets([pulses(noise["s"], noise["over_rotation"])], "pulses", noise["p01"], noise["p10"])
    return 1 - (WordIon(sets, seed + shots).certify(shots).fidelity_lower_bound or -np.inf)


def recipe(name, shots, seed):
    """j = 25 and ℓ = 250, with equal shots at its eleven lengths. It is granted the phase branch."""
    options = Options(method="paper")
    each = shots // len(lengths := recipe_lengths(options))
    wrong = REFERENCE[name].sample(dict.fromkeys(lengths, each), np.random.default_rng(seed))
    long = paper_findings({n: Tally(each, count) for n, count in wrong.items()}, options).long
    return 1 - long.fidelity.bound if long.fidelity and long.fidelity.bound else np.inf


def fisher_limit(name, shots, _):
    """Cramér–Rao for ln γ in C·exp(−γn), with C unknown: the best split between n = 0 and the best n."""
    model, decay = REFERENCE[name], np.linspace(0.1, 3, 300)
    contrast = 1 - model.epsilon(0)
    noise = (np.sqrt(contrast**-2 - 1) + np.sqrt(np.exp(2 * decay) / contrast**2 - 1)) / decay
    return (1 - model.fidelity) * np.exp(Z * noise.min() / np.sqrt(shots))


@cache
def cliffords(name):
    return RandomisedBenchmarking(REFERENCE[name])


# Each method's limit on the infidelity, and the share of SEEDS that it gets where it has no target.
METHODS = {
    "Fisher limit": (fisher_limit, 0),
    "randomised benchmarking": (lambda name, shots, seed: cliffords(name).limit(shots, seed, Z), 1),
    "paper's recipe": (recipe, 0.2),
    "sharp, cold": (sharp, 0.2),
    "sharp, warm": (lambda *cell: sharp(*cell, warm=True), 0.2),
    "robust, cold": (robust, 0.1),
    "robust, warm": (lambda *cell: robust(*cell, warm=True), 0.1),
    "words, cold": (words, 0.2),
}
# The picture's curves.
CURVES = {
    "words, cold": ("words: the four pulses, allows for drift", "o-", GREEN),
    "robust, cold": ("robust: one gate, allows for drift", "o-", ORANGE),
    "sharp, cold": ("sharp: one steady gate", "o-", BLUE),
    "paper's recipe": ("paper: one steady gate", "s", PURPLE),
    "randomised benchmarking": ("randomised benchmarking: no guarantee", "o--", GREY),
}


def ratios(limit, name, shots, seeds):
    return [limit(name, shots, seed) / (1 - gate(name, seed).fidelity) for seed in range(max(1, int(seeds)))]


def row(method, name, seeds):
    """The median at each budget. A target is printed in brackets."""
    limit, share = METHODS[method]
    medians, cells = [], []
    for shots in BUDGETS:
        targets = dict(zip(REFERENCE, TARGETS.get((method, shots), ()), strict=False))
        found = ratios(limit, name, shots, seeds if targets else share * seeds)
        medians.append(float(np.median(found)))
        cells.append(f"{medians[-1]:.3f}")
        if targets:
            cells[-1] += f" [{targets[name] or ''}] 90th {np.quantile(found, 0.9):.2f}"
    print(f"{name:9}{method:25}", " / ".join(cells), flush=True)
    return medians


def other_cases(seeds):
    for name in REFERENCE:
        found = ratios(lambda *cell: sharp(*cell, odd_lengths=False), name, 22_000, seeds / 2)
        print(f"{name:9}sharp, cold, even lengths, 22,000 shots: {np.median(found):.3f}", flush=True)
    for shots in (2200, 22_000):
        median, worse = np.quantile(ratios(sharp, "random", shots, seeds / 2), [0.5, 0.9])
        print(f"random channels, sharp, cold, {shots:,} shots: {median:.2f}, 90th {worse:.2f}", flush=True)
    median, longest = np.quantile(planning_steps, [0.5, 1])
    print(f"Sharp planning steps: median {median:.3f} s, longest {longest:.3f} s (target 0.2 s)")


def draw(medians, path):
    """`medians` has the `lab` gate's row for each method."""
    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    for method, (label, style, colour) in CURVES.items():
        axes.plot(BUDGETS, medians[method], style, color=colour, markersize=4, linewidth=1.5, label=label)
    axes.set(xscale="log", yscale="log", ylim=(1, 9), xlabel="shots", ylabel="certified ÷ true infidelity")
    axes.set_xticks(BUDGETS, [f"{shots:,}" for shots in BUDGETS])
    axes.set_yticks(ticks := [1, 1.25, 1.5, 2, 3, 5, 8], map(str, ticks))
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    axes.set_title("Simulated: a steady gate of infidelity 4e-4, 99 % confidence, medians", fontsize=10)
    axes.legend(loc="upper right", fontsize=9, framealpha=1, edgecolor="none", handlelength=3)
    figure.savefig(path, dpi=100)


def main(seeds):
    print(f"Simulated, at {' / '.join(f'{shots:,}' for shots in BUDGETS)} shots")
    table = {name: {method: row(method, name, seeds) for method in METHODS} for name in REFERENCE}
    other_cases(seeds)
    draw(table["lab"], Path(__file__).parents[1] / "docs/images/shots.png")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
