"""Run experiments in this process, as artiq_master would: with ARTIQ's own managers where it is installed."""

import contextlib
import inspect
import io
import itertools
import json
import math
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import artiq
import h5py
from artiq.master.worker_db import DatasetManager, DeviceManager

from qsq_core.base import InputError, load_experiment, root_cause
from qsq_core.data.record import quoted
from qsq_core.sim.crate import Crate
from qsq_core.sim.host._datasets import DatasetLink, HostDatasets
from qsq_core.sim.host._desk import DeskDevices, no_network
from qsq_core.sim.host._scheduler import RunScheduler, Scheduler, Submission


@dataclass
class Outcome:
    """How a run ended. `path` is None if it failed before `run()`, since ARTIQ then writes no file."""

    rid: int
    experiment: Any = None
    datasets: dict[str, Any] = field(default_factory=dict)
    path: Path | None = None
    error: BaseException | None = None

    def check(self) -> "Outcome":
        if self.error is not None:
            raise self.error
        return self


class Built(NamedTuple):
    """An experiment at a desk, its arguments as ARTIQ takes them, and the devices that were left out."""

    experiment: Any
    arguments: dict[str, Any]
    absent: Collection[str]


class Ccb:
    def __init__(self) -> None:
        self.issued: list[tuple[str, tuple[Any, ...], dict[str, Any]]] = []

    def issue(self, service: str, *args: Any, **kwargs: Any) -> None:
        self.issued.append((service, args, kwargs))


class Arguments:
    """The argument manager of a run. `requested` collects the processor of each argument that it asks for.

    A value in `given` may be a function of the argument's processor. Its result then takes its place.
    """

    def __init__(self, given: dict[str, Any]) -> None:
        self._given = given
        self.requested: dict[str, Any] = {}

    def get(self, key: str, processor: Any, group: str | None, tooltip: str | None) -> Any:
        self.requested[key] = processor
        if callable(self._given.get(key)):
            self._given[key] = self._given[key](processor)
        return processor.process(self._given[key]) if key in self._given else processor.default()


class _DeviceDb:
    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = entries

    def get_device_db(self) -> Mapping[str, Any]:
        return self._entries

    def get(self, key: str, resolve_alias: bool = False) -> Any:
        aliases = []
        while resolve_alias and isinstance(self._entries[key], str):
            aliases.append(key)
            key = self._entries[key]
            if key in aliases:
                raise InputError(f"the aliases {', '.join(aliases)} point at each other")
        return self._entries[key]


