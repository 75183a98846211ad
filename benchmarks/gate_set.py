"""The words method on simulated gate sets: tightness, soundness, and the cost of `run_words` itself.

    python benchmarks/gate_set.py [tightness|played|target|soundness|cost ...]

All parts go through the real planner and analysis, with the pilot and the germs counted among the shots. To
be quick, `tightness`, `target` and `soundness` draw each outcome from its exact chance over all words of its
length, and skip the advice's fits, which no bound uses. `played` confirms that on whole runs of `run_words`,
in which every pulse is simulated.
The truth is a letter's mean infidelity in each shot's best common basis.
"""

import resource
import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gate_sets import IONS, TROUBLED, word_ion

from qsq_core import run_words
from qsq_core.theory.words import ALPHABETS

# The planner was tuned on seeds below these.
SEEDS = range(1000, 1100)
# The medians to reach at 10,000 and 22,000 shots.
TARGETS = (
    dict.fromkeys(["wandering", "jittering", "phase error 20 mrad"], (1.55, 1.40))
    | dict.fromkeys(["static detuning 2 %", "detuning noise 2 %", "detuning noise 5 %"], (1.75, 1.65))
    | {"readout error 5 %": (2.5, 2.4)}
)
without_advice = patch("qsq_core.theory.gate_set._analysis.explain", lambda found, *_: found)


def row(name, shots, target, seeds=SEEDS, alphabet="cliffords", played=False, warm=False):
    share, ratios, shares = 0.25 if IONS[name][2] == (0.05, 0.05) else None, [], []
    for seed in seeds:
        ion = word_ion(name, seed + shots, alphabet)
        if played:
            found = run_words(ion.play, shots=shots, seed=seed, alphabet=alphabet, trimmed_share=share)
        else:
            previous = word_ion(name, seed, alphabet).certify(shots) if warm else None
            found = ion.certify(shots, previous, trimmed_share=share)
        ratios.append((1 - (found.fidelity_lower_bound or 0)) / ion.truth)
        shares.append(found.robust and found.robust.trimmed_share)
    median, top = np.quantile(ratios, [0.5, 0.99])
    print(
        f"{name:22}{alphabet:10}{'warm' if warm else '':5}{shots:7,} shots, true {ion.truth:.2e}: median "
        f"{median:.2f} (target {target}), 99th percentile {top / median:.2f} medians (1.6), "
        f"least {min(ratios):.2f}, at 10 %: {shares.count(0.1)} of {len(seeds)}",
        flush=True,
    )


@without_advice
def tightness():
    for name, targets in TARGETS.items():
        for shots, target in zip((10_000, 22_000), targets, strict=True):
            row(name, shots, target)
    row("wandering", 4400, 1.85, alphabet="pulses")
    row("wandering", 4400, None, alphabet="pulses", warm=True)


def played():
    for name in ("wandering", "static detuning 2 %", "readout error 5 %"):
        row(name, 10_000, TARGETS[name][0], SEEDS[:30], played=True)


@without_advice
def target():
    found = [word_ion("wandering", seed, "pulses").certify(10_000, target_fidelity=0.999) for seed in SEEDS]
    median, most = np.quantile([c.shots for c in found], [0.5, 0.9])
    reached = sum((c.fidelity_lower_bound or 0) >= 0.999 for c in found)
    print(
        f"99.9 % a pulse: {reached} reached, median {median:.0f} shots (target 500), 90 % within {most:.0f}"
    )


@without_advice
def soundness():
    """A quarter of the runs have a target that only luck can reach, and stop as soon as they do."""
    for confidence, runs in ((0.99, 834), (0.5, 60)):
        for name, make in TROUBLED.items():
            bounded = too_high = 0
            for seed in range(runs):
                ion = make(1000 + seed)
                found = ion.certify(
                    1500, confidence=confidence, target_fidelity=None if seed % 4 else 0.99951
                )
                if found.fidelity_lower_bound:
                    bounded += 1
                    too_high += 1 - found.fidelity_lower_bound < ion.trimmed_truth(found)
            print(
                f"{name:24} at {confidence:.0%}: {runs} runs, {bounded} bounds, {too_high} too high",
                flush=True,
            )


def depolarised_run(shots, infidelity):
    """`run_words` on a qubit whose Cliffords only depolarise. Gives its CPU time outside `play`."""
    rng, in_play, turns = np.random.default_rng(0), 0.0, ALPHABETS["pulses"].moves

    def play(words):
        nonlocal in_play
        start, outcomes = time.process_time(), []
        for word in words:
            state = 4
            for pulse in word:
                state = turns[pulse][state]
            z = {4: 1, 5: -1}.get(state, 0) * 0.99 * (1 - 2 * infidelity * 24 / 52) ** len(word)
            outcomes.append(int(rng.random() < (1 - z) / 2))
        in_play += time.process_time() - start
        return outcomes

    start = time.process_time()
    found = run_words(play, shots=shots, seed=0)
    print(found)
    return time.process_time() - start - in_play


def cost():
    print(f"22,000 shots at 4.4e-4: {depolarised_run(22_000, 4.4e-4):.2f} s of its own (target 2)")
    seconds, memory = depolarised_run(4000, 1e-6), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"4,000 shots at 1e-6: {seconds:.0f} s, and {memory:.0f} MB at the process's peak (target 500)")


if __name__ == "__main__":
    print("Simulated")
    for part in sys.argv[1:] or ["cost", "tightness", "played", "target", "soundness"]:
        {f.__name__: f for f in (tightness, played, target, soundness, cost)}[part]()
    print(f"{time.process_time():.0f} s of CPU")
