"""Simulated 8-hour nights with drift, wander, ion losses, underflows and a spell with no Raman light.

    python benchmarks/night.py [NIGHTS [FIRST SEED]]

These are the nights of `qsq simulate night --seed N`, with its defaults. Each takes a few minutes of CPU.
"Within" is the share of the night in which the true fidelity meets the target; the dark spell takes 5 %.
"Worst loss" is the most that a commit lowered the true fidelity. The wander alone can account for 6e-6.
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

from qsq_core import analyze
from qsq_core.data.record import Cycle
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration import tuned_values
from qsq_core.sim.host import DEFAULT_DRIFT, play_night, troubled_lab

DURATION = 8 * 3600
COLUMNS = (
    "seed",
    "within, loop",
    "within, no loop",
    "cycles",
    "failed",
    "commits",
    "uncertified",
    "worst loss",
    "lost shots",
    "underflows",
    "recovered",
)


def uncertified_changes(cycles: list[Cycle], folder: Path) -> int:
    """Changes of the settings whose file, analysed afresh, does not certify the gate at any share."""
    before = [tuned_values(Settings()), *(cycle.values for cycle in cycles)]
    changed = [cycle for cycle, values in zip(cycles, before, strict=False) if cycle.values != values]
    found = [analyze(folder / f"{cycle.rid:09}-Recalibrate.h5") for cycle in changed]
    return sum(item.status != "certified" and not item.wider_bound for item in found)


def one_night(seed: int) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as folder:
        lab = troubled_lab(Path(folder), time.time() - DURATION, DURATION, DEFAULT_DRIFT, seed)
        night = play_night(lab, DURATION, {"seed": seed})
        cycles = night.history.cycles
        uncertified = uncertified_changes(cycles, Path(folder))
    failed = [index for index, cycle in enumerate(cycles) if cycle.outcome == "failed"]
    recovered = any(cycle.kind.in_spec for cycle in cycles[max(failed, default=0) :])
    return (
        seed,
        f"{night.with_loop * 100:.1f} %",
        f"{night.without_loop * 100:.1f} %",
        len(cycles),
        len(failed),
        len(night.gains),
        uncertified,
        f"{max([0, *(-gain for gain in night.gains)]):.0e}",
        night.lost_shots,
        night.underflows,
        "yes" if recovered else "no",
    )


def main(nights: int = 5, first: int = 1) -> None:
    logging.disable(logging.WARNING)
    print("  ".join(COLUMNS))
    for seed in range(first, first + nights):
        cells = zip(one_night(seed), COLUMNS, strict=True)
        print("  ".join(str(cell).rjust(len(column)) for cell, column in cells), flush=True)
    print("Targets: 90 % of each night within, nothing uncertified, no loss beyond the wander, recovered.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