class Host:
    """A lab that outlives its runs: devices, datasets and a schedule.

    With a simulated crate in `device_db`, the clock is the crate's, starts at the Unix time `start_time`,
    and jumps over idle spells. Files go to `results`.
    """

    def __init__(
        self,
        device_db: Mapping[str, Any],
        results: Path,
        datasets: Mapping[str, Any] | None = None,
        start_time: float | None = None,
    ) -> None:
        self.device_db = device_db
        self.results = Path(results).absolute()
        self.datasets = HostDatasets(datasets or {})
        self.scheduler = Scheduler(self.now, self._execute)
        self.ccb = Ccb()
        self.outcomes: list[Outcome] = []
        self._classes: dict[str, type] = {}
        self._paths: dict[int, Path] = {}
        self._crates = {
            name: Crate(**entry.get("arguments", {}))
            for name, entry in device_db.items()
            if isinstance(entry, dict)
            and (entry.get("module"), entry.get("class")) == ("qsq_core.sim", "Crate")
        }
        if start_time is not None:
            self.crate.epoch = start_time

    @property
    def is_simulated(self) -> bool:
        return bool(self._crates)

    @property
    def crate(self) -> Crate:
        return next(iter(self._crates.values()))

    def now(self) -> float:
        return self.crate.epoch + self.crate.time if self.is_simulated else time.time()

    def at(self, seconds: float, action: Callable[[], Any]) -> None:
        """Do something as a user would, once the crate's clock has reached `seconds`."""
        self.scheduler.at(self.crate.epoch + seconds, action)

    def submit(
        self,
        experiment: str | type,
        arguments: Mapping[str, Any] | None = None,
        priority: int = 0,
        due_date: float | None = None,
    ) -> int:
        kind = load_experiment(experiment) if isinstance(experiment, str) else experiment
        self._classes[kind.__name__] = kind
        file = getattr(inspect.getmodule(kind), "__file__", "")
        expid = {"file": file, "class_name": kind.__name__, "arguments": dict(arguments or {})}
        return self.scheduler.submit("main", expid | {"log_level": 30}, priority, due_date)

    def run(
        self,
        experiment: str | type,
        arguments: Mapping[str, Any] | None = None,
        priority: int = 0,
        path: Path | None = None,
    ) -> Outcome:
        """Run one experiment now. What it submits stays pending, unless it pauses for it."""
        rid = self.submit(experiment, arguments, priority)
        if path is not None:
            self._paths[rid] = path.absolute()
        return self.scheduler.start(self.scheduler.entries[rid])

    def run_until(self, end: float = math.inf) -> None:
        """Start runs as they fall due, until the Unix time `end` or until none is left."""
        while self.now() < end:
            if entry := self.scheduler.next_due():
                self.scheduler.start(entry)
                continue
            wake = min(self.scheduler.next_event() or math.inf, end)
            if wake == math.inf:
                return
            # A Unix time resolves less than the crate's clock does, so step just past it.
            self.crate.wait_until(wake - self.crate.epoch + 1e-6)

    def _execute(self, entry: Submission) -> Outcome:
        name = entry.expid["class_name"]
        path = self._paths.pop(entry.rid, self.results / f"{entry.rid:09}-{name}.h5")
        devices, datasets = self._managers(entry, DeviceManager)
        outcome = Outcome(entry.rid, datasets=datasets.local)
        times = {"start_time": self.now()}
        try:
            # Before the change of folder, so that `build` finds a lab's files as it does under artiq_run.
            outcome.experiment = experiment = self._build(entry, devices, datasets)
            experiment.prepare()
            path.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.chdir(path.parent):
                times["run_time"] = self.now()
                try:
                    experiment.run()
                    devices.notify_run_end()
                    experiment.analyze()
                finally:
                    outcome.path = _write_results(path, datasets, entry, times)
                    # Only a run that is killed before this point needs its checkpoint.
                    if checkpoint := getattr(experiment, "checkpoint_path", None):
                        Path(checkpoint).unlink(missing_ok=True)
        except Exception as error:
            outcome.error = error
        except KeyboardInterrupt as error:
            outcome.error = error
            raise
        finally:
            devices.close_devices()
            self.outcomes.append(outcome)
        return outcome

    @contextlib.contextmanager
    def at_desk(self, kind: type, arguments: Mapping[str, Any]) -> Iterator[Built]:
        """Build an experiment that will not run. Until the end of the block nothing can connect."""
        entry = self.scheduler.entries.pop(self.submit(kind, arguments))
        devices, datasets = self._managers(entry, DeskDevices)
        with no_network(), contextlib.ExitStack() as stack:
            stack.callback(devices.close_devices)
            yield Built(self._build(entry, devices, datasets), entry.expid["arguments"], devices.absent)

    def _managers(self, entry: Submission, device_manager: type) -> tuple[Any, Any]:
        virtual = {"scheduler": RunScheduler(self.scheduler, entry), "ccb": self.ccb, **self._crates}
        return device_manager(_DeviceDb(self.device_db), virtual), DatasetManager(DatasetLink(self.datasets))

    def _build(self, entry: Submission, devices: Any, datasets: Any) -> Any:
        name, given = entry.expid["class_name"], entry.expid["arguments"]
        kind, arguments = self._classes.get(name) or load_experiment(name), Arguments(given)
        try:
            experiment = kind((devices, datasets, arguments, {}))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"build failed: {root_cause(error)}") from error
        for key in sorted(given.keys() - arguments.requested):
            hint = getattr(given[key], "hint", "")
            raise InputError(
                f"{name} has no argument {quoted(key)}; it has {', '.join(arguments.requested)}.{hint}"
            )
        return experiment


def unused_path(path: Path, *other_suffixes: str) -> Path:
    """`path`, numbered if need be, so that no file has that name, with this suffix or one of the others."""
    names = (path.with_stem(f"{path.stem}-{copy}") if copy > 1 else path for copy in itertools.count(1))
    suffixes = (path.suffix, *other_suffixes)
    return next(name for name in names if not any(os.path.lexists(name.with_suffix(s)) for s in suffixes))


def _write_results(path: Path, datasets: Any, entry: Submission, times: Mapping[str, float]) -> Path:
    """Gives the name used: another process may have taken `path` during the run."""
    path = unused_path(path)
    # Built in memory, so that a full disk gives a plain OSError and the HDF5 library is not left half way.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        datasets.write_hdf5(file)
        file["artiq_version"] = artiq.__version__
        file["rid"] = entry.rid
        # JSON is also valid PYON, in both of its versions.
        file["expid"] = json.dumps(entry.expid, default=repr)
        file.update(times)
    stored = path.open("xb")
    try:
        with stored:
            stored.write(image.getbuffer())
            # The checkpoint is deleted next, so this must have reached the disk.
            stored.flush()
            os.fsync(stored.fileno())
    except BaseException:
        path.unlink()
        raise
    return path
