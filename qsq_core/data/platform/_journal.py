"""The record of a run on another platform: kept in memory and, if the user names a file, on the disk."""

import os
import platform
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from qsq_core.base import InputError, __version__
from qsq_core.data.analysis import analyze_run
from qsq_core.data.record import PLATFORM_KEY, SUFFIX, Block, CertifiedStage, Checkpoint, Ending, Run
from qsq_core.theory.counts import Budget, Options, Round, Shots
from qsq_core.theory.methods import Certificate


class Journal:
    """Holds one certification. The checkpoint lies beside `out`, and goes once that is written."""

    def __init__(
        self,
        name: str,
        options: Options,
        budget: Budget,
        seed: int | None,
        out: str | os.PathLike[str] | None,
    ) -> None:
        if not isinstance(out, str | os.PathLike | None):
            raise InputError(f"out must be the name of a new results file, not {out!r}")
        self.certification = CertifiedStage(stage="certify", options=options, budget=budget)
        self._out = None if out is None else Path(out).expanduser().absolute()
        self._checkpoint: Checkpoint | None = None
        self._blocks: list[Block] = []
        versions = {"python": platform.python_version(), "numpy": np.__version__, "scipy": scipy.__version__}
        self._header = Run(
            experiment=name,
            start_time=time.time(),
            arguments={} if seed is None else {"seed": seed},
            seed=seed,
            versions={"qsq_core": __version__, **versions},
            extras={PLATFORM_KEY: "another platform"},
        )

    @property
    def run(self) -> Run:
        return replace(self._header, blocks=self._blocks, certifications=[self.certification])

    def begin(self) -> None:
        """Start the checkpoint, so that a file that cannot be written is found before any shot is taken."""
        if self._out is None:
            return
        if self._out.suffix.lower() == SUFFIX or self._out.is_dir():
            raise InputError(f"{self._out}: out must name a results file, such as run.h5")
        for path in filter(os.path.lexists, (self._out, self._out.with_suffix(SUFFIX))):
            raise InputError(f"{path} exists, and a run never overwrites another: give a new name as out")
        try:
            self._out.parent.mkdir(parents=True, exist_ok=True)
            self._checkpoint = Checkpoint(self._out.with_suffix(SUFFIX), self.run)
        except OSError as error:
            raise InputError(f"{self._out}: cannot be written: {error.strerror}") from None

    def add_round(self, planned: Round) -> None:
        self.certification = replace(self.certification, rounds=(*self.certification.rounds, planned))
        if self._checkpoint:
            self._checkpoint.update(self.run)

    def add(self, shots: Shots, stage: str, start: float) -> None:
        """Store a block. A shot has one photon for outcome 1, and one in its presence check unless lost."""
        block = Block(
            stage=stage,
            round=shots.round,
            ion=shots.ion,
            circuit=shots.circuit,
            drawn_lengths=shots.lengths if shots.circuit.is_drawn else None,
            drawn_scales=shots.scales,
            word_key=shots.word_key,
            first_word=shots.first_word,
            first_states=shots.first_states,
            last_states=shots.last_states,
            start=start,
            end=time.time(),
            photons=shots.ones.astype(np.int8),
            presence=(~shots.lost).astype(np.int8),
            window=0.0,
            threshold=1,
            presence_threshold=1,
            raman_frequency=0.0,
            raman_amplitude=0.0,
            pi2_time=0.0,
        )
        self._blocks.append(block)
        if self._checkpoint:
            self._checkpoint.add(block)

    def certify(self, ending: Ending = "finished", message: str = "") -> Certificate:
        """Certify the shots so far, as `qsq analyze` would if the run ended in this way."""
        return analyze_run(replace(self.run, ending=ending, ending_message=message)).stages["certify"]

    def finish(self, ending: Ending, message: str, certificate: Certificate | None) -> None:
        """Write the results file. If that fails, the checkpoint stays."""
        self._header = replace(self._header, ending=ending, ending_message=message)
        if not (self._out and self._checkpoint):
            return
        # Imported here, so that a run with no file does not wait for h5py to load.
        from qsq_core.data.record import write_results

        self.certification = replace(self.certification, certificate=certificate and certificate.to_dict())
        with suppress(OSError):
            try:
                self._checkpoint.update(self.run)
            finally:
                self._checkpoint.close()
        write_results(self._out, self.run)
        self._checkpoint.path.unlink(missing_ok=True)
