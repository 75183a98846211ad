"""Turns a protocol's requests into shuffled blocks of shots, through pauses, underflows and ion loss."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qsq_core.data.record import Block
from qsq_core.lab.acquisition._dashboard import Dashboard
from qsq_core.lab.acquisition._draws import Draws
from qsq_core.lab.acquisition._frames import with_frames
from qsq_core.lab.acquisition._job import BLOCK_SHOTS, LOOK_FOR_ION, MEASURE, Job, job_for
from qsq_core.lab.acquisition._link import JobCounts, Jobs, Link
from qsq_core.lab.acquisition._recorder import Recorder
from qsq_core.lab.acquisition._requests import Protocol, Request, SettingsChanged, WordTrial
from qsq_core.lab.acquisition._timing import Costs
from qsq_core.lab.apparatus import (
    SETTERS,
    ApparatusChanged,
    CounterFault,
    DdsFault,
    Harness,
    IonLost,
    LabFault,
    Settings,
    TimingFault,
    on_grid,
)
from qsq_core.theory.circuits import CIRCUITS

logger = logging.getLogger(__name__)

# Short enough to pause within a second.
BLOCK_TIME = 0.4

# Background light passes one presence check now and then, but not three in a row.
_CHECKS_PER_LOOK = 3
_RECOOLING_TIME = 0.2
_MIN_LOOKS = 3
_MAX_FRUITLESS_ATTEMPTS = 20
# The shots that time an apparatus. Two gates need two DMA traces, and recording both shows whether the gate's
# length varies, before any gate is played.
_TIMING_SHOTS, _TIMING_GATES = 4, 2


def cut_into_blocks(request: Request, costs: Costs, turns: int = 1) -> list[int]:
    """Share the shots out among blocks, as evenly as possible. A long shot is a block by itself."""
    duration = costs.typical_duration(request.circuit, request.settings, turns)
    most = max(1, min(BLOCK_SHOTS, int(BLOCK_TIME / duration)))
    count = math.ceil(request.shots / most)
    size, larger = divmod(request.shots, count)
    return [size + 1] * larger + [size] * (count - larger)


class Acquisition:
    """`read_settings` gives the present datasets, and `settings` is what it gave at the start of the run."""

    def __init__(
        self,
        *,
        harness: Harness,
        costs: Costs,
        scheduler: Any,
        recorder: Recorder,
        dashboard: Dashboard,
        settings: Settings,
        read_settings: Callable[[], Settings],
        seed: int,
        is_seed_given: bool,
    ) -> None:
        self._harness = harness
        self._core = harness.apparatus.core
        self._constants, self._ions = harness.constants(), (harness.ions, harness.addressed)
        self._costs = costs
        self._scheduler = scheduler
        self._recorder = recorder
        self._dashboard = dashboard
        self._settings = settings
        self._read_settings = read_settings
        self._rng = np.random.default_rng(seed)
        self._draws = Draws(self._rng, seed if is_seed_given else None, scheduler.rid or 0)
        self._link = Link(harness, recorder.settle)

    @property
    def has_compiled(self) -> bool:
        return self._link.has_compiled

    def run(self, protocol: Protocol[Any]) -> None:
        self._link.run(self._follow(protocol))

    def _follow(self, protocol: Protocol[Any]) -> Jobs[None]:
        yield from self._time_shots()
        try:
            requests = next(protocol)
            while True:
                try:
                    blocks = yield from self._take(requests)
                except Exception as fault:
                    yield None
                    requests = protocol.throw(fault)
                else:
                    requests = protocol.send(blocks)
        except StopIteration:
            return

    def _time_shots(self) -> Jobs[None]:
        """Find what a shot and a gate cost, if the apparatus cannot say. These shots enter no result."""
        settings = self._settings
        if self._harness.apparatus.expected_times(settings):
            return
        request = Request("timing", _TIMING_GATES, _TIMING_SHOTS, replace(settings, ion_thresholds=()))
        job = job_for(request, self._harness)
        for _ in range(settings.underflow_retries + 1):
            reading = yield from self._submit(job)
            if reading is not None and not reading.underflow:
                duration = (reading.end - reading.start) / len(reading.photons)
                return self._costs.note(
                    settings, duration - job.most_gates * reading.gate_time, reading.gate_time
                )
        raise self._out_of_tries(job, settings, reading)

    def _try_word(self, trial: Request, job: Job) -> Jobs[None]:
        """Play one long word, since a core that is a little too slow uses up its slack only bit by bit."""
        underflowed = False
        try:
            for _ in range(trial.settings.underflow_retries + 1):
                reading, _ = yield from self._attempt(job, trial.settings, keep_partial=True)
                if not reading.underflow:
                    self._costs.slot_excess = reading.gate_time - self._costs.of(trial.settings)[1]
                    self._costs.select_time = self._link.select_time
                    return
                underflowed |= self._link.met_underflow
            if not underflowed:
                raise self._out_of_tries(job, trial.settings, reading)
            damage = ""
        except DdsFault as fault:
            if not underflowed:
                raise
            damage = f" {fault}"
        raise TimingFault(
            "The core cannot sustain the period of a word's pulses: a trial word met an RTIO underflow, and "
            f"no shot was counted. {self._harness.cause('slow_words')}{damage}"
        )

    def _take(self, requests: Sequence[Request]) -> Jobs[list[Block]]:
        if not requests:
            yield None
        # Every request is checked here, before the first of them is played.
        jobs = [job_for(request, self._harness, self._costs.of(request.settings)[1]) for request in requests]
        if requests and isinstance(requests[0], WordTrial):
            yield from self._try_word(requests[0], jobs[0])
            return []
        plan = [
            (request, job, shots)
            for request, job in zip(requests, jobs, strict=True)
            for shots in cut_into_blocks(request, self._costs, job.turns)
        ]
        blocks = []
        for index in self._rng.permutation(len(plan)):
            blocks += yield from self._take_block(*plan[index])
        return blocks

    def _take_block(self, request: Request, job: Job, shots: int) -> Jobs[list[Block]]:
        """Keep `shots` shots. A lost ion ends a block early, and another block makes up for it."""
        blocks = []
        fruitless = failures = mismatches = 0
        settings = request.settings
        # Drawn shots are never discarded: long ones underflow more often, and would be left out.
        is_drawn = request.circuit.is_drawn
        while shots:
            attempt = self._draws.orders(request.circuit, job, shots)
            reading, retries = yield from self._attempt(attempt, settings, is_drawn, keep_good=True)
            block, *others = self._blocks(request, attempt, reading, retries + reading.underflow)
            self._recorder.add(block, *others)
            self._dashboard.add(*sorted((block, *others), key=lambda own: own.ion != self._harness.ion))
            blocks += [block, *others]
            shots -= block.shots
            mismatches = mismatches + 1 if reading.frame_fault else 0
            if mismatches > settings.underflow_retries:
                raise CounterFault(
                    f"{self._harness.name}.frames_of_block {reading.frame_fault}, and {mismatches} blocks in "
                    f"a row were lost. {self._harness.cause('frames')}"
                )
            if reading.frame_fault:
                continue
            fruitless = 0 if block.shots else fruitless + (not reading.underflow)
            # Good shots show that an error of the apparatus has passed. Underflows that keep coming have not.
            if not reading.underflow or (block.shots and not self._link.met_underflow):
                failures = 0
            failures += reading.underflow
            if failures > settings.underflow_retries:
                raise self._out_of_tries(job, settings, reading)
            if block.lost and not reading.underflow:
                yield from self._wait_for_ion(job, settings)
            if fruitless == _MAX_FRUITLESS_ATTEMPTS:
                raise IonLost(
                    f"{self._an_ion} is bright between shots, but failed the presence check after "
                    f"{fruitless} shots in a row of {job.most_gates:,} gates. "
                    + self._harness.cause("lost_in_shots")
                )
        return blocks

    def _attempt(
        self, job: Job, settings: Settings, keep_partial: bool = False, keep_good: bool = False
    ) -> Jobs[tuple[JobCounts, int]]:
        """Play the job. Return its counts, and how many tries were discarded because they were cut short.

        `keep_partial` keeps any such try. `keep_good` keeps it unless it was an underflow that cut it short.
        """
        for retries in range(settings.underflow_retries + 1):
            if self._harness.apparatus.wants_restart or self._scheduler.check_pause():
                yield from self._pause()
            reading = yield from self._submit(job)
            keep = keep_partial or (keep_good and not self._link.met_underflow)
            if reading is not None and (keep or not reading.underflow):
                return reading, retries
            error = "an RTIO underflow" if self._link.met_underflow else self._harness.passing_error
            logger.info(
                "A block of %d shots of %d gates met %s, and is discarded", job.shots, job.most_gates, error
            )
        raise self._out_of_tries(job, settings, reading)

    def _submit(self, job: Job) -> Jobs[JobCounts | None]:
        has_frames = job.action == MEASURE and self._harness.offers("frames_of_block")
        if has_frames:
            self._harness.apparatus.arm_for_block(job.shots)
        try:
            reading = yield job
        except ApparatusChanged as change:
            self._recorder.note_settings(self._harness, self._settings)
            raise SettingsChanged(self._settings, [str(change)]) from None
        return with_frames(self._harness, reading) if has_frames and reading else reading

    @property
    def _an_ion(self) -> str:
        return "An ion" if self._harness.ions > 1 else "The ion"

    def _wait_for_ion(self, job: Job, settings: Settings) -> Jobs[None]:
        """Look at once, in case only the check failed. Then recool, and wait for a reload."""
        look = replace(job, action=LOOK_FOR_ION, shots=_CHECKS_PER_LOOK, most_gates=0)
        looks, waited = 0, 0.0
        while looks < _MIN_LOOKS or waited < settings.reload_timeout:
            reading, _ = yield from self._attempt(look, settings)
            if reading.presence.min() >= settings.presence_threshold:
                return
            look = replace(look, cooling_mu=on_grid(_RECOOLING_TIME, self._core.ref_period))
            looks += 1
            waited += reading.end - reading.start
            if looks == _MIN_LOOKS:
                message = f"{self._an_ion} is dark. Waiting up to {settings.reload_timeout:g} s for a reload."
                logger.warning(message)
                self._dashboard.set_state("waiting", message)
        missing = "An ion is missing, and qsq check tells which" if self._harness.ions > 1 else "No ion"
        raise IonLost(
            f"{missing}: the presence check saw fewer than {settings.presence_threshold} photons for "
            f"{waited:.1f} s of cooling. {self._harness.cause('no_ion')}"
        )

    def _pause(self) -> Jobs[None]:
        yield None
        self._harness.close()
        self._core.close()
        self._dashboard.set_state("paused")
        self._scheduler.pause()
        self._dashboard.set_state("running")
        self._harness.open()
        if (self._harness.ions, self._harness.addressed) != self._ions:
            raise LabFault("The number of ions, or their addressing, changed during a pause. Submit again.")
        before, self._settings = self._settings, self._read_settings()
        changes = before.differences(self._settings)
        compiled, self._constants = self._constants, self._harness.constants()
        if recompiled := [
            f"{self._harness.name}.{path} from {compiled.get(path)} to {self._constants.get(path)}"
            for path in compiled | self._constants
            if compiled.get(path) != self._constants.get(path)
        ]:
            self._link.forget_kernel()
        if changes or recompiled:
            self._recorder.note_settings(self._harness, self._settings)
            yield from self._time_shots()
            raise SettingsChanged(self._settings, changes + recompiled)

    def _out_of_tries(self, job: Job, settings: Settings, last: JobCounts | None) -> LabFault:
        """Return the fault that ends the run. `last` is the last try, or None if none of its shots began."""
        circuit, tries = CIRCUITS[job.circuit], settings.underflow_retries + 1
        if job.action == LOOK_FOR_ION:
            what, symptom = "The search for a lost ion", "underflow_in_presence"
        else:
            what = f"A block of {'up to ' if circuit.is_drawn else ''}{job.most_gates:,} gates"
            symptom = "slow_words" if circuit.is_word else "underflow"
        if not self._link.met_underflow:
            return LabFault(
                f"{what} was cut short on each of its {tries} tries, the last time by "
                f"{self._harness.passing_error}. Remove its cause, or raise qsq.underflow_retries."
            )
        return TimingFault(
            f"{what} met an RTIO underflow on each of its {tries} tries. "
            + self._harness.cause(symptom if last else "underflow_in_set_up")
        )

    def _blocks(self, request: Request, job: Job, reading: JobCounts, retries: int) -> list[Block]:
        """Make a block for each ion that was asked for. All have the same presence, and so lose alike."""
        settings, is_word = request.settings, request.circuit.is_word
        ions = range(self._harness.ions) if request.all_ions else [self._harness.ion]
        drawn = [self._draws.block_fields(request.circuit, job, reading, turn) for turn in range(job.turns)]
        # A value that the apparatus does not take says nothing about its shots.
        drive: dict[str, Any] = {
            name: getattr(settings, name) if self._harness.offers(SETTERS[name]) else 0.0
            for name in ("raman_frequency", "raman_amplitude", "pi2_time")
        }
        make_block = partial(
            Block,
            stage=request.stage,
            round=request.round,
            preparation=request.preparation,
            circuit=request.circuit,
            start=reading.start,
            end=reading.end,
            presence=reading.presence,
            window=settings.detection_window,
            # Even a roll call, whose threshold is 0, loses the shots that have no counts.
            presence_threshold=job.presence_threshold or int(reading.underflow or bool(reading.frame_fault)),
            bright_outcome=self._harness.apparatus.bright_outcome,
            retries=retries,
            slot_time=reading.gate_time if is_word and self._harness.plays_plain_pulse else None,
            **drive,
        )
        return [
            make_block(
                ion=ion,
                photons=reading.photons[:, ion].copy(),
                threshold=settings.threshold_of(ion),
                **drawn[ion if job.turns > 1 else 0],
            )
            for ion in ions
        ]
