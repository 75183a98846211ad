"""Turns a protocol's requests into shuffled blocks of shots, through pauses, underflows and ion loss."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qsq_core.data.record import Block
from qsq_core.lab.acquisition._dashboard import Dashboard
from qsq_core.lab.acquisition._job import BLOCK_SHOTS, LOOK_FOR_ION, Job, measuring
from qsq_core.lab.acquisition._link import Link, Reading, Steps
from qsq_core.lab.acquisition._recorder import Recorder
from qsq_core.lab.acquisition._requests import IonLost, Protocol, Request, SettingsChanged, TimingFault
from qsq_core.lab.acquisition._timing import on_grid, shot_duration
from qsq_core.lab.apparatus import Devices, Settings

logger = logging.getLogger(__name__)

# Short enough to pause within a second.
BLOCK_TIME = 0.4

# Background light passes one presence check now and then, but not three in a row.
_CHECKS_PER_LOOK = 3
_RECOOLING_TIME = 0.2
_MIN_LOOKS = 3
_MAX_FRUITLESS_ATTEMPTS = 20


def cut_into_blocks(request: Request, ref_period: float) -> list[int]:
    """The shots of each block, as nearly equal as possible. A long shot is a block by itself."""
    duration = shot_duration(request, ref_period)
    if request._draw:
        # From the plan alone: the lengths that are then drawn must not decide when a shot is taken.
        duration = shot_duration(
            replace(request, length=min(int(request._draw.scale), request.length)), ref_period
        )
    most = max(1, min(BLOCK_SHOTS, int(BLOCK_TIME / duration)))
    count = math.ceil(request.shots / most)
    size, larger = divmod(request.shots, count)
    return [size + 1] * larger + [size] * (count - larger)


class Acquisition:
    """`read_settings` gives the present datasets, and `settings` is what it gave at the start of the run."""

    def __init__(
        self,
        *,
        devices: Devices,
        scheduler: Any,
        recorder: Recorder,
        dashboard: Dashboard,
        settings: Settings,
        read_settings: Callable[[], Settings],
        seed: int,
    ) -> None:
        self._devices = devices
        self._ref_period = devices.core.ref_period
        self._scheduler = scheduler
        self._recorder = recorder
        self._dashboard = dashboard
        self._settings = settings
        self._read_settings = read_settings
        self._rng = np.random.default_rng(seed)
        self._link = Link(devices, recorder.settle)

    def run(self, protocol: Protocol[Any]) -> None:
        self._link.run(self._follow(protocol))

    def _follow(self, protocol: Protocol[Any]) -> Steps[None]:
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

    def _take(self, requests: Sequence[Request]) -> Steps[list[Block]]:
        if not requests:
            yield None
        # Every request is checked here, before the first of them is played.
        jobs = [measuring(request, self._devices) for request in requests]
        plan = [
            (request, job, shots)
            for request, job in zip(requests, jobs, strict=True)
            for shots in cut_into_blocks(request, self._ref_period)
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
            block = _block(request, reading, retries + reading.underflow, lengths)
            self._recorder.add(block)
            self._dashboard.add(block)
            blocks.append(block)
            shots -= block.shots
            fruitless = 0 if block.shots else fruitless + 1
            underflows = underflows + 1 if reading.underflow else 0
            if underflows > settings.underflow_retries:
                raise _too_slow(job, underflows)
            if block.lost and not reading.underflow:
                yield from self._wait_for_ion(job, settings)
            if fruitless == _MAX_FRUITLESS_ATTEMPTS:
                raise IonLost(
                    f"The ion is bright between shots, but failed the presence check after {fruitless} shots "
                    f"in a row of {request.length:,} gates. Check the 854 nm light and qsq.deshelve_time, "
                    "and whether the ion heats up during the gates."
                )
        return blocks

    def _attempt(
        self, job: Job, settings: Settings, keep_partial: bool = False
    ) -> Steps[tuple[Reading, int]]:
        """The job's counts, and how many tries were discarded whole because of an underflow."""
        for retries in range(settings.underflow_retries + 1):
            if self._scheduler.check_pause():
                yield from self._pause()
            reading = yield job
            if reading is not None and (keep_partial or not reading.underflow):
                return reading, retries
            logger.info("RTIO underflow: a block of %d shots of %d gates is discarded", job.shots, job.length)
        raise _too_slow(job, retries + 1)

    def _wait_for_ion(self, job: Job, settings: Settings) -> Steps[None]:
        """Look at once, in case only the check failed. Then recool, and wait for a reload."""
        look = replace(job, action=LOOK_FOR_ION, shots=_CHECKS_PER_LOOK, length=0)
        looks, waited = 0, 0.0
        while looks < _MIN_LOOKS or waited < settings.reload_timeout:
            reading, _ = yield from self._attempt(look, settings)
            if reading.presence.min() >= settings.presence_threshold:
                return
            look = replace(look, cooling_mu=on_grid(_RECOOLING_TIME, self._ref_period))
            looks += 1
            waited += reading.end - reading.start
            if looks == _MIN_LOOKS:
                message = f"The ion is dark. Waiting up to {settings.reload_timeout:g} s for a reload."
                logger.warning(message)
                self._dashboard.set_state("waiting", message)
        raise IonLost(
            f"No ion: the presence check saw fewer than {settings.presence_threshold} photons for "
            f"{waited:.1f} s of cooling. Load an ion, or check the 397, 866 and 854 nm light, qsq_pmt and "
            "qsq.presence_threshold."
        )

    def _pause(self) -> Steps[None]:
        yield None
        self._devices.core.close()
        self._dashboard.set_state("paused")
        self._scheduler.pause()
        self._dashboard.set_state("running")
        before, self._settings = self._settings, self._read_settings()
        if changes := before.differences(self._settings):
            self._recorder.note_settings(self._settings)
            raise SettingsChanged(self._settings, changes)


def _too_slow(job: Job, tries: int) -> TimingFault:
    return TimingFault(
        f"A block of {job.length:,} gates met an RTIO underflow on each of its {tries} tries. "
        "If only long trains do so, DMA is too slow for the gate period: return qsq.gate_gap and "
        "qsq.min_gate_period."
    )


def _block(request: Request, reading: Reading, retries: int, lengths: list[int]) -> Block:
    settings, draw = request.settings, request._draw
    return Block(
        stage=request.stage,
        round=request.round,
        length=request.length,
        start=reading.start,
        end=reading.end,
        photons=reading.photons,
        presence=reading.presence,
        window=settings.detection_window,
        threshold=settings.threshold,
        presence_threshold=settings.presence_threshold,
        raman_frequency=settings.raman_frequency,
        raman_amplitude=settings.raman_amplitude,
        pi2_time=settings.pi2_time,
        ramsey_wait=request.ramsey_wait,
        ramsey_phase=request.ramsey_phase,
        shelve=request.shelve,
        retries=retries,
        draw_scale=draw.scale if draw else None,
        draw_angle=draw.angle if draw else None,
        lengths=np.array(lengths[: len(reading.photons)]) if draw else None,
    )
