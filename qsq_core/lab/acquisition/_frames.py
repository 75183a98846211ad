"""Matches the frames of a camera on the host to the shots of their block."""

import logging
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.data.record import MAX_PHOTONS
from qsq_core.lab.acquisition._link import JobCounts
from qsq_core.lab.apparatus import CounterFault, Harness

logger = logging.getLogger(__name__)


def with_frames(harness: Harness, reading: JobCounts) -> JobCounts:
    """Put the camera's counts into `reading`. If a frame may belong to another shot, every shot is lost.

    Nothing tells which frame is missing, or whether a shot that was cut short had triggered the camera.
    """
    shots = len(reading.presence)
    frames = list(harness.apparatus.frames_of_block(shots - reading.underflow))
    times, counts = _checked(harness, frames)
    if len(frames) != shots:
        fault = f"gave {len(frames)} frames for {shots} shots"
    elif None not in times and not _in_step(np.array(times, float), reading.shot_times):
        fault = "gave frames whose times are not those of the shots"
    else:
        fault = ""
    if not (fault or reading.underflow):
        return reading._replace(photons=np.array(counts, np.int32))
    if not reading.underflow:
        logger.warning("%s.frames_of_block %s, so the block's shots are lost.", harness.name, fault)
    return reading._replace(presence=0 * reading.presence, frame_fault="" if reading.underflow else fault)


def _checked(harness: Harness, frames: list[Any]) -> tuple[list[float | None], list[list[int]]]:
    try:
        times = [None if seconds is None else float(seconds) for seconds, _ in frames]
        counts = [list(values) for _, values in frames]
    except (TypeError, ValueError):
        raise CounterFault(
            f"{harness.name}.frames_of_block must return a pair (seconds, counts) for each frame."
        ) from None
    for values in counts:
        if len(values) != harness.ions:
            raise CounterFault(
                f"{harness.name}.frames_of_block gave a frame of {len(values)} counts, and ions is "
                f"{harness.ions}."
            )
        if not all(isinstance(value, Integral) and 0 <= int(value) <= MAX_PHOTONS for value in values):
            raise CounterFault(
                f"{harness.name}.frames_of_block must give whole counts from 0 to {MAX_PHOTONS:,}, not "
                f"{', '.join(map(str, values))}."
            )
    return times, counts


def _in_step(frame_times: NDArray[np.float64], shot_times: NDArray[np.float64]) -> bool:
    """Tell whether the frames are spaced as the shots were. One missing and one surplus frame are not."""
    gaps = np.diff(shot_times)
    # A quarter of the shortest shot is far above a camera's jitter, and far below a shift by one frame.
    return not len(gaps) or bool(np.all(np.abs(np.diff(frame_times) - gaps) < gaps.min() / 4))
