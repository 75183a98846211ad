"""The kernel: every shot of every experiment and apparatus, on hardware and on the simulated core alike.

Whenever the kernel waits for the host, or ends, the apparatus is at rest, and so the ion is being cooled.
"""

from numbers import Integral
from typing import Any

from artiq.coredevice.exceptions import RTIOUnderflow
from artiq.experiment import at_mu, delay_mu, kernel, now_mu
from numpy import int32, int64

from qsq_core.lab.acquisition._job import (
    BLOCK_SHOTS,
    BRIGHT,
    DARK,
    LEAVE,
    LOOK_FOR_ION,
    PER_AMPLITUDE,
    PER_HERTZ,
    PER_SECOND,
    PER_TURN,
    kernel_job,
)
from qsq_core.lab.acquisition._layers import Layers, NoLayers, PlayedTurns
from qsq_core.lab.acquisition._slots import PlayedSlots, ReplayedSlots
from qsq_core.lab.acquisition._train import PlayedTrain, ReplayedTrain
from qsq_core.lab.acquisition._words import Words
from qsq_core.lab.apparatus import GRID_MU, Apparatus, Harness, Slack, require_device
from qsq_core.theory.circuits import DRAWN_TRAIN, GERM, RAMSEY_PAIR, RANDOM_WORD

# The core polls its satellites for errors every 200 ms.
_SATELLITE_WAIT = 0.25
# What `break_realtime` gives.
_LEAST_SLACK_MU = 125_000
# The host refuses a negative count, and so finds one that `detect_ions` has left out.
_NOT_COUNTED = -1


