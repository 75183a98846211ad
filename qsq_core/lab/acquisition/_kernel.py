"""The kernel: every shot of every experiment, on hardware and on the simulated core alike.

Events are issued in time order and no `with parallel` is used, so the RTIO lanes cannot lose one.
Whenever the kernel waits for the host, or ends, the ion is being cooled.
"""

from typing import Any

from artiq.coredevice.exceptions import RTIOUnderflow
from artiq.experiment import at_mu, delay_mu, kernel, now_mu
from numpy import int32, int64

from qsq_core.lab.acquisition._job import LEAVE, MEASURE, Job
from qsq_core.lab.acquisition._train import Train
from qsq_core.lab.apparatus import DdsCheck, Devices, WrongReadBack, counter_for

# Stands in place of the presence count of a shot that an underflow cut short.
UNDERFLOW = -2


class Sequence:
    """Takes jobs from `host` until it is told to leave. Each step moves the cursor to its own end."""

    kernel_invariants = {  # noqa: RUF012
        "core", "host", "job", "train", "counter", "pmt",
        "cool_397", "pump_397", "repump_866", "quench_854", "raman", "dds_729", "raman_check", "check_729",
    }  # fmt: skip

    def __init__(self, devices: Devices, host: Any) -> None:
        self.core = devices.core
        self.cool_397 = devices.cool_397
        self.pump_397 = devices.pump_397
        self.repump_866 = devices.repump_866
        self.quench_854 = devices.quench_854
        self.raman = devices.raman
        self.dds_729 = devices.dds_729
        self.raman_check = DdsCheck(self.core, self.raman)
        self.check_729 = DdsCheck(self.core, self.dds_729)
        self.pmt = devices.pmt
        self.counter = counter_for(self.core, self.pmt)
        self.train = Train(self.core, devices.dma, self.raman.sw)
        self.job: Any = Job(self.core)
        self.host = host

    @kernel
    def serve(self) -> None:
        try:
            self.set_up()
            checked = False
            while self.next_job():
                try:
                    if not checked:
                        self.check_dds()
                    checked = self.take_block()
                except RTIOUnderflow:
                    # No counts are sent, which tells the host that the block is lost.
                    checked = False
                    self.rest()
        finally:
            self.rest()

    @kernel
    def set_up(self) -> None:
        self.rest()
        # A card's attenuators share one register, and the driver's copy of it starts at zero in each run.
        # An underflow here is not retried: a read that was cut short has shifted zeros into that register.
        self.core.break_realtime()
        self.raman.cpld.get_att_mu()
        self.core.break_realtime()
        self.dds_729.cpld.get_att_mu()

    @kernel
    def check_dds(self) -> None:
        job = self.job
        if not self.raman_check.takes(int32(job.raman_ftw), int32(job.raman_asf)):
            raise WrongReadBack("qsq_raman")
        if not self.check_729.takes(int32(job.pump_ftw), int32(job.pump_asf)):
            raise WrongReadBack("qsq_729")

    @kernel
    def rest(self) -> None:
        """Drop whatever is queued, and set every switch for cooling. Returns once that has happened."""
        try:
            self.switch_to_cooling()
        except RTIOUnderflow:
            # Nothing comes after this to put the light right.
            self.switch_to_cooling()

    @kernel
    def switch_to_cooling(self) -> None:
        self.core.reset()
        self.raman.sw.off()
        self.dds_729.sw.off()
        self.pump_397.off()
        delay_mu(1000)
        self.repump_866.on()
        self.quench_854.on()
        self.cool_397.on()
        delay_mu(1000)
        self.core.wait_until_mu(now_mu())

    @kernel
    def next_job(self) -> bool:
        # A function of its own, because the reply lives on the stack until its function returns.
        self.job.load(self.host.next_job(self.core.get_rtio_counter_mu()))
        return self.job.action != LEAVE

    @kernel
    def take_block(self) -> bool:
        """Take the job's shots, up to and including the first that is lost, and send their counts.

        Says whether the block was free of underflows.
        """
        job = self.job
        shots = int32(job.shots)
        photons = [int32(0) for _ in range(shots)]
        presence = [int32(0) for _ in range(shots)]
        self.tune()
        start_mu = now_mu()
        taken = int32(0)
        while taken < shots:
            try:
                self.take_shot(taken, photons, presence)
            except RTIOUnderflow:
                self.rest()
                presence[taken] = int32(UNDERFLOW)
            taken += 1
            if presence[taken - 1] < job.presence_threshold:
                break
        self.host.counted(start_mu, now_mu(), taken, photons, presence)
        return presence[taken - 1] != UNDERFLOW

    @kernel
    def take_shot(self, shot: int32, photons: list[int32], presence: list[int32]) -> None:
        self.cool()
        if self.job.action == MEASURE:
            self.pump()
            self.gates(int32(self.job.lengths[shot]))
            self.shelve()
            detected_mu = self.detect()
            checked_mu = self.check_ion()
            photons[shot] = self.counter.count(detected_mu)
        else:
            checked_mu = self.check_ion()
        presence[shot] = self.counter.count(checked_mu)

    @kernel
    def tune(self) -> None:
        job = self.job
        self.train.prepare(int32(job.length), job.pulse_mu, job.gap_mu)
        self.core.break_realtime()
        self.raman.set_att_mu(int32(job.raman_att))
        self.dds_729.set_att_mu(int32(job.att_729))
        delay_mu(job.switch_mu)
        self.raman.set_mu(int32(job.raman_ftw), 0, int32(job.raman_asf))

    @kernel
    def cool(self) -> None:
        """397, 866 and 854 nm are on already. Their time is the slack that pays for the rest of the shot."""
        delay_mu(self.job.cooling_mu)
        self.core.break_realtime()

    @kernel
    def pump(self) -> None:
        """Pump into |0⟩: coarsely with σ⁺ light, then by emptying |1⟩ through D₅/₂."""
        job = self.job
        self.dds_729.set_mu(int32(job.pump_ftw), 0, int32(job.pump_asf))
        self.cool_397.off()
        delay_mu(job.switch_mu)
        if job.sigma_mu > 0:
            self.pump_397.pulse_mu(job.sigma_mu)
        self.quench_854.off()
        delay_mu(job.switch_mu)
        for _ in range(int32(job.pump_cycles)):
            self.dds_729.sw.pulse_mu(job.pump_mu)
            delay_mu(job.switch_mu)
            self.quench_854.pulse_mu(job.quench_mu)
            delay_mu(job.switch_mu)
        self.repump_866.off()
        # Retuned here, where there is slack: after a long train there is only one lane's worth.
        self.dds_729.set_mu(int32(job.shelve_ftw), 0, int32(job.shelve_asf))
        delay_mu(job.switch_mu)

    @kernel
    def gates(self, length: int32) -> None:
        if self.job.ramsey_wait_mu > 0:
            self.ramsey()
        else:
            self.train.play(length)

    @kernel
    def ramsey(self) -> None:
        """Two gates, the second after a wait and with another phase."""
        job = self.job
        self.raman.sw.pulse_mu(job.pulse_mu)
        second_mu = now_mu() + job.ramsey_wait_mu
        self.raman.set_mu(int32(job.raman_ftw), int32(job.ramsey_pow), int32(job.raman_asf))
        at_mu(second_mu)
        self.raman.sw.pulse_mu(job.pulse_mu)
        delay_mu(job.switch_mu)
        self.raman.set_mu(int32(job.raman_ftw), 0, int32(job.raman_asf))

    @kernel
    def shelve(self) -> None:
        """Move |0⟩ to D₅/₂, where it is dark. A shot without shelving waits for as long."""
        job = self.job
        delay_mu(job.switch_mu)
        if job.shelve == 1:
            self.dds_729.sw.pulse_mu(job.shelve_mu)
        else:
            delay_mu(job.shelve_mu)
        delay_mu(job.switch_mu)

    @kernel
    def detect(self) -> int64:
        """Count under 397 and 866 nm, then turn on 854 nm to deshelve. Gives the end of the gate."""
        job = self.job
        self.repump_866.on()
        self.cool_397.on()
        delay_mu(job.switch_mu)
        end_mu = self.pmt.gate_rising_mu(job.detection_mu)
        self.quench_854.on()
        delay_mu(job.deshelve_mu)
        return end_mu

    @kernel
    def check_ion(self) -> int64:
        """Count under cooling light, in which an ion is bright whatever its outcome was."""
        return self.pmt.gate_rising_mu(self.job.presence_mu)
