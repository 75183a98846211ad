"""How often the words method names the right cause, and how often its error bars cover the truth.

    python benchmarks/advice.py [causes | bars] [RUNS [SHOTS [FIRST_SEED]]]

The gate sets are exact channels with 2e-4 of dephasing a pulse, and each has one more fault. A pulse takes
5 µs in a slot of 6.5 µs, and the alphabet is the Cliffords.

- causes: the runs that name the fault; those that also give its sign, and its size within 25 %; those that
  name a cause that is not there; and how many of all signed figures lie within two errors of the truth.
- bars: the runs whose error of a letter lies within one and two errors of the decay that randomised
  benchmarking measures, the median relative error, and the median estimate ÷ true mean infidelity.
"""

import math
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from gate_sets import IONS, GateSets, word_ion
from troubled_gate_sets import FailingIon, TimedIon, decay_error, faulty, noisy_sets, steady_sets

FIGURES = {"area": "area_error", "detuning": "detuning", "phase": "phase_error"}
# The causes that are due, and the fault.
STEADY = {
    "dephasing alone": (["decoherence"], {}),
    "area +1 %": (["area"], {"area": 0.01}),
    "area −3 %": (["area"], {"area": -0.03}),
    "detuning +500 Hz": (["detuning"], {"detuning": 0.01}),
    "detuning −3 kHz": (["detuning"], {"detuning": -0.06}),
    "detuning +10 kHz, angle retuned": (["detuning"], {"detuning": 0.2, "area": -0.026}),
    "detuning −30 kHz": (["detuning"], {"detuning": -0.6}),
    "phase +30 mrad": (["phase"], {"phase": 0.03}),
    "Y = X": (["phase"], {"phase": -math.pi / 2}),
    "all three": (list(FIGURES), {"area": 0.02, "detuning": -0.02, "phase": -0.05}),
    "readout 5 %": (["readout"], {"readout": (0.05, 0.05)}),
}


def cases():
    for label, (due, fault) in STEADY.items():
        yield label, due, fault, TimedIon, steady_sets(**fault)
    yield "area noise 2 %", ["decoherence"], {}, TimedIon, noisy_sets("area", 0.02)
    yield "detuning noise 1 kHz", ["decoherence"], {}, TimedIon, noisy_sets("detuning", 0.02)
    yield (
        "a fifth of shots fail",
        ["failed_shots"],
        {},
        FailingIon,
        GateSets([faulty(), faulty(depolarising=0.6)]),
    )


def causes(runs=50, shots=10_000, first=1000):
    print(
        f"\nOf {runs} runs of {shots:,} shots: named, sign, size, false cause; within two errors; germ shots"
    )
    for label, due, fault, kind, sets in cases():
        counts, covered, spent = np.zeros(4, int), [], []
        for seed in range(first, first + runs):
            ion = kind(sets, seed)
            found = ion.certify(shots).gate_set.estimates
            named = {cause.name for cause in found.causes}
            signed = {name: found[key] for name, key in FIGURES.items() if found[key]}
            ratios = np.array([signed[name].value / fault[name] for name in named & set(due) & set(signed)])
            right = named >= set(due)
            false = named - {*due, *fault, "decoherence"}
            counts += [right, right and all(ratios > 0), right and all(abs(ratios - 1) < 0.25), bool(false)]
            covered += [abs(x.value - fault.get(name, 0)) < 2 * x.error for name, x in signed.items()]
            spent.append(sum(len(block.ones) for block in ion.played if block.last_states is None))
        cells = "".join(f"{count:5}" for count in counts)
        print(f"{label:34}{cells}{sum(covered):5}/{len(covered):<4}{np.median(spent):6.0f}", flush=True)


def bars(runs=50, shots=10_000, first=1000):
    print(
        f"\nOf {runs} runs of {shots:,} shots: within one error, within two; relative error; estimate ÷ truth"
    )
    for alphabet in ("cliffords", "pulses"):
        for name in IONS:
            rows = []
            for seed in range(first, first + runs):
                ion = word_ion(name, seed, alphabet)
                value, error = ion.certify(shots).gate_set.estimates.error_per_letter.values()
                rows.append([abs(value - decay_error(ion)) / error, error / value, value / ion.truth])
            pulls, widths, ratios = np.transpose(rows)
            cells = f"{sum(pulls < 1):5}{sum(pulls < 2):5}{100 * np.median(widths):5.0f} %"
            print(f"{alphabet:11}{name:24}{cells}{np.median(ratios):7.2f}", flush=True)


if __name__ == "__main__":
    print("Simulated")
    for part in (causes, bars):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(*map(int, sys.argv[2:]))
