"""The words method on simulated gate sets: tightness, soundness, and the cost of `run_words` itself.

    python benchmarks/gate_set.py [tightness|noisy|played|target|soundness|cost ...]

All parts go through the real planner and analysis, with the pilot and the germs counted among the shots. To
be quick, all but `played` and `cost` draw each outcome from its exact chance over all words of its length,
and skip the advice's fits, which no bound uses. The truth is a letter's mean infidelity in each shot's best
basis.
"""

import resource
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gate_sets import WordIon, ordinary_sets, word_ion
from statements import ADVERSARIES, too_high

from qsq_core import run_words
from qsq_core.theory.words import ALPHABETS

# The planner was tuned on seeds below these.
SEEDS = range(1000, 1100)
without_advice = patch("qsq_core.theory.gate_set._analysis.explain", lambda found, *_: found)


def ordinary(error, loss):
    return f"{error:g}, loses {100 * loss:g} %", partial(WordIon, ordinary_sets(error, loss))


def named(name, alphabet="cliffords"):
    return f"{name}, {alphabet}", partial(word_ion, name, alphabet=alphabet)


# Each ion, with its trimmed share, its shots, and the median of certified ÷ true that it should reach.
ROWS = [
    (named("wandering"), 0.1, 10_000, 1.42),
    (named("wandering"), 0.1, 22_000, 1.3),
    (ordinary(4.4e-4, 0.03), 0.1, 10_000, 1.9),
    (ordinary(4.4e-4, 0.1), 0.25, 10_000, 1.9),
    (ordinary(2.2e-4, 0.002), 0.05, 10_000, 1.55),
    (ordinary(5e-3, 0.015), 0.1, 10_000, 1.7),
    (ordinary(5e-3, 0.08), 0.25, 10_000, 1.75),
    (ordinary(2e-2, 0.05), 0.25, 10_000, 1.95),
]


def row(ion, share, shots, aim=None, seeds=SEEDS, played=False):
    (name, make), ratios, shares = ion, [], Counter()
    for seed in seeds:
        ion = make(seed + shots)
        if played:
            found = run_words(ion.play, shots=shots, seed=seed, trimmed_share=share)
        else:
            found = ion.certify(shots, trimmed_share=share)
        ratios.append((1 - (found.fidelity_lower_bound or 0)) / ion.truth)
        shares[found.robust and found.robust.trimmed_share] += 1
    median = np.median(ratios)
    print(
        f"{name:32} share {share!s:5}{shots:7,} shots, true {ion.truth:.2e}: median {median:.2f} "
        f"(aim {aim}), {sum(ratios <= 1.6 * median)} of {len(seeds)} within 1.6 medians, "
        f"least {min(ratios):.2f}, {dict(shares)}",
        flush=True,
    )


@without_advice
def tightness():
    for arguments in ROWS:
        row(*arguments)


@without_advice
def noisy():
    """With the share left to the planner."""
    for name in ("wandering", "jittering", "static detuning 2 %", "detuning noise 2 %", "detuning noise 5 %"):
        row(named(name), None, 10_000, seeds=SEEDS[:40])
    row(ordinary(5e-3, 0.08), None, 10_000, seeds=SEEDS[:40])
    row(named("wandering", "pulses"), None, 4400, seeds=SEEDS[:40])


def played():
    for arguments in (ROWS[0], ROWS[6]):
        row(*arguments, SEEDS[:20], played=True)


@without_advice
def target():
    found = [word_ion("wandering", seed, "pulses").certify(10_000, target_fidelity=0.999) for seed in SEEDS]
    median, most = np.quantile([c.shots for c in found], [0.5, 0.9])
    reached = sum((c.fidelity_lower_bound or 0) >= 0.999 for c in found)
    print(f"99.9 % a pulse: {reached} of {len(found)} reached, median {median:.0f} shots, 90 % in {most:.0f}")


@without_advice
def soundness():
    """Every other run has a target that only luck can reach, and stops as soon as it does."""
    for confidence, runs in ((0.99, 560), (0.5, 30)):
        made, wrong = Counter(), Counter()
        for make, statements in ADVERSARIES.values():
            for seed in range(runs):
                ion = make(1000 + seed)
                found = ion.certify(
                    1500,
                    confidence=confidence,
                    trimmed_share=0.25,
                    target_fidelity=None if seed % 2 else 0.999,
                )
                verdicts = too_high(ion, found, statements)
                made.update(list(verdicts))
                wrong.update(verdicts)
        counts = ", ".join(f"{name} {wrong[name]} of {count:,}" for name, count in made.items())
        print(f"Too high in {runs * len(ADVERSARIES):,} runs at {confidence:.0%}: {counts}", flush=True)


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
    for part in sys.argv[1:] or ["cost", "tightness", "noisy", "played", "target", "soundness"]:
        {f.__name__: f for f in (tightness, noisy, played, target, soundness, cost)}[part]()
    print(f"{time.process_time():.0f} s of CPU")