class ShotKernel:
    """Takes jobs from `host` until it is told to leave."""

    kernel_invariants = {  # noqa: RUF012
        "core", "host", "job", "apparatus", "gates", "train", "slots", "words", "paces", "slack",
        "layers", "layer_slots", "ions", "addressed_ions", "has_frames",
    }  # fmt: skip

    def __init__(self, harness: Harness, host: Any) -> None:
        apparatus, self.ions = harness.apparatus, harness.ions
        self.addressed_ions = self.ions if harness.addressed else 1
        self.has_frames = harness.offers("frames_of_block")
        self.core = apparatus.core
        self.apparatus = apparatus
        self.paces = not apparatus.self_paced
        self.slack = Slack(self.core) if self.paces else Slack(self.core, _LEAST_SLACK_MU)
        self.job: Any = kernel_job(self.core, self.addressed_ions)
        self.gates, self.slots = PlayedTrain(apparatus, host), PlayedSlots(apparatus, self.job, host)
        self.train: Any = self.gates
        player: Any = self.slots
        dma = None
        if apparatus.replay:
            dma = require_device(apparatus, "core_dma", "a CoreDMA", ["playback_handle"])
            self.train, player = ReplayedTrain(self.gates, dma), ReplayedSlots(self.slots, dma)
        self.words = Words(player, self.job)
        self.layer_slots = PlayedSlots(apparatus, self.job, host)
        self.layers: Any = NoLayers(self.core)
        if harness.addressed:
            self.layers = Layers(PlayedTurns(self.layer_slots, self.ions), dma)
        self.host = host
        self.counts = [int32(_NOT_COUNTED)] * self.ions
        self.linger_mu = int64(_SATELLITE_WAIT / self.core.ref_period if _has_satellites(apparatus) else 0)
        # Of the latest block: its counts, its shots so far, and whether it has been free of underflows.
        # Where there is a value for each ion, those of one shot lie together.
        self.photons, self.presence = [int32(0)] * (BLOCK_SHOTS * self.ions), [int32(0)] * BLOCK_SHOTS
        self.last_states = [int32(0)] * (BLOCK_SHOTS * self.addressed_ions)
        # When each shot's circuit ended, in steps of 1024 machine units from the block's start.
        self.circuit_ends = [int32(0)] * BLOCK_SHOTS
        self.start_mu = int64(0)
        self.taken = int32(0)
        self.whole = True

    @kernel
    def serve(self) -> None:
        """The core reports its logged errors when a kernel ends, so wait until a satellite's have arrived."""
        try:
            if self.host.has_jobs():
                self.take_jobs()
        finally:
            self.core.wait_until_mu(self.core.get_rtio_counter_mu() + self.linger_mu)

    @kernel
    def take_jobs(self) -> None:
        try:
            self.rest()
            self.slack.give()
            self.apparatus.set_up()
            self.whole = False
            while self.next_job():
                # If no shot began, no counts are sent, which tells the host that the block is lost.
                if not self.survives(self.take_block):
                    self.whole = False
                    self.play_out()
                    self.rest()
            self.play_out()
        finally:
            self.rest()
            self.slack.give()
            self.apparatus.end_kernel()
            self.play_out()

    @kernel
    def survives(self, step) -> bool:  # type: ignore[no-untyped-def]
        """Call `step`. False if it met an error that another try may not meet."""
        try:
            return self.apparatus.try_step(step)
        except RTIOUnderflow:
            self.host.note_underflow()
        return False

    @kernel
    def play_out(self) -> None:
        """Wait for the queued events. A reset in the middle of a DDS write would put the chip out of step."""
        self.core.wait_until_mu(now_mu())

    @kernel
    def rest(self) -> None:
        """Drop whatever is queued, and put the apparatus to rest. Returns once that has happened."""
        try:
            self.reset_and_rest()
        except RTIOUnderflow:
            # Try once more: if this fails, nothing else turns the cooling light back on.
            self.reset_and_rest()

    @kernel
    def reset_and_rest(self) -> None:
        self.core.reset()
        self.slack.give()
        self.apparatus.rest()
        self.core.wait_until_mu(now_mu())

    @kernel
    def next_job(self) -> bool:
        # A function of its own, because the reply lives on the stack until its function returns.
        self.job.unpack(self.host.next_job(self.core.get_rtio_counter_mu()))
        return self.job.action != LEAVE

    @kernel
    def take_block(self) -> None:
        """Take the job's shots, up to and including the first that is lost, and send their counts."""
        self.begin_block()
        self.taken = int32(0)
        self.start_mu = now_mu()
        while self.taken < self.job.shots:
            # A shot that is cut short leaves its presence count at 0, and so is lost.
            self.presence[self.taken] = int32(0)
            for ion in range(self.ions):
                self.photons[self.taken * self.ions + ion] = int32(0)
            self.whole = self.survives(self.take_shot)
            self.taken += 1
            if self.presence[self.taken - 1] < self.job.presence_threshold or not self.whole:
                break
        end_mu = now_mu()
        try:
            if not self.whole:
                self.play_out()
                self.rest()
                end_mu = now_mu()
            elif self.paces:
                self.slack.give()
                self.apparatus.rest()
            if self.has_frames:
                # No input has made the CPU wait, so the last triggers may still be queued.
                self.play_out()
        finally:
            # Whatever happens: shots that have been played must not be played again.
            whole = 1 if self.whole else 0
            period_mu = self.slots.slot_mu if self.plays_words() else self.gates.period_mu
            if self.job.turns > 1:
                period_mu = self.layer_slots.slot_mu
            self.host.counted(
                self.start_mu, end_mu, period_mu, self.taken, whole,
                self.photons, self.presence, self.last_states, self.circuit_ends,
            )  # fmt: skip

    @kernel
    def plays_words(self) -> bool:
        return self.job.circuit == RANDOM_WORD or self.job.circuit == GERM

    @kernel
    def begin_block(self) -> None:
        self.load_settings()
        if not self.whole:
            self.slack.give()
            self.apparatus.verify_devices()
        self.reset_phases()
        version = self.slots.version if self.plays_words() else self.gates.version
        if self.job.gate_version != (self.layer_slots.version if self.job.turns > 1 else version):
            # The gate may use what begin_block works out, so that comes before the gate is recorded. It
            # comes again afterwards, because recording invalidates the DMA handles that it has fetched.
            self.slack.give()
            self.apparatus.begin_block()
            if self.addressed_ions > 1:
                self.reset_phases()
        if self.job.turns > 1:
            self.layers.record()
        elif self.plays_words():
            self.words.slots.record()
        else:
            is_drawn = self.job.circuit == DRAWN_TRAIN
            self.train.record(int32(self.job.most_gates), is_drawn, self.job.gate_version)
        self.slack.give()
        self.apparatus.begin_block()
        if self.job.turns > 1:
            self.layers.fetch()
        elif self.plays_words():
            self.words.slots.fetch()
        else:
            self.train.fetch()

    @kernel
    def reset_phases(self) -> None:
        """Give each ion that the job drives the phase 0, and leave the job's `ion` selected."""
        for ion in range(int32(self.job.ion + 1 - self.job.turns), int32(self.job.ion + 1)):
            self.slack.give()
            self.layers.select(ion)
            self.apparatus.set_phase(0.0)

    @kernel
    def load_settings(self) -> None:
        self.slack.give()
        self.apparatus.load_settings(self.job.extra_settings)
        self.slack.give()
        self.apparatus.set_pi2_time(float(self.job.pi2_time) / PER_SECOND)
        self.slack.give()
        self.apparatus.set_frequency(float(self.job.frequency) / PER_HERTZ)
        self.slack.give()
        self.apparatus.set_amplitude(float(self.job.amplitude) / PER_AMPLITUDE)
        self.slack.give()
        self.apparatus.set_detection_window(float(self.job.detection_window) / PER_SECOND)

    @kernel
    def take_shot(self) -> None:
        if self.job.action == LOOK_FOR_ION:
            delay_mu(self.job.cooling_mu)
            self.core.break_realtime()
        else:
            if self.job.turns > 1:
                self.layers.begin_shot(self.taken)
            self.initialise()
            self.layers.select(int32(self.job.ion))
            self.play_circuit()
            self.detect()
            self.pace()
        self.presence[self.taken] = int32(self.apparatus.presence())

    @kernel
    def detect(self) -> None:
        end_mu = now_mu()
        self.apparatus.detect_ions(self.counts)
        self.circuit_ends[self.taken] = int32((end_mu - self.start_mu) >> 10)
        for ion in range(self.ions):
            if not self.has_frames:
                self.photons[self.taken * self.ions + ion] = self.counts[ion]
            self.counts[ion] = int32(_NOT_COUNTED)

    @kernel
    def pace(self) -> None:
        """Give slack, and move to the grid. An AD9910 rounds the cursor down, into the write before."""
        if self.paces:
            self.core.break_realtime()
            self.slack.next_cycle()

    @kernel
    def initialise(self) -> None:
        self.pace()
        if self.job.preparation == DARK:
            self.apparatus.initialise_dark()
        elif self.job.preparation == BRIGHT:
            self.apparatus.initialise_bright()
        else:
            self.apparatus.initialise()

    @kernel
    def play_circuit(self) -> None:
        at_mu((now_mu() + (GRID_MU - 1)) & -GRID_MU)
        if self.job.turns > 1:
            self.layers.play(self.taken, self.last_states)
        elif self.job.circuit == RAMSEY_PAIR:
            self.play_ramsey_pair()
        elif self.job.circuit == RANDOM_WORD:
            self.last_states[self.taken] = self.words.play_random_word(self.taken)
        elif self.job.circuit == GERM:
            self.words.play_germ(self.taken)
        else:
            self.play_train(int32(self.job.lengths[self.taken]))

    @kernel
    def play_train(self, length: int32) -> None:
        start_mu = now_mu()
        self.train.play(length)
        if now_mu() - start_mu != int64(length) * self.gates.period_mu:
            self.host.refuse_train(length, now_mu() - start_mu, self.gates.period_mu)

    @kernel
    def play_ramsey_pair(self) -> None:
        self.apparatus.gate_pulse()
        second_mu = now_mu() + self.job.ramsey_wait_mu
        self.apparatus.set_phase(float(self.job.ramsey_phase) / PER_TURN)
        if now_mu() > second_mu:
            self.host.refuse_phase()
        at_mu(second_mu)
        self.apparatus.gate_pulse()
        delay_mu(self.job.switch_mu)
        self.apparatus.set_phase(0.0)


def _has_satellites(apparatus: Apparatus) -> bool:
    """The number of an RTIO channel has its destination in the bits from 16 up."""
    return any(
        isinstance(number, Integral) and int(number) >= 1 << 16
        for entry in apparatus.get_device_db().values()
        if isinstance(entry, dict)
        for number in map(entry.get("arguments", {}).get, ("channel", "channel_base"))
    )
