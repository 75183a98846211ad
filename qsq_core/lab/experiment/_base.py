"""What all the experiments share: settings, devices, acquisition, the record, certification and analysis."""

import logging
import platform
import secrets
import time
from pathlib import Path
from typing import Any

import artiq
import h5py
import numpy as np
import scipy
from artiq.experiment import EnvExperiment, TerminationRequested

from qsq_core.base import InputError, __version__, require_count
from qsq_core.data.analysis import analyze_run
from qsq_core.data.record import SCHEMA_KEY, Ending, Run, from_datasets, to_datasets
from qsq_core.lab.acquisition import (
    DEFAULT_APPLETS,
    Acquisition,
    Costs,
    Dashboard,
    Protocol,
    Recorder,
    SettingsChanged,
)
from qsq_core.lab.apparatus import MOST_IONS, Settings
from qsq_core.lab.experiment._apparatus import build_apparatus, open_apparatus, read_settings
from qsq_core.lab.experiment._arguments import Checked, whole_number
from qsq_core.lab.experiment._results import report, withdraw_if_ions_changed

logger = logging.getLogger(__name__)

MAX_SEED = 2**31 - 1


class QsqExperiment(EnvExperiment):
    """The base of an experiment: it plays, records and analyses the shots that `protocol` asks for.

    A subclass adds its arguments in `build`, before `super().build()`, and checks them in `prepare`. Pauses,
    retries, checkpoints, the results file and the applets come with the base. See
    docs/writing-experiments.md.

    Args:
        managers_or_parent: ARTIQ passes this when it makes the experiment.

    Attributes:
        apparatus_class: A subclass of `Apparatus`, or "raman" or "optical" for a built-in ion.
        applets: The names of the applets to open; see docs/dashboard.md.

    Example:
        >>> from qsq_core.lab import QsqExperiment, Request
        >>> class Flop(QsqExperiment):
        ...     def protocol(self, settings):
        ...         blocks = yield [Request("flop", gates, 20, settings) for gates in range(3)]
        ...         self.set_dataset("ones", [(block.length, block.ones) for block in blocks])
    """

    applets: tuple[str, ...] = DEFAULT_APPLETS
    apparatus_class: Any = "raman"

    def __init__(self, managers_or_parent: Any, *args: Any, **kwargs: Any) -> None:
        self._arguments: dict[str, Any] = {}
        super().__init__(managers_or_parent, *args, **kwargs)
        self.harness, self._apparatus_entry = build_apparatus(
            self.apparatus_class, managers_or_parent, self._arguments
        )
        self.apparatus = self.harness.apparatus
        if isinstance(managers_or_parent, tuple):
            self._ask_for_ion(managers_or_parent[2])

    def _ask_for_ion(self, arguments: Any) -> None:
        """Offer the argument `ion` if there may be several. A lab's own argument of that name comes first."""
        taken = {*self._arguments, *self._apparatus_entry["arguments"]}
        if self.harness.offers("detect_ions") and "ion" not in taken:
            ion = arguments.get(
                "ion", Checked("ion", whole_number(-1, -1, MOST_IONS - 1)), "Several ions",
                "The ion to measure, from 0. -1: all ions where the experiment can, and otherwise ion 0.",
            )  # fmt: skip
            if ion not in (None, -1):
                self.harness.chosen_ion = self._arguments["ion"] = ion

    def get_argument(self, key: str, processor: Any, group: Any = None, tooltip: Any = None) -> Any:
        # ARTIQ's own record holds only the arguments that were submitted, not the defaults.
        self._arguments[key] = super().get_argument(key, Checked(key, processor), group, tooltip)
        return self._arguments[key]

    def note_argument(self, key: str, value: Any) -> None:
        """Record a plain value for an argument whose object, such as a scan, cannot be stored.

        Args:
            key: The argument's name.
            value: What the results file is to hold for it: anything that JSON can.
        """
        self._arguments[key] = value

    def build(self) -> None:
        self.setattr_device("scheduler")
        self.setattr_argument(
            "seed",
            whole_number(-1, -1, MAX_SEED),
            group="Random draws",
            tooltip="Fixes the order of blocks and what shots draw. In the lab keep -1, for fresh draws.",
        )

    def protocol(self, settings: Settings) -> Protocol[Any]:
        """The generator that takes the run's shots. Every subclass overrides it.

        It yields lists of `Request`, and gets their blocks of shots back; or it hands over to another
        protocol with `yield from`.

        Args:
            settings: The lab's `qsq.*` datasets, as read at the start of the run.
        """
        raise NotImplementedError

    def expect(self, stage: str, shots: int) -> None:
        """Give the progress bar an end, before you yield requests of your own.

        Args:
            stage: The stage that the requests name.
            shots: How many shots they ask for in all.
        """
        self.dashboard.expect(stage, shots)

    def now(self) -> float:
        """Unix time. A scheduler may bring a clock of its own."""
        return getattr(self.scheduler, "now", time.time)()

    @property
    def checkpoint_path(self) -> Path | None:
        return self.recorder.checkpoint_path if hasattr(self, "recorder") else None

    def read_settings(self) -> Settings:
        return read_settings(self, self.harness)

    def prepare(self) -> None:
        require_count("seed", self.seed, -1, MAX_SEED)

    def run(self) -> None:
        seed = require_count("seed", self.seed, -1, MAX_SEED)
        seed = secrets.randbelow(MAX_SEED + 1) if seed < 0 else seed
        self.recorder = Recorder(self._header(seed))
        try:
            self._acquire(seed)
        except TerminationRequested:
            self._finish("terminated", "The run was terminated on request.")
        except SettingsChanged as change:
            logger.warning("%s The run ends here.", change)
            self._finish("terminated", str(change))
        except Exception as error:
            self._finish("failed", str(error) or type(error).__name__)
            raise
        except BaseException:
            # Deleted, or interrupted. Two seconds remain, and a call to the master would hang.
            self._archive("terminated", "The run was deleted or interrupted.")
            raise
        else:
            self._finish("finished", "")

    def analyze(self) -> None:
        """Works from the datasets alone, so that artiq_browser can call it on a stored run."""
        if self.get_dataset(SCHEMA_KEY, None, archive=False) is None:
            raise InputError(
                "there are no QSQ results to analyse: select the result file of a QSQ experiment"
            )
        report(self, analyze_run(from_datasets(lambda key: self.get_dataset(key, archive=False))))

    def _header(self, seed: int) -> Run:
        modules = {"artiq": artiq, "numpy": np, "scipy": scipy, "h5py": h5py}
        versions = {name: module.__version__ for name, module in modules.items()}
        return Run(
            experiment=type(self).__name__,
            start_time=self.now(),
            rid=self.scheduler.rid,
            arguments=self._arguments,
            apparatus=self._apparatus_entry,
            seed=seed,
            versions={"qsq_core": __version__, "python": platform.python_version(), **versions},
        )

    def _acquire(self, seed: int) -> None:
        harness = self.harness
        try:
            open_apparatus(harness)
        finally:
            # A run that fails here is still a simulated one.
            self.recorder.watch(getattr(harness.apparatus, "core", None))
        try:
            settings = self.read_settings()
            self.recorder.note_settings(harness, settings)
            withdraw_if_ions_changed(self, harness.ions)
            self.costs = Costs(harness)
            self.dashboard = Dashboard(self, self.recorder.run, self.applets)
            self.acquisition = Acquisition(
                harness=harness,
                costs=self.costs,
                scheduler=self.scheduler,
                recorder=self.recorder,
                dashboard=self.dashboard,
                settings=settings,
                read_settings=self.read_settings,
                seed=seed,
                is_seed_given=self.seed >= 0,
            )
            self.recorder.require_room()
            self.acquisition.run(self.protocol(settings))
        finally:
            self.recorder.note_simulation()
            harness.close()

    def _finish(self, ending: Ending, message: str) -> None:
        headline = self.recorder.run.headline
        try:
            cut_short = [
                entry for entry in self.recorder.certifications.values() if entry.certificate is None
            ]
            certificates = {entry.stage: self.recorder.conclude(entry) for entry in cut_short}
        finally:
            self._archive(ending, message)
        if headline and headline.stage in certificates:
            self.dashboard.show_certificate(certificates[headline.stage])
        if hasattr(self, "dashboard"):
            self.dashboard.set_state(ending, message)

    def _archive(self, ending: Ending, message: str) -> None:
        self.recorder.finish(ending, message)
        for key, value in to_datasets(self.recorder.run).items():
            self.set_dataset(key, value)


# ARTIQ lists every experiment class in a file, imported ones too, unless its name starts with an underscore.
QsqExperiment.__name__ = "_QsqExperiment"
