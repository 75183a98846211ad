"""CPU time of `qsq history --csv --report`, as a whole process, over 1,000 and 10,000 runs.

    python benchmarks/history.py

The runs are copies of one simulated cycle that tuned the gate, which is the larger kind of file, each with a
time and RID of its own. They need a few gigabytes of temporary space. Needs Linux or macOS.
"""

import json
import logging
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py

from qsq_core.base import simulated_device_db
from qsq_core.data.record._schema import HEADER_KEY
from qsq_core.sim.host import Host


def add_copies(original: Path, results: Path, rids: range) -> None:
    for rid in rids:
        path = results / f"{rid // 100:03}" / f"{rid:09}-Recalibrate.h5"
        path.parent.mkdir(parents=True, exist_ok=True)
        with h5py.File(shutil.copy(original, path), "r+") as file:
            stored = file["datasets"][HEADER_KEY]
            header = json.loads(stored[()])
            stored[()] = json.dumps(header | {"rid": rid, "start_time": header["start_time"] + 900 * rid})


def cpu_time(results: Path, runs: int) -> float:
    table, report = results.with_name("history.csv"), results.with_name("report.html")
    command = [sys.executable, "-c", "from qsq_core.cli import main; main()", "history", results]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*command, "--csv", table, "--report", report], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert len(table.read_bytes().splitlines()) == runs + 1
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        folder, results = Path(name), Path(name, "results")
        lab = Host(simulated_device_db(seed=1, pi2_time=5.25e-6), folder)
        original = lab.run("Recalibrate", {"seed": 1}).check().path
        add_copies(original, results, range(1000))
        usual = cpu_time(results, 1000)
        print(f" 1,000 runs of {original.stat().st_size / 1e3:.0f} kB: {usual:.1f} s (target: 15 s or less)")
        add_copies(original, results, range(1000, 10_000))
        tenfold = cpu_time(results, 10_000)
        print(f"10,000 runs: {tenfold:.1f} s, {tenfold / usual:.1f} times as long (target: 10 times or less)")


if __name__ == "__main__":
    main()
