"""Time and memory of `qsq analyze` on the results file of several ions, as a whole process.

    python benchmarks/ions_analysis.py [IONS ...]

Each file has 22,000 simulated shots, with an error of 1e-3 per Clifford, in blocks as large as an experiment
takes them. Addressed ions take longer for a shot, so their blocks are smaller and more.
Times are CPU seconds.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from ion_runs import DepolarisedIons, run_of
from offline import made, measure
from sample_runs import write_hdf5

SHOTS, ERROR = 22_000, 1e-3


def write_ions(path: Path, ions: int, addressed: bool) -> None:
    write_hdf5(path, run_of(DepolarisedIons([ERROR] * ions, addressed), SHOTS))


def main(counts: list[int]) -> None:
    print("| Drive | Ions | Seconds | MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        for addressed in (False, True):
            for ions in counts:
                path = made(partial(write_ions, addressed=addressed), Path(name, "run.h5"), ions)
                cost = measure(Path(name), path, repeats=2)
                drive = "addressed" if addressed else "global"
                print(f"| {drive} | {ions} | {cost.seconds:.1f} | {cost.megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [8, 16, 32])
