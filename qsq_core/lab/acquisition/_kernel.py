"""The kernel: every shot of every experiment and apparatus, on hardware and on the simulated core alike.

Whenever the kernel waits for the host, or ends, the apparatus is at rest, and so the ion is being cooled.
"""

from typing import Any

from artiq.coredevice.exceptions import RTIOUnderflow
from artiq.experiment import at_mu, delay_mu, kernel, now_mu
from numpy import int32

from qsq_core.lab.acquisition._job import LEAVE, LOOK_FOR_ION, MEASURE_BRIGHT, MEASURE_DARK, Job
from qsq_core.lab.acquisition._train import Gates, PlayedTrain, ReplayedTrain
from qsq_core.lab.apparatus import GRID_MU, Apparatus, ShotSpoiled, require_device


class Sequence:
    """Takes jobs from `host` until it is told to leave."""

    kernel_invariants = {"core", "host", "job", "apparatus", "gates", "train", "paces"}  # noqa: RUF012

    def __init__(self, apparatus: Apparatus, host: Any) -> None:
        self.core = apparatus.core
        self.apparatus = apparatus
        self.paces = not apparatus._self_paced
        self.gates = Gates(apparatus, host)
        self.train: Any = PlayedTrain(self.gates)
        if apparatus.replay:
            dma = require_device(apparatus, "core_dma", "a CoreDMA", ["playback_handle"])
            self.train = ReplayedTrain(self.gates, dma)
        self.job: Any = Job(self.core)
        self.host = host

    @kernel
    def serve(self) -> None:
        try:
            self.rest()
            self.apparatus._give_slack()
            self.apparatus.set_up()
            sound = False
            while self.next_job():
                sound = self.try_block(sound)
        finally:
            self.rest()
            self.apparatus._tear_down()

    @kernel
    def rest(self) -> None:
        """Drop whatever is queued, and put the apparatus to rest. Returns once that has happened."""
        try:
            self.reset_and_rest()
        except RTIOUnderflow:
            # Nothing comes after this to put the light right.
            self.reset_and_rest()

    @kernel
    def reset_and_rest(self) -> None:
        self.core.reset()
        self.apparatus._give_slack()
        self.apparatus.rest()
        self.core.wait_until_mu(now_mu())

    @kernel
    def next_job(self) -> bool:
        # A function of its own, because the reply lives on the stack until its function returns.
        self.job.load(self.host.next_job(self.core.get_rtio_counter_mu()))
        return self.job.action != LEAVE

    @kernel
    def try_block(self, sound: bool) -> bool:
        """Says whether the block went without a fault. If no shot began, no counts are sent."""
        try:
            self.apparatus._load(self.job.settings)
            if not sound:
                self.apparatus._verify()
            self.train.record(int32(self.job.length), self.job.gate)
            self.apparatus._give_slack()
            self.apparatus.begin_block()
            self.train.fetch()
            return self.take_block()
        except RTIOUnderflow:
            pass
        except ShotSpoiled:
            pass
        self.rest()
        return False

    @kernel
    def take_block(self) -> bool:
        """Take the job's shots, up to and including the first that is lost, and send their counts."""
        shots = int32(self.job.shots)
        photons = [int32(0) for _ in range(shots)]
        presence = [int32(0) for _ in range(shots)]
        start_mu = now_mu()
        taken = int32(0)
        whole = True
        while taken < shots:
            whole = self.try_shot(taken, photons, presence)
            taken += 1
            if presence[taken - 1] < self.job.presence_threshold:
                break
        try:
            if not whole:
                self.rest()
            elif self.paces:
                self.apparatus._give_slack()
                self.apparatus.rest()
        finally:
            # Whatever happens: shots that have been played must not be played again.
            self.host.counted(
                start_mu, now_mu(), self.gates.period_mu, taken, 1 if whole else 0, photons, presence
            )
        return whole

    @kernel
    def try_shot(self, shot: int32, photons: list[int32], presence: list[int32]) -> bool:
        """A shot that is cut short leaves its presence count at 0, and so is lost."""
        try:
            if self.job.action == LOOK_FOR_ION:
                delay_mu(self.job.cooling_mu)
                self.core.break_realtime()
            else:
                self.initialise()
                self.play(int32(self.job.lengths[shot]))
                photons[shot] = int32(self.apparatus.detect())
                self.pace()
            presence[shot] = int32(self.apparatus.presence())
            return True
        except RTIOUnderflow:
            pass
        except ShotSpoiled:
            pass
        return False

    @kernel
    def pace(self) -> None:
        """Give slack, on the grid: off it, an AD9910 write would start inside the write before."""
        if self.paces:
            self.core.break_realtime()
            at_mu((now_mu() + (GRID_MU - 1)) & -GRID_MU)

    @kernel
    def initialise(self) -> None:
        self.pace()
        if self.job.action == MEASURE_DARK:
            self.apparatus.initialise_dark()
        elif self.job.action == MEASURE_BRIGHT:
            self.apparatus.initialise_bright()
        else:
            self.apparatus.initialise()

    @kernel
    def play(self, length: int32) -> None:
        at_mu((now_mu() + (GRID_MU - 1)) & -GRID_MU)
        if self.job.ramsey_wait_mu == 0:
            self.train.play(length)
        elif not self.apparatus._ramsey(self.job.ramsey_wait_mu, int32(self.job.ramsey_phase)):
            self.host.refuse_phase()
