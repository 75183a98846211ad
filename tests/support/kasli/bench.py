"""The shot kernel alone on an emulated Kasli: compiled once, with no experiment or record around it."""

from collections import namedtuple

import numpy as np
from artiq.experiment import EnvExperiment

from kasli import make_kasli_lab
from qsq_core.lab.acquisition._draws import Draws
from qsq_core.lab.acquisition._job import job_for
from qsq_core.lab.acquisition._link import Link
from qsq_core.lab.apparatus import Harness
from qsq_core.lab.apparatus.calcium import Raman
from qsq_core.lab.experiment._apparatus import open_apparatus
from qsq_core.theory.circuits import Drawn

# `words` are the pulses that the host expects of each shot.
Taken = namedtuple("Taken", "counts words")


class _Holder(EnvExperiment):
    def run(self):
        self.ion = Raman(self)


class Bench:
    """The built-in ion, in a lab that `make_kasli_lab` makes of `lab_arguments`."""

    def __init__(self, folder, replay=True, **lab_arguments):
        self._folder, self._lab_arguments = folder, lab_arguments
        ion = make_kasli_lab(folder, **lab_arguments).run(_Holder).check().experiment.ion
        ion.replay = replay
        self.harness = Harness(ion, {})
        open_apparatus(self.harness)
        self._link = Link(self.harness, lambda errors: None)
        self.switch_on()

    def switch_on(self, **changes):
        """Connect the compiled kernel to a fresh crate, whose board keeps every event."""
        self.lab = make_kasli_lab(self._folder, **self._lab_arguments | changes)
        self.firmware, self.board = self.lab.crate.firmware, self.lab.crate.firmware.board
        self.board.sent = []
        self.draws = Draws(np.random.default_rng(1), seed=1)
        core = self.harness.apparatus.core
        core.close()
        core.comm.firmware = self.firmware

    def take(self, *requests, retry=True, length=None):
        """Take each request as one block, in one kernel. With `retry`, until it meets no underflow.

        A `length` takes the place of those that the shots have drawn.
        """
        taken = []

        def jobs():
            for request in requests:
                circuit = request.circuit
                job = self.draws.orders(circuit, job_for(request, self.harness), request.shots)
                if length is not None:
                    job.lengths = [length] * request.shots
                counts = yield job
                while retry and (counts is None or counts.underflow):
                    counts = yield job
                key, numbers = job.key_high << 32 | job.key_low, job.first_word + np.arange(request.shots)
                drawn = Drawn(np.array(job.lengths[: request.shots]), np.array(job.first_states))
                taken.append(Taken(counts, [word for word, _ in circuit.words(key, numbers, drawn)]))

        self._link.run(jobs())
        return taken
