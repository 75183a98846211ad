"""The run's record: kept in memory, journalled to a checkpoint as it grows, and archived at the end."""

import atexit
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from qsq_core.base import InputError
from qsq_core.data.analysis import certify_stage
from qsq_core.data.record import (
    SUFFIX,
    Block,
    CertifiedStage,
    Checkpoint,
    Ending,
    Run,
    cannot_save,
    read_hdf5,
    write_fault,
)
from qsq_core.lab.apparatus import UNITS, Harness, LabFault, Settings
from qsq_core.theory.methods import Certificate

logger = logging.getLogger(__name__)


class Recorder:
    """`extras` is for an experiment's own results. `simulation` is what a simulated core says of itself."""

    def __init__(self, header: Run) -> None:
        self.blocks: list[Block] = []
        self.certifications: dict[str, CertifiedStage] = {}
        self.extras: dict[str, Any] = {}
        self.simulation: dict[str, Any] | None = None
        self.checkpoint_path: Path | None = None
        self._header = header
        self._checkpoint: Checkpoint | None = None
        self._settled = 0
        # A checkpoint that has failed is written afresh, but less and less often while that fails too.
        self._failures = self._retry_at = 0
        self._provenance: Callable[[], dict[str, Any]] | None = None
        self._tell_core: Callable[[Block], None] | None = None

    @property
    def run(self) -> Run:
        return replace(
            self._header,
            blocks=self.blocks,
            certifications=tuple(self.certifications.values()),
            simulation=self.simulation,
            extras=self.extras,
        )

    def watch(self, core: Any) -> None:
        self._provenance = getattr(core, "provenance", None)
        self._tell_core = getattr(core, "note_block", None)
        self.note_simulation()

    def note_simulation(self) -> None:
        if self._provenance:
            self.simulation = self._provenance()

    def note_settings(self, harness: Harness, settings: Settings) -> None:
        """The first call gives the settings at the start. Later ones are changes found after a pause."""
        values = {name: getattr(settings, name) for name in harness.settings_used()}
        if settings.ion_thresholds:
            values["ion_thresholds"] = list(settings.ion_thresholds)
        constants = harness.constants()
        if not self._header.settings:
            apparatus = {**self._header.apparatus, "constants": constants, "found": harness.readings}
            if harness.ions > 1:
                apparatus |= {"ions": harness.ions, "addressed": harness.addressed}
            units = {name: UNITS.get(name, "") for name in values}
            self._header = replace(self._header, settings=values, units=units, apparatus=apparatus)
        else:
            change = {"first_block": len(self.blocks), "settings": values, "constants": constants}
            self.extras.setdefault("settings_changes", []).append(change)
            self.save()

    def note_certification(self, certification: CertifiedStage) -> None:
        self.certifications[certification.stage] = certification
        self.save()

    def conclude(self, entry: CertifiedStage) -> Certificate:
        """Certify a stage from the blocks so far, and store the result."""
        certificate = certify_stage(entry, self.blocks, self.simulation, self._header.arguments)
        self.note_certification(replace(entry, certificate=certificate.to_dict()))
        return certificate

    def add(self, *blocks: Block) -> None:
        """Record the blocks of the same shots, one for each ion, with nothing between them that can fail."""
        self.blocks += blocks
        if self._tell_core:
            for block in blocks:
                self._tell_core(block)
        if self.checkpoint_path is None:
            self.checkpoint_path = self._new_checkpoint_path()
            self._rewrite_checkpoint()
        else:
            for block in blocks:
                self._write(partial(Checkpoint.add, block=block))
        if self._checkpoint is None:
            self.require_room()
            if len(self.blocks) >= self._retry_at:
                self._rewrite_checkpoint()

    def require_room(self) -> None:
        """Raise `LabFault` if further shots could not be saved."""
        if error := write_fault(Path.cwd()):
            raise LabFault(cannot_save(Path.cwd(), error))

    def secure(self) -> None:
        """Put the run so far on the disk, or raise `LabFault`. Call this before a commit that rests on it."""
        self._write(Checkpoint.sync)
        if self._checkpoint is None and (error := self._rewrite_checkpoint()):
            raise LabFault(f"{cannot_save(Path.cwd(), error)} Nothing was committed.")

    def settle(self, logged_errors: list[str]) -> None:
        """A kernel has ended. Its errors come with no time, so they make all its blocks suspect."""
        unsettled, self._settled = slice(self._settled, None), len(self.blocks)
        if logged_errors and self.blocks[unsettled]:
            self.blocks[unsettled] = [replace(block, suspect=True) for block in self.blocks[unsettled]]
            self._rewrite_checkpoint()

    def save(self) -> None:
        """Bring everything but the blocks up to date in the checkpoint."""
        self._write(lambda checkpoint: checkpoint.update(self.run))

    def finish(self, ending: Ending, message: str) -> None:
        self._header = replace(self._header, ending=ending, ending_message=message)
        self.save()
        if self.checkpoint_path and self._checkpoint is None:
            self._rewrite_checkpoint()
        self._close_checkpoint()

    def _new_checkpoint_path(self) -> Path:
        # The name of the master's result file. Under artiq_run every RID is 0, and no older file may be lost.
        stem = f"{self._header.rid or 0:09}-{self._header.experiment}"
        names = (stem + (f"-{copy}" if copy > 1 else "") + SUFFIX for copy in count(1))
        path = next(Path.cwd() / name for name in names if not Path(name).exists())
        atexit.register(_remove_if_archived, path, self._header.start_time)
        return path

    def _rewrite_checkpoint(self) -> OSError | None:
        assert self.checkpoint_path is not None
        self._close_checkpoint()
        try:
            self._checkpoint = Checkpoint(self.checkpoint_path, self.run)
        except OSError as error:
            _warn_of(error)
            self._failures += 1
            self._retry_at = len(self.blocks) + self._failures
            return error
        self._failures = self._retry_at = 0
        return None

    def _close_checkpoint(self) -> None:
        self._write(Checkpoint.close)
        self._checkpoint = None

    def _write(self, action: Callable[[Checkpoint], None]) -> None:
        if self._checkpoint:
            try:
                action(self._checkpoint)
            except OSError as error:
                _warn_of(error)
                with suppress(OSError):
                    self._checkpoint.close()
                self._checkpoint = None


def _warn_of(error: OSError) -> None:
    logger.warning("The checkpoint cannot be written: %s", error)


def _remove_if_archived(checkpoint: Path, start_time: float) -> None:
    """ARTIQ writes the result file after `analyze`, so this has to wait for the process to end."""
    with suppress(OSError):
        finished = checkpoint.stat().st_mtime
        # Under artiq_run the user names the file.
        for result in checkpoint.parent.glob("*.h5"):
            with suppress(InputError, OSError):
                if result.stat().st_mtime >= finished and read_hdf5(result).start_time == start_time:
                    checkpoint.unlink()
