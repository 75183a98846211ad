"""The leakage check's power and false alarms, and how far too high a bound can be where nothing is flagged.

    python benchmarks/leakage.py [power | alarms | words | unseen] [RUNS]

The ions are simulated in closed form, and the confidence is 99 %.

- power: 4,400 shots. What leaks reads as outcome 1 in half of the runs, and as 0 in the others.
- alarms: steady random channels at 1,000, 4,400 and 22,000 shots, and robust runs of ions that drift.
- words: 22,000 shots of Cliffords. Leakage of 2e-4 a pulse, and then false alarms: on the ions of
  gate_sets.py, and on gates that damp or are far off, played pulse by pulse.
- unseen: 22,000 shots of a gate with 2e-4 of dephasing and one more trouble. For runs that end "certified"
  it gives certified ÷ true mean infidelity, which is below 1 where the bound is too high. Words use
  the four pulses, so that every method speaks of a pulse.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gate_sets import IONS as WORD_IONS, word_ion
from gates import aliased_gate, damped_gate, random_gate, tilted_gate
from ions import IONS, Ion
from troubled_gate_sets import LeakingWordIon, PulseByPulse
from troubled_ions import (
    BadShotIon,
    DetunedIon,
    DriftingReadoutIon,
    FirstPulseIon,
    LeakingIon,
    RipplingIon,
    WorseningIon,
    player,
)

from qsq_core import run_shots, run_words
from qsq_core.theory.counts import Budget, Options
from qsq_core.theory.gate_set._decay import Decay
from qsq_core.theory.methods import plan
from qsq_core.theory.methods._any_platform import follow_plan
from qsq_core.theory.planning import Batch

METHODS = ("robust", "sharp")
QUIET = {"s": 0.0006, "p01": 0.0025, "p10": 0.008}
DRIFTING = {
    "wandering": partial(Ion, **IONS["wandering"]),
    "wandering 3 × as far, 10 × as fast": partial(Ion, **QUIET, wander=0.0042, memory=150),
    "jittering": partial(Ion, **IONS["jittering"]),
    "readout that drifts by 5 %": partial(DriftingReadoutIon, swing=0.05, **IONS["wandering"]),
}
TROUBLES = {
    "none": partial(LeakingIon, leakage=0),
    "leakage of 5e-5 a gate": partial(LeakingIon, leakage=5e-5),
    "leakage of 2e-4 a gate": partial(LeakingIon, leakage=2e-4),
    "leakage of 1e-3 that reads as 0 or 1 alike": partial(LeakingIon, leakage=1e-3, reads=0.5),
    "detuning of 2 % of the Rabi frequency": partial(DetunedIon, detuning=0.02),
    "detuning of 5 % of the Rabi frequency": partial(DetunedIon, detuning=0.05),
    "error doubles over 500 gates": partial(WorseningIon, gates=500),
    "error doubles over 5,000 gates": partial(WorseningIon, gates=5000),
    "2 % of shots are 50 × worse": partial(BadShotIon, share=0.02, factor=50),
    "first pulse has 10 % too much area": partial(FirstPulseIon, first=0.1),
    "area ripples by 7 % at 30 kHz": partial(RipplingIon, ripple=0.07),
}


def flagged(play, shots, seed, method):
    return "leakage" in [
        caveat.code for caveat in run_shots(play, shots=shots, seed=seed, method=method).caveats
    ]


def power(runs=100):
    print(f"\nFlagged, of {runs} runs (target: 90 % at 1e-3)")
    for name, leakage in (("lab", 1e-3), ("wandering", 1e-3), ("lab", 2e-4), ("dim", 1e-3)):
        for method in METHODS:
            ions = {
                seed: LeakingIon(seed, leakage, seed % 2, **IONS[name]) for seed in range(100, 100 + runs)
            }
            count = sum(flagged(ion.play, 4400, seed, method) for seed, ion in ions.items())
            print(f"{name:10}{leakage:8.0e}  {method:8}{count:5}", flush=True)


def alarms(runs=500):
    print("\nFalse alarms (target: under 1 %)")
    families = (random_gate, tilted_gate, random_gate, damped_gate, aliased_gate)
    for method in METHODS:
        count = 0
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            play = player(families[seed % len(families)](rng), rng)
            count += flagged(play, (1000, 4400, 4400, 22_000)[seed % 4], seed, method)
        print(f"{'random channels':36}{method:8}{count:3} of {runs}", flush=True)
    for name, make in DRIFTING.items():
        count = sum(flagged(make(seed).play, 4400, seed, "robust") for seed in range(runs // 10))
        print(f"{name:36}{'robust':8}{count:3} of {runs // 10}", flush=True)


def words(runs=100):
    def count_flagged(ions):
        """Runs the check alone. Planning takes most of a run's time, so 20 runs share each plan."""
        count = 0
        for index, ion in enumerate(ions):
            if index % 20 == 0:
                planned = follow_plan(ion.take, plan(Options(method="words"), Budget(shots=22_000)))[1]
            batches = [Batch({b.circuit: len(b.ones)}) for b in planned if b.last_states is not None]
            count += Decay([block for batch in batches for block in ion.take(batch)]).leakage()[0].rejected
        return count

    print(f"\nWords flagged, of {runs} runs (target: 90 %)")
    for name in ("wandering", "dephasing", "readout error 5 %"):
        sets, memory = word_ion(name, 0).sets, WORD_IONS[name][1]
        ions = (LeakingWordIon(sets, seed, 2e-4, seed % 2, memory) for seed in range(2000, 2000 + runs))
        print(f"{name:36}{count_flagged(ions):5}", flush=True)
    print("\nFalse alarms of words (target: at most 0.5 %)")
    for index, name in enumerate(WORD_IONS, 11):
        count = count_flagged(word_ion(name, 10_000 * index + seed) for seed in range(2 * runs))
        print(f"{name:36}{count:5} of {2 * runs}", flush=True)
    for trouble in ({"damping": 0.02}, {"area": 0.15, "detuning": 0.1}):
        ions = {seed: PulseByPulse(seed, **QUIET, **trouble) for seed in range(2000, 2000 + runs // 5)}
        checks = [run_words(ion.play, shots=22_000, seed=seed).checks[0] for seed, ion in ions.items()]
        count, mean = sum(check.rejected for check in checks), np.mean([check.statistic for check in checks])
        print(f"{trouble!s:36}{count:5} of {len(ions)}, mean χ² {mean:.2f}", flush=True)


def unseen(runs=10, methods=(*METHODS, "words")):
    print(f"\nCertified runs of {runs}, and their certified ÷ true infidelity: median and least")
    for name, make in TROUBLES.items():
        for method in methods:
            ratios = []
            for seed in range(runs):
                ion = make(seed, **QUIET)
                if method == "words":
                    play = PulseByPulse(seed, **QUIET, **make.keywords).play
                    result = run_words(play, shots=22_000, seed=seed, alphabet="pulses")
                else:
                    result = run_shots(ion.play, shots=22_000, seed=seed, method=method)
                if result.status == "certified":
                    ratios.append((1 - result.fidelity_lower_bound) / ion.truth)
            figures = f"{np.median(ratios):7.2f}{min(ratios):7.2f}" if ratios else ""
            print(f"{name:45}{method:8}{len(ratios):4}{figures}", flush=True)


if __name__ == "__main__":
    print("Simulated")
    for part in (power, alarms, words, unseen):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(*map(int, sys.argv[2:]))
