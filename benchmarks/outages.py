"""Whether a chain of cycles survives kills and restarts, on a real artiq_master with aqctl_qsq.

A chain checks the simulated ion every 30 s. It meets 22 troubles in random order, each at a random moment.
After each, the chain must be back within a minute of the master and the controller being up. Once a cycle has
concluded, `qsq status` and `qsq history` must agree on it, and an outage longer than a cycle must have given
one alert and one recovery. The schedule is read five times a second, and may never hold two waiting cycles.
Two of the troubles fill a disk. Both commands must then name that cause, and the calibration must not change.

It needs ARTIQ and Linux, and takes about 25 minutes, mostly in waiting. The lab lies on small file systems
in memory, which `unshare` lets a user mount: `unshare -rm python benchmarks/outages.py [SEED [WORD]]`. WORD
picks the troubles that have it in their name. The exit status is 1 if a target is missed.
"""

import os
import random
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from click.testing import CliRunner

from qsq_core.cli import main
from qsq_core.cli.controller import INTERVAL
from qsq_core.lab.calibration import Overview, Standing

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from artiq_master import Controller, Master, write_master_folder

PERIOD = 30.0
PLAN = [f"every={PERIOD / 60}", "window=00:00-00:00", "shots=600", "target_fidelity=0.9", "candidates=0"]
BACK_WITHIN = 60.0
RECORD_ALERT = "import os; print(os.environ['QSQ_EVENT'], file=open('../alerts', 'a'))"


class Lab:
    def __init__(self, folder, seed):
        self.folder, self.random = write_master_folder(folder), random.Random(seed)
        self.master = Master(folder)
        self.controller = Controller(self.master, "--alert", shlex.join([sys.executable, "-c", RECORD_ALERT]))
        self.running = {self.master: ExitStack(), self.controller: ExitStack()}
        self.most_waiting = self.disagreements = self.late = 0
        (self.folder.parent / "alerts").touch()

    def start(self, program):
        self.running[program].enter_context(program)

    def end(self, program, how=signal.SIGKILL):
        program.process.send_signal(how)
        self.running[program].close()

    def qsq(self, *words):
        port = [] if words[0] == "history" else ["--port", str(self.master.port)]
        return CliRunner().invoke(main, [*words, *port])

    def chain(self):
        runs = Standing.read(self.master.dataset).links(self.master.schedule.get_status())
        waiting = sum(run["status"] not in ("running", "paused") for run in runs.values())
        self.most_waiting = max(self.most_waiting, waiting)
        self.late = max(self.late, time.time() - self.plan().due)
        return runs

    def plan(self):
        return Standing.read(self.master.dataset).plan

    def wait(self, condition, timeout=300):
        deadline = time.time() + timeout
        while self.chain() is not None and not (value := condition()):
            if time.time() > deadline:
                logs = self.master.log + (self.folder / "controller.log").read_text()
                raise TimeoutError(f"{logs}\n{self.qsq('status').output}")
            time.sleep(0.2)
        return value

    def pause(self, seconds):
        end = time.time() + seconds
        self.wait(lambda: time.time() >= end)

    def alerts(self):
        return (self.folder.parent / "alerts").read_text().split()

    def settle(self):
        """Wait until a cycle has concluded and its worker has gone, and the controller has seen that."""
        since = self.plan().starts
        self.wait(lambda: (plan := self.plan()).starts > since and not plan.revivals and plan.running is None)
        self.wait(
            lambda: [run["status"] for run in self.master.schedule.get_status().values()] == ["pending"]
        )
        self.compare(
            r"^Valid\..*RID (\d+), begun [^,]+, (\w+)", r"^Latest.* (\d+) +([A-Z]\w+) +≥[^\n]+(\n\n|\n$)", 0
        )
        self.pause(2 * INTERVAL)

    def compare(self, in_status, in_history, exit_status):
        """Both must match, exit alike, and name the same things."""
        results = self.qsq("status"), self.qsq("history", str(self.folder / "results"))
        found = [
            re.search(*pair, re.S)
            for pair in zip((in_status, in_history), (r.stdout for r in results), strict=True)
        ]
        named = {match and tuple(map(str.lower, match.groups()[:2])) for match in found}
        if None in named or len(named) > 1 or {result.exit_code for result in results} != {exit_status}:
            self.disagreements += 1
            print(*(result.output for result in results), sep="\n")

    def some_time(self):
        """Half of the troubles strike a cycle, which takes a small part of the period."""
        if self.random.random() < 0.5:
            self.wait(lambda: self.plan().running is not None)
            self.pause(self.random.uniform(0, 1))
        else:
            self.pause(self.random.uniform(0, max(0, self.plan().starts - time.time())))

    def kill_worker(self, status):
        """At a random moment of that stage of its run."""
        while True:
            (rid,) = self.wait(lambda: [rid for rid, run in self.chain().items() if run["status"] == status])
            self.pause(self.random.uniform(0, 0.6))
            if self.chain().get(rid, {}).get("status") == status:
                break
        for children in Path(f"/proc/{self.master.process.pid}/task").glob("*/children"):
            for pid in children.read_text().split():
                with suppress(ProcessLookupError):
                    os.kill(int(pid), signal.SIGKILL)
        self.wait(lambda: rid not in self.chain())

    # Each trouble gives the time for which no cycle could run.
    def worker_killed_as_it_starts(self):
        self.kill_worker("preparing")
        return 0

    def worker_killed_as_it_runs(self):
        self.kill_worker("running")
        return 0

    def controller_killed(self):
        self.some_time()
        self.end(self.controller)
        self.pause(self.random.uniform(0, 10))
        self.start(self.controller)
        return 0

    def master_killed(self, how=signal.SIGKILL, least=0, meanwhile=lambda: None):
        self.some_time()
        ended = time.time()
        self.end(self.master, how)
        meanwhile()
        time.sleep(least + self.random.uniform(0, 5))
        self.start(self.master)
        return time.time() - ended

    def master_restarted(self):
        return self.master_killed(signal.SIGTERM)

    def master_killed_for_long(self):
        return self.master_killed(least=PERIOD + 5)

    def master_and_controller_killed_for_long(self):
        def restart_controller():
            self.end(self.controller)
            time.sleep(self.random.uniform(0, PERIOD))
            self.start(self.controller)

        return self.master_killed(least=PERIOD + 5, meanwhile=restart_controller)

    def worker_killed_with_no_controller(self):
        self.end(self.controller)
        self.wait(lambda: self.plan().running is not None)
        self.kill_worker("running")
        ended = time.time()
        self.wait(lambda: time.time() > self.plan().deadline + 2)
        self.compare(r"^Stopped\.", r"^Overdue\.", 1)
        self.start(self.controller)
        return time.time() - ended

    def whole_disk_full(self, place="."):
        """For long enough that the chain would also be overdue, or have failed three times."""
        self.some_time()
        filler = self.folder / place / "filler"
        with suppress(OSError), filler.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(4096))
        filled = time.time()
        self.wait(lambda: "cannot be saved" in self.qsq("status").stdout)
        entries = self.entries()
        self.wait(lambda: self.plan().failures >= 3 or time.time() > self.plan().deadline + PERIOD)
        self.pause(10)
        self.compare(
            r"^Not valid\. Results (cannot be saved).*\naqctl_qsq is watching",
            r"^Not saved\. Results (cannot be saved)",
            1,
        )
        self.disagreements += self.entries() != entries
        filler.unlink()
        return time.time() - filled

    def results_disk_full(self):
        """The results move to a disk of their own for a while, between two cycles."""
        results, moved = self.folder / "results", self.folder.parent / "moved"
        shutil.copytree(results, moved)
        with small_disk(results):
            shutil.copytree(moved, results, dirs_exist_ok=True)
            outage = self.whole_disk_full("results")
            shutil.copytree(results, moved, dirs_exist_ok=True)
        shutil.copytree(moved, results, dirs_exist_ok=True)
        return outage

    def entries(self):
        return Overview.read(self.master.dataset, time.time()).record.entries


