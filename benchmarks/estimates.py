"""Whether the error bars of `Certificate.estimates` are honest, and how long the fit takes.

    python benchmarks/estimates.py [RUNS]

Simulated runs of 4,400 shots. The true mean angle error and spread are those of the shots that were played.
An honest bar holds the truth within two standard errors in about 95 % of runs.
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from ions import IONS
from troubled_ions import WatchedIon

from qsq_core import run_shots
from qsq_core.theory.certify._estimates import estimate_gate


def main(runs):
    print(f"Simulated. Runs of {runs} within two standard errors")
    print(f"{'':20}{'angle':>8}{'spread':>8}{'decay':>8}{'readout':>8}{'fit, ms':>9}")
    for method in ("robust", "sharp"):
        for name in ("lab", "rotated", "wandering", "jittering"):
            deviations = []
            for seed in range(100, 100 + runs):
                ion = WatchedIon(seed, **IONS[name])
                found = run_shots(ion.play, shots=4400, seed=seed, method=method).estimates
                deviations.append(ion.deviations(found))
            start = time.process_time()
            estimate_gate(*ion.counts(), found.angle_error.value, 100)
            counts = "".join(f"{count:8}" for count in np.sum(np.abs(deviations) < 2.001, axis=0))
            print(f"{method:8}{name:12}{counts}{(time.process_time() - start) * 1e3:9.0f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
