"""How often a run on the simulated ion is flagged for drift, and whether an unflagged bound still holds.

    python benchmarks/drift.py [SEEDS]

Each run is CertifyGate with method=sharp, through the kernels. It takes about half a simulated minute.
Under drift the true fidelity is the mean over the trains that were played.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from simlab import make_lab

from qsq_core import analyze

# Relative rms change of the Rabi frequency, and its time scale in seconds.
DRIFTS = ((0.0, 3600), (0.005, 3600), (0.005, 100), (0.005, 10), (0.01, 3))


def certificate(size, timescale, seed):
    with tempfile.TemporaryDirectory() as folder:
        lab = make_lab(folder, seed=seed, rabi_drift=size, drift_time=timescale)
        return analyze(lab.run("CertifyGate", {"seed": seed, "method": "sharp"}).check().path)


def main(seeds):
    print(f"Simulated, {seeds} seeds")
    print(f"{'rabi_drift':>10}{'drift_time':>12}{'drift':>7}{'drift or model':>16}{'certified too high':>20}")
    for size, timescale in DRIFTS:
        results = [certificate(size, timescale, seed) for seed in range(seeds)]
        codes = [{caveat.code for caveat in result.caveats} for result in results]
        drift, either = (sum(bool(c & wanted) for c in codes) for wanted in ({"drift"}, {"drift", "model"}))
        wrong = sum(
            result.status == "certified" and result.fidelity_lower_bound > result.simulation.true_fidelity
            for result in results
        )
        print(f"{size:10}{timescale:12}{drift:7}{either:16}{wrong:20}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
