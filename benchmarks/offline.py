"""Time and memory of `qsq analyze`, each as a whole process, on simulated files and on real ones.

    python benchmarks/offline.py [MAINZ_FILE.jsonl [GST_FILE.txt]]
    python benchmarks/offline.py --doubts [TRIALS]    # how often copies and zeros are found, or imagined
    python benchmarks/offline.py --limits             # memory at the largest files that are accepted

Without a file from the paper's data set, a simulated one of the same shape stands in. Times are CPU seconds,
the least of three runs. Byte code is cached first, as an installation does. Needs Linux or macOS.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import h5py
import numpy as np

from qsq_core.data.analysis import doubts, shot_byte
from qsq_core.data.record import (
    MAX_IMPORTED_BLOCKS,
    MAX_RECORDS,
    MAX_STORED_SHOTS,
    Block,
    CertifiedStage,
    Checkpoint,
    Run,
    to_datasets,
)
from qsq_core.theory.circuits import Train
from qsq_core.theory.counts import Budget, Options

START = 1_750_000_000.0
LENGTHS = [first + step for first in range(0, 301, 50) for step in (0, 2, 4, 6)]
BLOCK_SHOTS = 50


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def wrong_share(length: Any) -> Any:
    return (1 - 0.99 * 0.9994**length) / 2


def write_counts(path: Path, records: int, lengths: list[int] = LENGTHS) -> None:
    """Blocks of 1,000 shots, as in the Mainz files."""
    random = np.random.default_rng(0)
    lines = {".csv": ["n,count_0,count_1"], ".txt": ["## Columns = 0 count, 1 count"], ".jsonl": []}[
        path.suffix
    ]
    for index in range(records):
        n = lengths[index % len(lengths)]
        wrong = int(random.binomial(1000, wrong_share(n)))
        zeros, ones = (wrong, 1000 - wrong) if n % 4 else (1000 - wrong, wrong)
        if path.suffix == ".jsonl":
            record = {
                "counts": {"0": zeros, "1": ones},
                "amount_of_gates": n,
                "gate": "rx",
                "backend": "simulator",
            }
            lines.append(
                json.dumps(record | {"angles": {"theta": np.pi / 2}, "unix_time": START + 25.5 * index})
            )
        else:
            lines.append(f"{n},{zeros},{ones}" if path.suffix == ".csv" else f"Gxpi2^{n} {zeros} {ones}")
    path.write_text("\n".join([*lines, ""]))


def write_scan(path: Path, lengths: int) -> None:
    write_counts(path, lengths, list(range(0, 2 * lengths, 2)))


def write_gst(path: Path, circuits: int) -> None:
    """As in gate set tomography, most circuits mix gates."""
    lines = ["## Columns = plus count, count total"]
    for index in range(circuits):
        n = LENGTHS[index // 40 % len(LENGTHS)]
        germ = {0: "Gx", 1: "Gy"}.get(index % 40)
        ones = round(370 * (1 - wrong_share(n) if n % 4 else wrong_share(n)))
        lines.append(f"({germ})^{n} {ones} 370" if germ else f"GxGx(GxGxGyGxGyGy)^{index}GyGyGy 185 370")
    path.write_text("\n".join([*lines, ""]))


def write_photons(path: Path, shots: int) -> None:
    """Each shot's photons: in a lab's own ARTIQ scan, in JSON keyed by length, or in a row of a table."""
    random, lengths = np.random.default_rng(0), np.array(LENGTHS)[:, None]
    bright = (random.random((len(LENGTHS), shots // len(LENGTHS))) < wrong_share(lengths)) != (
        lengths % 4 > 0
    )
    photons = random.poisson(np.where(bright, 12.2, 0.1))
    by_length = dict(zip(LENGTHS, photons.tolist(), strict=True))
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_group("datasets").update(n=LENGTHS, photons=photons)
    elif path.suffix == ".json":
        path.write_text(json.dumps(by_length))
    else:
        path.write_text("n,photons\n" + "".join(f"{n},{k}\n" for n, row in by_length.items() for k in row))


def write_run(path: Path, shots: int) -> None:
    """A results file or a checkpoint, in blocks as large as the experiments take."""
    random = np.random.default_rng(0)
    blocks = []
    for index in range(shots // BLOCK_SHOTS):
        n = LENGTHS[index % len(LENGTHS)]
        bright = (random.random(BLOCK_SHOTS) < wrong_share(n)) != bool(n % 4)
        block = Block(
            stage="certify",
            circuit=Train(n),
            start=START + 0.2 * index,
            end=START + 0.2 * index + 0.19,
            photons=random.poisson(np.where(bright, 12.2, 0.1)),
            presence=random.poisson(25, BLOCK_SHOTS),
            window=1e-3,
            threshold=3,
            presence_threshold=2,
            raman_frequency=90.5e6,
            raman_amplitude=0.5,
            pi2_time=5e-6,
        )
        blocks.append(block)
    run = Run(
        experiment="CertifyGate",
        start_time=START,
        blocks=blocks,
        certifications=[CertifiedStage(stage="certify", options=Options(), budget=Budget(shots=shots))],
        simulation={},
        ending="finished",
    )
    if path.suffix == ".checkpoint":
        Checkpoint(path, run).close()
        return
    with h5py.File(path, "w") as file:
        file.create_group("datasets").update(to_datasets(run))


def measure(folder: Path, *arguments: object, repeats: int = 3) -> Cost:
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    command = [sys.executable, "-c", "from qsq_core.cli import main; main()", "analyze", *map(str, arguments)]
    costs = []
    for _ in range(repeats):
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as process:
            output = process.stdout.read() if process.stdout else b""
            _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) > 1 or b"Traceback" in output:
            sys.exit(output.decode())
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        costs.append(Cost(usage.ru_utime + usage.ru_stime, megabytes))
    return min(costs)


def made(write: Callable[[Path, int], None], path: Path, size: int) -> Path:
    # In a process of its own, because a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(write, path, size).result()
    return path


def write_array(path: Path, rows: int) -> None:
    """The most shots that an array may hold, as floats that take no room on disk."""
    with h5py.File(path, "w") as file:
        file["datasets/n"] = np.resize(LENGTHS, rows)
        shape = rows, MAX_STORED_SHOTS // rows
        file.create_dataset("datasets/photons", shape, float, fillvalue=1.0)


def write_listed_shots(path: Path, shots: int) -> None:
    path.write_text('{"0": [' + "0," * shots + "0]}")


def memory_at_the_limits() -> None:
    array = ("--threshold=3", "--lengths=n", "--counts=photons")
    with tempfile.TemporaryDirectory() as name:
        for label, write, suffix, size, *options in (
            ("rows of an array of 2 × 10⁸ shots", write_array, ".h5", 2, *array),
            ("rows of an array of 2 × 10⁸ shots", write_array, ".h5", MAX_IMPORTED_BLOCKS, *array),
            ("rows of CSV", write_counts, ".csv", MAX_IMPORTED_BLOCKS),
            ("shots listed in JSON", write_listed_shots, ".json", MAX_RECORDS - 1, "--threshold=3"),
        ):
            cost = measure(Path(name), made(write, Path(name, f"file{suffix}"), size), *options, repeats=1)
            print(f"{size:,} {label}: {cost.megabytes:.0f} MB, {cost.seconds:.0f} s", flush=True)


def simulated_rows(random: Any, passes: int, shots: int, floor: float, photons: bool) -> list[Any]:
    """A scan as the readers hand it on. The readout error is `floor`, and 200 gates add five times that."""
    rows = []
    for n in [0, 2, 4, 6, 8, 50, 52, 202, 200] * passes:
        wrong = random.random(shots) < floor * (1 + n / 40)
        counts = random.poisson(np.where(wrong != bool(n % 4), 25, 0.1))
        single = shot_byte(counts, 5).astype(np.uint8).tobytes() if photons else b""
        known = {"place": "", "round": 0, "time": None, "is_gathered": False}
        rows.append(SimpleNamespace(length=n, shots=shots, wrong=wrong.sum(), shot_bytes=single, **known))
    return rows


def unmeasured(row: Any) -> Any:
    blank = {"wrong": row.shots * bool(row.length % 4), "shot_bytes": bytes(len(row.shot_bytes))}
    return SimpleNamespace(**vars(row) | blank)


def alarms(trials: int) -> None:
    faults: dict[str, Callable[[list[Any]], list[Any]]] = {
        "honest": lambda rows: rows,
        "each row twice": lambda rows: [row for row in rows for _ in range(2)],
        "the file twice": lambda rows: rows * 2,
        "in stages": lambda rows: rows[: len(rows) // 3] + rows[: 2 * len(rows) // 3] + rows,
        "last third zeros": lambda rows: (
            [*rows[: 2 * len(rows) // 3], *map(unmeasured, rows[2 * len(rows) // 3 :])]
        ),
    }
    print(
        f"Scans of 9 lengths that get the caveat: of {trials} honest ones, and of {trials // 10} with a fault"
    )
    print(f"{'data':8}{'passes':>7}{'shots':>7}{'readout':>8}", *(f"{name:>17}" for name in faults))
    random = np.random.default_rng(23)
    for photons, (passes, shots), floor in product(
        (False, True), ((1, 2000), (2, 400), (10, 50)), (1e-2, 1e-3, 0)
    ):
        found = [
            sum(
                bool(doubts(rows, starts_bright=False, has_photons=photons, is_array=True))
                for _ in range(trials if name == "honest" else trials // 10)
                for rows in [spoil(simulated_rows(random, passes, shots, floor, photons))]
            )
            for name, spoil in faults.items()
        ]
        print(
            f"{'photons' if photons else 'counts':8}{passes:7}{shots:7}{floor:8}", *(f"{k:17}" for k in found)
        )


def main() -> None:
    if sys.argv[1:2] == ["--doubts"]:
        return alarms(int(sys.argv[2]) if sys.argv[2:] else 1000)
    if sys.argv[1:2] == ["--limits"]:
        return memory_at_the_limits()
    return times()


def times() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        analyze = partial(measure, folder)
        mainz = Path(sys.argv[1]) if sys.argv[1:] else made(write_counts, folder / "stand-in.jsonl", 171)
        for method in ("sharp", "paper"):
            seconds = analyze(mainz, "--method", method).seconds
            print(f"{mainz.name}, {method} method: {seconds:.2f} s (target: 1.5 s or less)")
        print(f"{mainz.name}, with a report: {analyze(mainz, '--report', folder / 'r.html').seconds:.2f} s")
        for gst in sys.argv[2:]:
            print(f"{Path(gst).name}: {analyze(gst).seconds:.2f} s (target: under 3 s)")

        print("\nTime at 1, 10 and 100 times a usual size (target: each step takes 12 times as long at most)")
        threshold = ("--threshold", 3)
        for label, write, suffix, usual, *options in (
            ("records of JSON Lines", write_counts, ".jsonl", 171),
            ("rows of CSV", write_counts, ".csv", 171),
            ("rows of pyGSTi", write_counts, ".txt", 171),
            ("circuits of a GST set", write_gst, ".txt", 2400),
            ("rows of photons", write_photons, ".csv", 9000, *threshold),
            ("photons in JSON", write_photons, ".json", 9000, *threshold),
            (
                "photons in a lab's HDF5",
                write_photons,
                ".h5",
                22_000,
                *threshold,
                "--lengths=n",
                "--counts=photons",
            ),
            ("different lengths", write_scan, ".csv", 40),
            ("shots in HDF5", write_run, ".h5", 22_000),
            ("shots in a checkpoint", write_run, ".checkpoint", 22_000),
        ):
            taken = [
                analyze(made(write, folder / f"file{suffix}", usual * k), *options).seconds
                for k in (1, 10, 100)
            ]
            listed = ", ".join(f"{seconds:.2f}" for seconds in taken)
            print(
                f"  {usual:,} {label}: {listed} s (× {taken[1] / taken[0]:.1f}, × {taken[2] / taken[1]:.1f})"
            )

        print("\n10⁷ shots (target: under 500 MB)")
        hdf5, checkpoint = (
            made(write_run, folder / f"large{suffix}", 10**7) for suffix in (".h5", ".checkpoint")
        )
        for label, arguments in {
            "HDF5": [hdf5],
            "HDF5, with a report": [hdf5, "--report", folder / "r.html"],
            "checkpoint": [checkpoint],
        }.items():
            cost = analyze(*arguments, repeats=1)
            print(f"  {label}: {cost.megabytes:.0f} MB, {cost.seconds:.1f} s")


if __name__ == "__main__":
    main()
