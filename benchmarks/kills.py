"""What SIGKILL costs, on the workers of a real artiq_master.

shots: 20 runs of CertifyGate are killed at random moments. The simulated counter keeps its own log of every
count, and each checkpoint is compared with that log.

calibration: 20 cycles of Recalibrate are killed, one before each write of a persistent dataset and the rest
at random moments. What each leaves is compared with the values before, and with those of an unharmed cycle.

It needs ARTIQ. Run it as `python benchmarks/kills.py [shots] [calibration]`; the default is both. The exit
status is 1 if a target is missed.
"""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from qsq_core.data.record import RECORD_KEY, TUNED, read_checkpoint

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from artiq_master import Master, qsq_command, wait_for, write_master_folder
from watched_counter import counted_shots, stored_shots, watch

KILLS = 20
BLOCK_SHOTS = 50
# So many that no run ends before its kill.
SHOTS = 200_000
LATEST_KILL = 2.0

OLD = {
    "raman_frequency": 90.5e6,
    "raman_amplitude": 0.5,
    "pi2_time": 5e-6,
    "detection_window": 1e-3,
    "threshold": 7,
}
CYCLE = {"shots": 1500, "target_fidelity": 0.997, "seed": 1}
# A commit is over in milliseconds, so the worker itself has to time the signal.
EXPERIMENTS = """
import os
import signal
import threading
import time

from artiq.experiment import EnvExperiment

from qsq_core.lab import current_calibration, load_experiment


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


class Doomed(load_experiment("Recalibrate")):
    writes = 0

    def run(self):
        self.fatal_write, delay = self.get_dataset("doom", archive=False)
        if delay is not None:
            threading.Timer(delay, kill).start()
        start = time.monotonic()
        super().run()
        self.set_dataset("cycle", [self.writes, time.monotonic() - start], broadcast=True)
        if delay is not None:
            kill()

    def set_dataset(self, key, value, **options):
        if options.get("persist"):
            self.writes += 1
            if self.writes == self.fatal_write:
                kill()
        super().set_dataset(key, value, **options)


class Reader(EnvExperiment):
    def run(self):
        calibration = current_calibration(self)
        self.set_dataset("read", [calibration.values, calibration.valid], broadcast=True)
"""


def kill_one(master, delay):
    """Kill a run `delay` seconds after its first count. Gives the shots counted, and the run's files."""
    rid = master.submit("certify_gate.py", "CertifyGate", {"shots": SHOTS})
    log = wait_for(lambda: next((log for log in master.folder.glob("*.counts") if log.stat().st_size), None))
    time.sleep(delay)
    os.kill(int(log.stem), signal.SIGKILL)
    wait_for(lambda: master.status(rid) is None)
    counted = counted_shots(log)
    log.unlink()
    return counted, list(master.folder.glob(f"results/*/*/{rid:09}-*"))


def reads_as_partial(checkpoint):
    done = subprocess.run(qsq_command("analyze", checkpoint, "--json"), capture_output=True, check=False)
    return done.returncode in (0, 1) and any(
        c["code"] == "partial" for c in json.loads(done.stdout)["caveats"]
    )


def lost_shots():
    moments = random.Random(1)
    most_lost = unreadable = wrong = 0
    print("kill after  counted  saved  lost  qsq analyze")
    with tempfile.TemporaryDirectory() as folder:
        watch(write_master_folder(folder))
        with Master(folder) as master:
            for _ in range(KILLS):
                delay = moments.uniform(0, LATEST_KILL)
                counted, files = kill_one(master, delay)
                saved, verdict = [], "no block yet"
                if files:
                    (checkpoint,) = files
                    verdict = "partial" if reads_as_partial(checkpoint) else "UNREADABLE"
                    saved = stored_shots(read_checkpoint(checkpoint)) if verdict == "partial" else []
                lost = len(counted) - len(saved)
                print(f"{delay:8.2f} s {len(counted):8} {len(saved):6} {lost:5}  {verdict}")
                most_lost = max(most_lost, lost)
                unreadable += verdict == "UNREADABLE"
                wrong += saved != counted[: len(saved)]
    print(f"Most shots lost: {most_lost}. Target: one block, at most {BLOCK_SHOTS}")
    print(f"Unreadable checkpoints: {unreadable}. Unlike the counter's log: {wrong}. Target: 0")
    return most_lost > BLOCK_SHOTS or unreadable + wrong > 0


def run_cycle(master, write=None, delay=None):
    """A cycle that starts from OLD, killed before a write or after a delay. Gives its result files."""
    if master.dataset(RECORD_KEY):
        master.datasets.delete(RECORD_KEY)
    for name, value in OLD.items():
        master.datasets.set(f"qsq.{name}", value, True)
    master.datasets.set("doom", [write, delay])
    rid = master.submit("doomed.py", "Doomed", CYCLE)
    wait_for(lambda: master.status(rid) is None)
    return list(master.folder.glob(f"results/*/*/{rid:09}-*.h5"))


def as_others_read_it(master):
    master.result(master.submit("doomed.py", "Reader"))
    return master.dataset("read")


def single_datasets(master):
    return {name: master.dataset(f"qsq.{name}") for name in TUNED}


def torn_calibrations():
    moments = random.Random(1)
    torn = unmended = survivors = 0
    print("killed             calibration  single datasets")
    with tempfile.TemporaryDirectory() as folder:
        write_master_folder(folder, pi2_time=5.4e-6, raman_resonance=90.502e6)
        Path(folder, "repository", "doomed.py").write_text(EXPERIMENTS)
        with Master(folder) as master:
            run_cycle(master)
            new = single_datasets(master)
            assert new != OLD, master.log
            writes, duration = master.dataset("cycle")
            kills = [(write, None) for write in range(1, writes + 1)]
            kills += [(None, moments.uniform(0, duration)) for _ in range(KILLS - writes)]
            for write, delay in kills:
                survivors += bool(run_cycle(master, write, delay))
                values, valid = as_others_read_it(master)
                left = "old" if (values, valid) == (OLD, False) else "TORN"
                left = "new, valid" if (values, valid) == (new, True) else left
                singles = "agree"
                if single_datasets(master) != values:
                    master.result(master.submit("recalibrate.py", "Recalibrate", CYCLE | {"candidates": 0}))
                    singles = "mended by the next cycle" if single_datasets(master) == values else "UNMENDED"
                moment = f"before write {write}" if write else f"after {delay:.2f} s"
                print(f"{moment:18} {left:12} {singles}")
                torn += left == "TORN"
                unmended += singles == "UNMENDED"
    print(f"Neither old nor new: {torn}. Not mended: {unmended}. Not killed: {survivors}. Target: 0")
    return torn + unmended + survivors > 0


if __name__ == "__main__":
    parts = {"shots": lost_shots, "calibration": torn_calibrations}
    chosen = sys.argv[1:] or parts
    if not set(chosen) <= set(parts):
        sys.exit(__doc__)
    misses = [parts[name]() for name in chosen]
    sys.exit(any(misses))
