"""Several simulated ions in one run of words: tightness, the crosstalk estimate, and soundness.

    python benchmarks/ions.py [beam|addressed|faults|soundness ...]

Everything goes through the real planner and analysis, at 99 % confidence. Addressed ions are played letter by
letter. Under a global drive, each outcome is drawn from its exact chance over all words of its length.
"""

import sys
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gate_sets import WordIon, depolarised
from several_ions import AddressedIons, GlobalIons, under_a_beam
from statements import ADVERSARIES

from qsq_core import run_words

# The planner was tuned on seeds below this.
FIRST_SEED = 1000
without_advice = patch("qsq_core.theory.gate_set._analysis.explain", lambda found, *_: found)


def runs(make, shots, count):
    """Give the certificates, and certified ÷ true with a row for each run."""
    ions = [make(seed) for seed in range(FIRST_SEED, FIRST_SEED + count)]
    found = [each.certify(shots) for each in ions]
    errors = [[1 - (own.fidelity_lower_bound or 0) for own in certificate.ions] for certificate in found]
    return found, np.divide(errors, [each.truths for each in ions])


def shares(found):
    return dict(Counter(own.robust and own.robust.trimmed_share for each in found for own in each.ions))


@without_advice
def beam():
    for count, aim, repeats in ((5, 1.65, 30), (32, 1.7, 10)):
        found, ratios = runs(lambda seed, count=count: under_a_beam(count, seed), 10_000, repeats)
        print(
            f"{count} ions, uneven beam: median {np.median(ratios):.2f} (aim {aim}), shares {shares(found)}"
        )
    for count, repeats in ((5, 30), (32, 10)):
        found, ratios = runs(lambda seed, count=count: under_a_beam(count, seed, worse=8), 22_000, repeats)
        poor, others = np.median(ratios[:, count // 2]), np.median(np.delete(ratios, count // 2, 1))
        print(
            f"{count} ions, one 8 times worse: it {poor:.2f} (aim 2.2), others {others:.2f} (1.6)",
            shares(found),
        )


def addressed():
    for count in (3, 5):
        found, ratios = runs(lambda seed, count=count: AddressedIons(count, seed), 10_000, 20)
        print(f"{count} addressed ions: median {np.median(ratios):.2f} (aim 1.85), shares {shares(found)}")
        found = runs(lambda seed, count=count: AddressedIons(count, seed), 22_000, 20)[0]
        matrices = np.array([each.crosstalk.shares for each in found], float)
        apart = np.abs(np.subtract.outer(range(count), range(count)))
        real, absent = matrices[:, apart == 1], matrices[:, apart > 1]
        print(
            f"  22,000 shots find {np.count_nonzero(real)} of {real.size} couplings of 2 %, at "
            f"{100 * real[real > 0].mean():.2f} ± {100 * real[real > 0].std():.2f} %, and invent "
            f"{np.count_nonzero(absent)} of {absent.size}"
        )


def faults():
    found, ratios = runs(lambda seed: AddressedIons(3, seed, areas={1: -1}), 10_000, 20)
    bounds = sum(each.ions[1].fidelity_lower_bound is not None for each in found)
    print(
        f"A dead addressed ion: {bounds} bounds in {len(found)} runs; others {np.median(ratios[:, ::2]):.2f}"
    )
    for copied in (1, 0.3, 0):
        flagged = 0
        for seed in range(FIRST_SEED, FIRST_SEED + 40):
            ions, rng = under_a_beam(3, seed).ions, np.random.default_rng(seed)

            def play(words, ions=ions, rng=rng, copied=copied):
                outcomes = np.transpose([ion.play(words) for ion in ions])
                outcomes[:, 2] = np.where(rng.random(len(words)) < copied, outcomes[:, 1], outcomes[:, 2])
                return outcomes

            found = run_words(play, shots=10_000, ions=3, target_fidelity=0.997)
            flagged += any(caveat.code == "stolen_light" for caveat in found.caveats)
        print(f"A detector that copies in {copied:.0%} of shots is flagged in {flagged} of 40 runs")


@without_advice
def soundness():
    """Ions that come as close to the bound as any can, with no allowance for crosstalk to hide behind."""
    kinds = [ADVERSARIES[name][0] for name in ("saturating", "drifting", "jumping", "reacting to the score")]
    makers = {
        "4 steady ions": lambda seed: GlobalIons(
            [WordIon(depolarised("steady", "cliffords"), 4 * seed + k) for k in range(4)]
        ),
        "4 drifting and adversarial ions": lambda seed: GlobalIons(
            [make(4 * seed + k) for k, make in enumerate(kinds)]
        ),
        "3 addressed ions": lambda seed: AddressedIons(3, seed),
    }
    for (name, make), count in zip(makers.items(), (400, 400, 200), strict=True):
        bounds = too_high = 0
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            ions = make(seed)
            found = ions.certify(10_000, trimmed_share=0.25, readout_crosstalk=0)
            bounds += all(own.robust for own in found.ions)
            too_high += ions.too_high(found)
        print(
            f"{name}: {count} runs, {bounds} with a bound for each, {too_high} with any too high", flush=True
        )


if __name__ == "__main__":
    print("Simulated")
    parts = {part.__name__: part for part in (beam, addressed, faults, soundness)}
    for name in sys.argv[1:] or parts:
        parts[name]()
