"""The shot kernel alone on an emulated Kasli: compiled once, with no experiment or record around it."""

from collections import namedtuple

import numpy as np
from artiq.experiment import EnvExperiment
from simlab import make_lab

from kasli import make_kasli_lab
from qsq_core.lab.acquisition import request_for
from qsq_core.lab.acquisition._draws import Draws
from qsq_core.lab.acquisition._job import job_for
from qsq_core.lab.acquisition._link import Link
from qsq_core.lab.apparatus import DdsFault, Harness, Settings
from qsq_core.lab.apparatus.calcium import Raman
from qsq_core.lab.experiment._apparatus import open_apparatus
from qsq_core.theory.circuits import Drawn, Train, WordDraw
from qsq_core.theory.words import ALPHABETS

# What a slot takes besides its pulse.
PHASE_WRITE_NS = 1496

# `words` are the pulses that the host expects of each shot; among addressed ions, of the first.
Taken = namedtuple("Taken", "counts words")


class _Holder(EnvExperiment):
    def run(self):
        self.ion = Raman(self)


class Bench:
    """The built-in ion, in a lab that `make_kasli_lab` makes of `lab_arguments`."""

    def __init__(self, folder, replay=True, **lab_arguments):
        self._folder, self._lab_arguments = folder, lab_arguments
        self._open(make_kasli_lab(folder, **lab_arguments), replay)
        self.switch_on()

    def _open(self, lab, replay):
        self.lab, self.draws = lab, Draws(np.random.default_rng(1), seed=1)
        ion = lab.run(_Holder).check().experiment.ion
        ion.replay = replay
        self.harness = Harness(ion, {})
        open_apparatus(self.harness)
        self._link = Link(self.harness, lambda errors: None)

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
                drawn = Drawn(
                    np.array(job.lengths[: request.shots]), np.array(job.first_states[:: job.turns])
                )
                taken.append(Taken(counts, [word for word, _ in circuit.words(key, numbers, drawn)]))

        self._link.run(jobs())
        return taken

    def sustains(self, alphabet, period_ns, pulses=4000):
        """Play one long word at this slot, or with no `alphabet` a train. Say whether the core kept up."""
        ions, gap_ns = len(self.lab.crate.ions), PHASE_WRITE_NS if alphabet else period_ns // 2
        settings = Settings(
            pi2_time=(period_ns - gap_ns) * 1e-9, gate_gap=(gap_ns - 8 * bool(alphabet)) * 1e-9,
            min_gate_period=0.2e-6, min_slot_period=0.2e-6,
        )  # fmt: skip
        circuit = WordDraw(alphabet, 100, 10**4) if alphabet else Train(pulses)
        length = round(pulses / ALPHABETS[alphabet].pulses_per_letter / ions) if alphabet else pulses
        request = request_for("bench", circuit, 1, settings, all_ions=True)
        try:
            return not self.take(request, retry=False, length=length)[0].counts.underflow
        except DdsFault:
            return False


class SimulatedBench(Bench):
    """The same on the simulated core."""

    def __init__(self, folder, replay=True, **lab_arguments):
        self._open(make_lab(folder, **lab_arguments), replay)

    def switch_on(self):
        pass


def shortest_period(bench, alphabet, low_ns, high_ns, step_ns=40, **changes):
    """Find by bisection the shortest slot or period that `bench` sustains. It must sustain `high_ns`."""
    while high_ns - low_ns > step_ns:
        middle = (low_ns + high_ns) // 16 * 8
        bench.switch_on(**changes)
        low_ns, high_ns = (low_ns, middle) if bench.sustains(alphabet, middle) else (middle, high_ns)
    return high_ns
