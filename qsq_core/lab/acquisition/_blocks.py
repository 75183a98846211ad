"""Turns a protocol's requests into shuffled blocks of shots, through pauses, underflows and ion loss."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qsq_core.data.record import Block, Circuit, DrawnTrain, Preparation, RamseyPair, Train
from qsq_core.lab.acquisition._dashboard import Dashboard
from qsq_core.lab.acquisition._job import BLOCK_SHOTS, LOOK_FOR_ION, Job, measuring
from qsq_core.lab.acquisition._link import Link, Reading, Steps
from qsq_core.lab.acquisition._recorder import Recorder
from qsq_core.lab.acquisition._requests import Protocol, Request, SettingsChanged
from qsq_core.lab.acquisition._timing import Costs
from qsq_core.lab.apparatus import (
    SETTERS,
    Apparatus,
    ApparatusChanged,
    IonLost,
    Settings,
    TimingFault,
    on_grid,
)

logger = logging.getLogger(__name__)

# Short enough to pause within a second.
BLOCK_TIME = 0.4

# Background light passes one presence check now and then, but not three in a row.
_CHECKS_PER_LOOK = 3
_RECOOLING_TIME = 0.2
_MIN_LOOKS = 3
_MAX_FRUITLESS_ATTEMPTS = 20
# Two traces are recorded for these, so a gate whose length depends on the time is found before it is played.
_TIMING_SHOTS, _TIMING_GATES = 4, 2


def cut_into_blocks(request: Request, costs: Costs) -> list[int]:
    """The shots of each block, as nearly equal as possible. A long shot is a block by itself."""
    duration = costs.shot_duration(request)
    if request._draw:
        # From the plan alone: the lengths that are then drawn must not decide when a shot is taken.
        duration = costs.shot_duration(replace(request, length=min(int(request._draw.scale), request.length)))
    most = max(1, min(BLOCK_SHOTS, int(BLOCK_TIME / duration)))
    count = math.ceil(request.shots / most)
    size, larger = divmod(request.shots, count)
    return [size + 1] * larger + [size] * (count - larger)


class Acquisition:
    """`read_settings` gives the present datasets, and `settings` is what it gave at the start of the run."""

    def __init__(
        self,
        *,
        apparatus: Apparatus,
        costs: Costs,
        scheduler: Any,
        recorder: Recorder,
        dashboard: Dashboard,
        settings: Settings,
        read_settings: Callable[[], Settings],
        seed: int,
    ) -> None:
        self._apparatus = apparatus
        self._constants = apparatus._constants()
        self._costs = costs
        self._scheduler = scheduler
        self._recorder = recorder
        self._dashboard = dashboard
        self._settings = settings
        self._read_settings = read_settings
        self._rng = np.random.default_rng(seed)
        self._link = Link(apparatus, recorder.settle)

    @property
    def has_compiled(self) -> bool:
        return self._link.has_compiled

    def run(self, protocol: Protocol[Any]) -> None:
        self._link.run(self._follow(protocol))

    def _follow(self, protocol: Protocol[Any]) -> Steps[None]:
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

    def _time_shots(self) -> Steps[None]:
        """Find what a shot and a gate cost, if the apparatus cannot say. These shots enter no result."""
        settings = self._settings
        if self._apparatus._costs(settings):
            return
        job = measuring(Request("timing", _TIMING_GATES, _TIMING_SHOTS, settings), self._apparatus)
        for _ in range(settings.underflow_retries + 1):
            reading = yield from self._submit(job)
            if reading is not None and not reading.underflow:
                duration = (reading.end - reading.start) / len(reading.photons)
                return self._costs.note(
                    settings, duration - job.length * reading.gate_time, reading.gate_time
                )
        raise self._too_slow(job, settings.underflow_retries + 1, reading)

    def _take(self, requests: Sequence[Request]) -> Steps[list[Block]]:
        if not requests:
            yield None
        # Every request is checked here, before the first of them is played.
        jobs = [measuring(request, self._apparatus) for request in requests]
        plan = [
            (request, job, shots)
            for request, job in zip(requests, jobs, strict=True)
            for shots in cut_into_blocks(request, self._costs)
        ]
        blocks = []
        for index in self._rng.permutation(len(plan)):
            blocks += yield from self._take_block(*plan[index])
        return blocks

    def _take_block(self, request: Request, job: Job, shots: int) -> Steps[list[Block]]:
        """Keep `shots` shots. A lost ion ends a block early, and another block makes up for it."""
        blocks = []
        fruitless = underflows = 0
        draw, settings = request._draw, request.settings
        while shots:
            lengths = draw.lengths(shots, self._rng).tolist() if draw else job.lengths
            # Drawn shots are never discarded: long trains underflow more often, and would be left out.
            attempt = replace(job, shots=shots, lengths=lengths)
            reading, retries = yield from self._attempt(attempt, settings, keep_partial=draw is not None)
            block = self._block(request, attempt, reading, retries + reading.underflow)
            self._recorder.add(block)
            self._dashboard.add(block)
            blocks.append(block)
            shots -= block.shots
            fruitless = 0 if block.shots else fruitless + 1
            underflows = underflows + 1 if reading.underflow else 0
            if underflows > settings.underflow_retries:
                raise self._too_slow(job, underflows, reading)
            if block.lost and not reading.underflow:
                yield from self._wait_for_ion(job, settings)
            if fruitless == _MAX_FRUITLESS_ATTEMPTS:
                raise IonLost(
                    f"The ion is bright between shots, but failed the presence check after {fruitless} shots "
                    f"in a row of {request.length:,} gates. {self._apparatus._cause('lost_in_shots')}"
                )
        return blocks

    def _attempt(
        self, job: Job, settings: Settings, keep_partial: bool = False
    ) -> Steps[tuple[Reading, int]]:
        """The job's counts, and how many tries were discarded whole because of an underflow."""
        for retries in range(settings.underflow_retries + 1):
            if self._apparatus._needs_restart or self._scheduler.check_pause():
                yield from self._pause()
            reading = yield from self._submit(job)
            if reading is not None and (keep_partial or not reading.underflow):
                return reading, retries
            logger.info("RTIO underflow: a block of %d shots of %d gates is discarded", job.shots, job.length)
        raise self._too_slow(job, retries + 1, reading)

    def _submit(self, job: Job) -> Steps[Reading | None]:
        try:
            return (yield job)
        except ApparatusChanged as change:
            self._recorder.note_settings(self._apparatus, self._settings)
            raise SettingsChanged(self._settings, [str(change)]) from None

    def _wait_for_ion(self, job: Job, settings: Settings) -> Steps[None]:
        """Look at once, in case only the check failed. Then recool, and wait for a reload."""
        look = replace(job, action=LOOK_FOR_ION, shots=_CHECKS_PER_LOOK, length=0)
        looks, waited = 0, 0.0
        while looks < _MIN_LOOKS or waited < settings.reload_timeout:
            reading, _ = yield from self._attempt(look, settings)
            if reading.presence.min() >= settings.presence_threshold:
                return
            look = replace(look, cooling_mu=on_grid(_RECOOLING_TIME, self._apparatus.core.ref_period))
            looks += 1
            waited += reading.end - reading.start
            if looks == _MIN_LOOKS:
                message = f"The ion is dark. Waiting up to {settings.reload_timeout:g} s for a reload."
                logger.warning(message)
                self._dashboard.set_state("waiting", message)
        raise IonLost(
            f"No ion: the presence check saw fewer than {settings.presence_threshold} photons for "
            f"{waited:.1f} s of cooling. {self._apparatus._cause('no_ion')}"
        )

    def _pause(self) -> Steps[None]:
        yield None
        self._apparatus._close()
        self._apparatus.core.close()
        self._dashboard.set_state("paused")
        self._scheduler.pause()
        self._dashboard.set_state("running")
        self._apparatus._open()
        before, self._settings = self._settings, self._read_settings()
        changes = before.differences(self._settings)
        compiled, self._constants = self._constants, self._apparatus._constants()
        if recompiled := [
            f"{self._apparatus._name}.{path} from {compiled.get(path)} to {self._constants.get(path)}"
            for path in compiled | self._constants
            if compiled.get(path) != self._constants.get(path)
        ]:
            self._link.forget_kernel()
        if changes or recompiled:
            self._recorder.note_settings(self._apparatus, self._settings)
            yield from self._time_shots()
            raise SettingsChanged(self._settings, changes + recompiled)

    def _too_slow(self, job: Job, tries: int, last: Reading | None) -> TimingFault:
        return TimingFault(
            f"A block of {job.length:,} gates met an RTIO underflow on each of its {tries} tries. "
            + self._apparatus._cause("underflow" if last else "underflow_in_set_up")
        )

    def _block(self, request: Request, job: Job, reading: Reading, retries: int) -> Block:
        settings, draw = request.settings, request._draw
        # A value that the apparatus does not take says nothing about its shots.
        drive: dict[str, Any] = {
            name: getattr(settings, name) if self._apparatus._offers(SETTERS[name]) else 0.0
            for name in ("raman_frequency", "raman_amplitude", "pi2_time")
        }
        circuit: Circuit = DrawnTrain(draw) if draw else Train(request.length)
        if request.ramsey_wait is not None:
            circuit = RamseyPair(request.ramsey_wait, request.ramsey_phase or 0.0)
        usual = Preparation.USUAL if request.shelve else Preparation.BRIGHT
        return Block(
            stage=request.stage,
            round=request.round,
            preparation=Preparation.DARK if request.dark else usual,
            circuit=circuit,
            start=reading.start,
            end=reading.end,
            photons=reading.photons,
            presence=reading.presence,
            window=settings.detection_window,
            threshold=settings.threshold,
            presence_threshold=job.presence_threshold,
            bright_outcome=self._apparatus.bright_outcome,
            retries=retries,
            drawn_lengths=np.array(job.lengths[: len(reading.photons)]) if draw else None,
            **drive,
        )