@contextmanager
def small_disk(folder):
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


TROUBLES = {
    Lab.worker_killed_as_it_starts: 2,
    Lab.worker_killed_as_it_runs: 4,
    Lab.controller_killed: 3,
    Lab.master_killed: 4,
    Lab.master_restarted: 3,
    Lab.master_killed_for_long: 2,
    Lab.master_and_controller_killed_for_long: 1,
    Lab.worker_killed_with_no_controller: 1,
    Lab.results_disk_full: 1,
    Lab.whole_disk_full: 1,
}


def play(lab, word):
    lab.start(lab.master)
    lab.start(lab.controller)
    assert lab.qsq("schedule", *PLAN).exit_code == 0
    lab.settle()
    troubles = [
        trouble for trouble, times in TROUBLES.items() for _ in range(times) if word in trouble.__name__
    ]
    lab.random.shuffle(troubles)
    slowest = long = wrong_alerts = 0
    print(f"{'trouble':38} outage  back after  cycle late by  alerts")
    for trouble in troubles:
        before, lab.late = len(lab.alerts()), 0
        outage = trouble(lab)
        up = time.time()
        lab.wait(lab.chain)
        back = time.time() - up
        lab.settle()
        alerts = lab.alerts()[before:]
        name = trouble.__name__.replace("_", " ")
        print(f"{name:38} {outage:4.0f} s {back:9.1f} s {lab.late:12.0f} s  {', '.join(alerts)}", flush=True)
        slowest, long = max(slowest, back), long + (outage > PERIOD)
        wrong_alerts += alerts != ["unsaved" if "disk" in name else "overdue", "recovered"] * (
            outage > PERIOD
        )
    print(f"Back after {slowest:.1f} s at most. Target: {BACK_WITHIN:.0f} s")
    print(f"Most waiting cycles at once: {lab.most_waiting}. Target: 1")
    print(f"Outages longer than a cycle: {long}. Missing or needless alerts: {wrong_alerts}. Target: 0")
    print(f"Disagreements of status and history: {lab.disagreements}. Target: 0")
    return slowest > BACK_WITHIN or lab.most_waiting > 1 or wrong_alerts + lab.disagreements > 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, small_disk(Path(scratch, "lab")) as folder:
        lab = Lab(folder, int(sys.argv[1]) if sys.argv[1:] else 1)
        with lab.running[lab.master], lab.running[lab.controller]:
            sys.exit(play(lab, "".join(sys.argv[2:])))
