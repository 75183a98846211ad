"""How fast the kernels run on the simulated core, and how the cost of a shot grows with its train.

    python benchmarks/simulated_core.py

Each certification is a whole `qsq run` process: start-up, planning, checkpoint, analysis and file included.
Times are CPU times. The exit status is 1 if a target is missed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from qsq_core.base import simulated_device_db
from qsq_core.sim import CoreDMA
from qsq_core.sim.host import Host

SHOTS, MAX_SECONDS, MAX_MEGABYTES = 22_000, 20, 500
MAX_RATIO = 8
# Each length with its shots. The kernel replays traces of up to 1,024 gates.
TRAINS = {2: 1000, 1000: 1000, 10_000: 400, 100_000: 100, 1_000_000: 20}


def run(folder: str, *words: str) -> tuple[int, float, float]:
    """The shots, CPU seconds and megabytes of one `qsq run`."""
    command = [
        sys.executable,
        "-c",
        "from qsq_core.cli import main; main()",
        "run",
        *words,
        "seed=1",
        "--json",
    ]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        shots = json.loads(process.stdout.read())["shots"]
        _, _, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return shots, usage.ru_utime + usage.ru_stime, megabytes


def certify(folder: str, method: str) -> bool:
    shots, seconds, megabytes = run(folder, "CertifyGate", f"shots={SHOTS}", f"method={method}")
    print(
        f"{method}: {shots:,} shots in {seconds:.1f} s (target {MAX_SECONDS}), "
        f"{megabytes:.0f} MB (target {MAX_MEGABYTES})"
    )
    return seconds <= MAX_SECONDS and megabytes < MAX_MEGABYTES


def certify_gate_set(folder: str) -> bool:
    """With its defaults, beside `CertifyGate` with as many shots."""
    shots, seconds, megabytes = run(folder, "CertifyGateSet")
    ratio = seconds / run(folder, "CertifyGate", f"shots={shots}")[1]
    print(
        f"words: {shots:,} shots in {seconds:.1f} s, {megabytes:.0f} MB; "
        f"{ratio:.1f} times as long as CertifyGate (target {MAX_RATIO})"
    )
    return ratio <= MAX_RATIO


def shot_cost(folder: str, length: int, shots: int) -> tuple[float, float]:
    """The CPU seconds and the DMA playbacks of one shot, from the difference between two scans."""
    playback, totals = CoreDMA.playback_handle, []

    def counted(dma: CoreDMA, handle: tuple) -> None:
        nonlocal playbacks
        playbacks += 1
        playback(dma, handle)

    CoreDMA.playback_handle = counted
    for count in (1, 1 + shots):
        host, playbacks, start = Host(simulated_device_db(), Path(folder)), 0, time.process_time()
        host.run("ScanSignal", {"lengths": str(length), "shots": count, "seed": 1}).check()
        totals.append((time.process_time() - start, playbacks))
    CoreDMA.playback_handle = playback
    # A scan measures n and n + 2.
    seconds, playbacks = ((many - few) / (2 * shots) for few, many in zip(*totals, strict=True))
    return seconds, playbacks


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        met = [certify(folder, method) for method in ("sharp", "paper")] + [certify_gate_set(folder)]
        shot_cost(folder, 2, 1)  # loads the modules
        print("\n    gates  playbacks  µs per shot  µs per playback (target: does not grow)")
        per_playback = []
        for length, shots in TRAINS.items():
            seconds, playbacks = shot_cost(folder, length, shots)
            per_playback.append(seconds / playbacks)
            print(f"{length:9,}  {playbacks:9.1f}  {seconds * 1e6:11,.0f}  {per_playback[-1] * 1e6:15.1f}")
    # The two longest trains are left out of the reference, as they differ by little more than timing noise.
    met.append(per_playback[-1] <= min(per_playback[:-2]))
    print("All targets are met." if all(met) else "A target is missed.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
