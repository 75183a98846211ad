"""The host's end of the kernel: one compilation, the RPCs that feed it, and the core's clock."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from artiq.coredevice.edge_counter import CounterOverflow
from artiq.coredevice.exceptions import DMAError, RTIOOverflow, RTIOUnderflow
from artiq.experiment import rpc
from numpy import int32, int64
from numpy.typing import NDArray

from qsq_core.base import InputError
from qsq_core.data.record import PhotonCounts
from qsq_core.lab.acquisition._job import LEAVE, Job
from qsq_core.lab.acquisition._kernel import ShotKernel
from qsq_core.lab.acquisition._requests import MIN_RAMSEY_WAIT
from qsq_core.lab.apparatus import CounterFault, Harness, LabFault, TimingFault, precompile

logger = logging.getLogger(__name__)


class JobCounts(NamedTuple):
    """What the kernel counted for one job. Times are Unix times.

    With `underflow` the last shot was cut short, and counts as having found no ion. `gate_time` is the
    period of a train's gate or of a word's slot in seconds, once one has been played. `last_states` has the
    ideal state that each random word ended in, and `shot_times` the seconds at which each circuit ended.
    `photons` and `last_states` have a row for each shot, and a column for each ion or turn. `frame_fault`
    says why a camera's frames could not be matched to the shots, which are then all lost.
    """

    start: float
    end: float
    photons: PhotonCounts
    presence: PhotonCounts
    underflow: bool
    gate_time: float
    last_states: PhotonCounts
    shot_times: NDArray[np.float64]
    frame_fault: str = ""


T = TypeVar("T")
# Yields a Job and gets its JobCounts, or None if no shot began. Yields None to go on outside the kernel.
Jobs = Generator[Job | None, JobCounts | None, T]


class Link:
    """Runs `Jobs`: inside the kernel's blocking RPC while they yield jobs, and outside it otherwise.

    `on_exit` is called each time the kernel has ended, with the RTIO errors that the core logged meanwhile.
    `met_underflow` tells whether the latest job did. If not, only the apparatus can have cut that job short.
    """

    def __init__(self, harness: Harness, on_exit: Callable[[list[str]], None]) -> None:
        self._harness = harness
        self._core = harness.apparatus.core
        self._kernel = ShotKernel(harness, self)
        # Times of blocks are the RTIO counter plus an anchor. A core may bring its own clock for that.
        self._clock = getattr(self._core, "unix_time", time.time)
        self._on_exit = on_exit
        self._compiled: Callable[[], None] | None = None
        self._anchor = self._last_end = 0.0
        self._first_job: Job | None = None
        self._turns = 1
        # The seconds that an addressed ion's turn takes before its pulses, once the kernel has timed that.
        self.select_time = 0.0
        self._reading: JobCounts | None = None
        self._dismissed = self._has_jobs = self.met_underflow = False
        self._error: Exception | None = None

    def run(self, jobs: Jobs[None]) -> None:
        self._jobs = jobs
        fault: Exception | None = None
        while True:
            try:
                job = next(jobs) if fault is None else jobs.throw(fault)
                fault = None if job is None else self._serve(job)
            except StopIteration:
                return

    @property
    def has_compiled(self) -> bool:
        return self._compiled is not None

    def compile(self) -> Callable[[], None]:
        self._compiled = self._compiled or precompile(self._harness, self._kernel.serve)
        return self._compiled

    def forget_kernel(self) -> None:
        """Compile again before the next job."""
        self._compiled = None

    def _serve(self, first_job: Job) -> Exception | None:
        """Run the kernel. Raises what the jobs raised, and returns what the kernel raised."""
        self._first_job, self._reading, self._dismissed, self._error = first_job, None, False, None
        logged: list[str] = []
        cause = self._harness.cause
        try:
            compiled = self.compile()
            self._clear_logged_errors(compiled)
            with _logged_rtio_errors(logged):
                compiled()
        except (RTIOOverflow, CounterOverflow) as error:
            # Only bright shots overflow, so dropping such shots and going on would bias the outcomes.
            return CounterFault(
                f"The photon counter is saturated ({type(error).__name__}). {cause('overflow')}"
            )
        except RTIOUnderflow as error:
            return TimingFault(
                f"The core could not keep up outside a shot ({error}). {cause('underflow_in_set_up')}"
            )
        except DMAError as error:
            return LabFault(
                f"DMA failed ({error}). Any recording invalidates every handle, so {self._harness.name} "
                "must record its traces only in begin_block, and fetch all its handles there afterwards."
            )
        except KeyboardInterrupt:
            # The errors of a kernel that was cut off are reported at the end of the next.
            with _logged_rtio_errors(logged):
                self._restore_cooling()
            raise
        except Exception as error:
            return self._error or error
        finally:
            self._on_exit(logged)
        if self._error:
            raise self._error
        return (
            None if self._dismissed else LabFault("The core device did not run the kernel: has core no host?")
        )

    def _clear_logged_errors(self, compiled: Callable[[], None]) -> None:
        """The core keeps the errors of an idle or a killed kernel until one ends. So run an empty one."""
        self._has_jobs = False
        compiled()
        self._has_jobs = True

    def _restore_cooling(self) -> None:
        # The kernel is cut off wherever it is when its connection closes.
        logger.warning("Interrupted. Turning the cooling light back on.")
        self._core.close()
        self._kernel.rest()

    @rpc
    def has_jobs(self) -> bool:
        return self._has_jobs

    @rpc
    def next_job(self, counter_mu: int64) -> list[int64]:
        job, self._first_job = self._first_job, None
        if job is None:
            job = self._advance()
        else:
            self._harness.note_readings()
            # The computer's clock may have been set back during a pause. Blocks stay in order.
            self._anchor = max(self._clock(), self._last_end) - int(counter_mu) * self._core.ref_period
        self._dismissed, self.met_underflow = job is None, False
        self._turns = job.turns if job else 1
        return (job or Job(action=LEAVE)).pack(self._kernel.addressed_ions)  # type: ignore[return-value]

    def _advance(self) -> Job | None:
        reading, self._reading = self._reading, None
        try:
            if reading and (least := min(reading.photons.min(), reading.presence.min())) < 0:
                fault = CounterFault(f"A shot gave the count {least}. {self._harness.cause('no_count')}")
                return self._jobs.throw(fault)
            return self._jobs.send(reading)
        except Exception as error:
            # This includes StopIteration. It is kept here, since an exception that passes through the
            # kernel loses everything but its type and message.
            self._error = error
            return None

    @rpc
    def refuse_gate(self, first_mu: int64, later_mu: int64) -> None:
        name = self._harness.name
        first, later = (mu * self._core.ref_period for mu in (first_mu, later_mu))
        raise TimingFault(
            f"{name}.gate does not move the time cursor forward. It must include its pulse and its gap."
            if first <= 0
            else f"{name}.gate took {first * 1e6:.3f} µs once and {later * 1e6:.3f} µs later, so a train "
            "would not last its length times the period. It must not depend on the time or on earlier gates."
        )

    @rpc
    def refuse_train(self, length: int32, train_mu: int64, period_mu: int64) -> None:
        train, period = (mu * self._core.ref_period for mu in (train_mu, period_mu))
        raise TimingFault(
            f"A train of {length:,} gates lasted {train * 1e6:.3f} µs, not that many periods of "
            f"{period * 1e6:.3f} µs. {self._harness.name} must not record a DMA trace named qsq_train_…."
        )

    @rpc
    def refuse_phase(self) -> None:
        raise TimingFault(
            f"{self._harness.name}.set_phase moves the time cursor by more than the shortest Ramsey "
            f"wait, {MIN_RAMSEY_WAIT * 1e6:g} µs. It must not call break_realtime."
        )

    @rpc
    def refuse_slot(self, first_mu: int64, later_mu: int64) -> None:
        name, microseconds = self._harness.name, 1e6 * self._core.ref_period
        raise TimingFault(
            f"{name}.set_phase and {name}.gate took {first_mu * microseconds:.3f} µs once and "
            f"{later_mu * microseconds:.3f} µs later. Every pulse of a word needs the same slot, so "
            "set_phase must always write the phase, even one that has not changed."
            + " If the ions' pulses differ in length, pad them with a delay."
            * self._harness.addressed
        )

    @rpc
    def refuse_short_slot(self, slot_mu: int64, least_mu: int64) -> None:
        microseconds = 1e6 * self._core.ref_period
        raise InputError(
            f"a pulse with its phase write lasts {slot_mu * microseconds:.4g} µs, which is below "
            f"qsq.min_slot_period = {least_mu * microseconds:.4g} µs, the shortest period at which DMA is "
            f"trusted to play words. {self._harness.cause('slow_words')}"
        )

    @rpc
    def refuse_select(self, ion: int32) -> None:
        raise TimingFault(
            f"{self._harness.name}.select({ion}) took longer in a layer than when it was timed. It must not "
            "call break_realtime, or depend on the time."
        )

    @rpc(flags={"async"})
    def note_select(self, select_mu: int64) -> None:
        self.select_time = int(select_mu) * self._core.ref_period

    @rpc(flags={"async"})
    def note_underflow(self) -> None:
        self.met_underflow = True

    # An exception in an async RPC would cut the kernel off in mid-shot, so this only takes the data.
    @rpc(flags={"async"})
    def counted(
        self, start_mu: int64, end_mu: int64, period_mu: int64, taken: int32, whole: int32,
        photons: list[int32], presence: list[int32], last_states: list[int32], circuit_ends: list[int32],
    ) -> None:  # fmt: skip
        start, end = (self._anchor + int(mu) * self._core.ref_period for mu in (start_mu, end_mu))
        self._last_end = end
        counts, states = (
            np.array(values[: taken * columns], int32).reshape(taken, columns)
            for values, columns in ((photons, self._kernel.ions), (last_states, self._turns))
        )
        period = int(period_mu) * self._core.ref_period
        times = np.array(circuit_ends[:taken], float) * 1024 * self._core.ref_period
        checks = np.array(presence[:taken], int32)
        self._reading = JobCounts(start, end, counts, checks, not whole, period, states, times)


@contextmanager
def _logged_rtio_errors(found: list[str]) -> Iterator[None]:
    """Collisions, busy and sequence errors raise nothing. ARTIQ logs one warning when the kernel ends.

    This listens to the call of `warning` itself. A handler would hear nothing once a lab has raised the
    logging level, or turned logging off.
    """
    source = logging.getLogger("artiq.coredevice.comm_kernel")
    warn = source.warning

    def listen(message: object, *values: object, **options: Any) -> None:
        text = str(message) % values if values else str(message)
        if any(error in text for error in ("collision", "busy", "sequence error")):
            found.append(text)
        warn(message, *values, **options)

    vars(source)["warning"] = listen
    try:
        yield
    finally:
        vars(source).pop("warning", None)
