"""A real artiq_master on loopback, for tests marked `artiq`."""

import os
import socket
import subprocess
import sys
import time
import weakref
from contextlib import ExitStack, contextmanager
from pathlib import Path

HOST = "127.0.0.1"

# ARTIQ gives a worker 15 s to start and build, and 20 s to examine a file, and then drops it.
# A busy machine can take longer, and no test is about that.
PATIENT_MASTER = """
from artiq.frontend.artiq_master import main
from artiq.master.worker import Worker

Worker.build.__defaults__ = Worker.examine.__defaults__ = (None,)
main()
"""


def write_master_folder(folder, **ion):
    """What `qsq init` writes, with `ion` as further arguments of the simulated crate."""
    subprocess.run(qsq_command("init", folder), check=True, capture_output=True)
    with (Path(folder) / "device_db.py").open("a") as file:
        file.write(f"\ndevice_db['simulated_crate']['arguments'].update({ion!r})\n")
    return Path(folder)


def qsq_command(*arguments):
    return [sys.executable, "-c", "from qsq_core.cli import main; main()", *map(str, arguments)]


def child_environment():
    """In which a device_db.py can name the drivers that lie beside this file."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    return os.environ | {"OMP_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1", "PYTHONPATH": path}


def wait_for(condition, timeout=180):
    """The first true value of `condition()`. The time-out only ends a hang."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {timeout} s: {condition}")
        time.sleep(0.05)
    return value


class Master:
    """`with Master(folder) as master:` serves `folder`. Enter it again to restart it on the same data.

    `schedule`, `datasets` and `experiments` are sipyco clients, and `port` is the control port.
    """

    def __init__(self, folder, git=False):
        self.folder = Path(folder)
        self.git = git
        names = "notify", "control", "logging", "broadcast"
        self.ports = dict(zip(names, _reserve_ports(self, 4), strict=True))
        self.port = self.ports["control"]

    @contextmanager
    def serving(self, *options):
        """The process alone, with no clients."""
        command = [sys.executable, "-c", PATIENT_MASTER, "--no-localhost-bind", *options]
        command += ["--bind", HOST, *(f"--port-{name}={port}" for name, port in self.ports.items())]
        with (self.folder / "master.log").open("w") as log:
            self.process = subprocess.Popen(
                command + ["--git"] * self.git,
                cwd=self.folder,
                env=child_environment(),
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        try:
            wait_for(self._is_ready)
            yield
        finally:
            self._stop()

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self.serving())
            self.schedule = self._connect(stack, "schedule")
            self.datasets = self._connect(stack, "dataset_db")
            self.experiments = self._connect(stack, "experiment_db")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error):
        self._stack.close()

    @property
    def log(self):
        return (self.folder / "master.log").read_text()

    def submit(self, file, class_name, arguments=None, priority=0, due_date=None):
        """Submit an experiment of the repository, and give its RID."""
        expid = {
            "file": file,
            "class_name": class_name,
            "arguments": arguments or {},
            "log_level": 30,
            "repo_rev": None,
        }
        return self.schedule.submit("main", expid, priority, due_date, False)

    def status(self, rid):
        """Such as "running" or "paused", or None once the run is over."""
        return self.schedule.get_status().get(rid, {}).get("status")

    def wait_until_idle(self):
        """A run that has ended or been deleted stays in the schedule until its worker has gone."""
        wait_for(lambda: not self.schedule.get_status())

    def wait_for_log(self, words):
        """A worker's lines can reach the log after its run has left the schedule."""
        wait_for(lambda: words in self.log)

    def dataset(self, key, default=None):
        try:
            return self.datasets.get(key)
        except KeyError:
            return default

    def result(self, rid):
        """Wait for a run to end, and give the path of its file."""
        wait_for(lambda: self.status(rid) is None)
        paths = list(self.folder.glob(f"results/*/*/{rid:09}-*.h5"))
        assert len(paths) == 1, self.log
        return paths[0]

    def published(self, name):
        """A snapshot of what dashboards subscribe to, such as "explist"."""
        from sipyco import pyon

        with socket.create_connection((HOST, self.ports["notify"])) as connection:
            connection.sendall(b"ARTIQ sync_struct\n" + name.encode() + b"\n")
            with connection.makefile() as lines:
                return pyon.decode(lines.readline())["struct"]

    def experiment_list(self):
        """The repository's experiments by class name, once the scan is over."""
        wait_for(lambda: not self.published("explist_status")["scanning"])
        return {entry["class_name"]: entry for entry in wait_for(lambda: self.published("explist")).values()}

    def _is_ready(self):
        assert self.process.poll() is None, self.log
        return "ARTIQ master is now ready" in self.log

    def _connect(self, stack, target):
        from sipyco.pc_rpc import Client

        client = Client(HOST, self.port, target)
        stack.callback(client.close_rpc)
        return client

    def _stop(self):
        # On SIGTERM the master ends its workers and saves its datasets.
        self.process.terminate()
        try:
            self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.process.kill()
            raise


class Controller:
    """`with Controller(master):` runs aqctl_qsq in the master's folder. Enter it again to restart it."""

    def __init__(self, master, *options):
        self.folder, self.state = master.folder, master.folder / "aqctl_qsq.json"
        self.port = next(port for port in _reserve_ports(self, 5) if port not in master.ports.values())
        self.command = [sys.executable, "-m", "qsq_core.cli.controller", "--bind", HOST, *options]
        self.command += ["--port", str(self.port), "--port-control", str(master.port)]

    def __enter__(self):
        with (self.folder / "controller.log").open("a") as log:
            self.process = subprocess.Popen(
                self.command, cwd=self.folder, env=child_environment(), stdout=log, stderr=subprocess.STDOUT
            )
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()


def _reserve_ports(owner, count):
    """Free ports. On Linux they stay bound, without listening, for as long as `owner` lives.

    A server can still listen on such a port, but the system gives it to nobody else. Otherwise another test
    could take it in the seconds that a master needs to start or restart.
    """
    holders = [socket.socket() for _ in range(count)]
    for holder in holders:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
    ports = [holder.getsockname()[1] for holder in holders]
    for holder in holders:
        if sys.platform == "linux":
            weakref.finalize(owner, holder.close)
        else:
            holder.close()
    return ports
