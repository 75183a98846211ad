"""Each way in which a kernel fails on hardware, and the nearest kernel that does not."""

from contextlib import nullcontext

import pytest
from simlab import CHANNELS, Rig, make_rig

# isort: split
from artiq.coredevice.exceptions import DMAError, RTIOOverflow, RTIOUnderflow
from artiq.experiment import at_mu, delay, delay_mu, host_only, kernel, now_mu, rpc

from qsq_core.sim.crate import _dma
from qsq_core.sim.crate._rtio import CoreFault

MS = 1_000_000


@pytest.fixture
def rig(tmp_path):
    return make_rig(tmp_path, trace=True)


def raises_if(fails, error, match=None):
    return pytest.raises(error, match=match) if fails else nullcontext()


def record_train(self, name, pulses, pulse_mu, gap_mu):
    with self.core_dma.record(name):
        for _ in range(pulses):
            self.raman.sw.pulse_mu(pulse_mu)
            delay_mu(gap_mu)


def fluoresce(self):
    self.core.reset()
    self.ttl4.on()
    self.ttl6.on()
    delay_mu(1000)


def test_an_event_without_slack_underflows(rig):
    with pytest.raises(RTIOUnderflow):
        rig.play(lambda self: self.ttl4.on())
    assert not rig.core.crate.is_on("cool_397")


@pytest.mark.parametrize(("edge_mu", "fails"), [(400, True), (500, False)])
def test_the_cpu_sustains_one_event_in_480_ns(rig, edge_mu, fails):
    def toggle(self):
        self.core.reset()
        for _ in range(2000):
            self.ttl5.pulse_mu(edge_mu)
            delay_mu(edge_mu)

    with raises_if(fails, RTIOUnderflow):
        rig.play(toggle)


@pytest.mark.parametrize(("pulses", "stalls"), [(64, False), (65, True)])
def test_slack_collapses_once_a_lane_holds_128_events(rig, pulses, stalls):
    def slack_after_pulses(self):
        self.core.reset()
        delay_mu(100 * MS)
        for _ in range(pulses):
            self.ttl5.pulse_mu(1000)
            delay_mu(1000)
        return now_mu() - self.core.get_rtio_counter_mu()

    slack = rig.play(slack_after_pulses)
    assert slack < 130_000 if stalls else slack > 100 * MS


@pytest.mark.parametrize(("rewinds", "fails"), [(7, False), (8, True)])
def test_a_ninth_lane_is_a_sequence_error(rig, rewinds, fails):
    def rewind(self):
        self.core.reset()
        for _ in range(rewinds + 1):
            self.ttl5.on()
            delay_mu(-16)

    with raises_if(fails, CoreFault, "sequence error"):
        rig.play(rewind)


@pytest.mark.parametrize(("apart_mu", "fails"), [(0, False), (7, True), (8, False)])
def test_two_ttl_events_in_a_coarse_cycle_collide_unless_one_replaces_the_other(rig, apart_mu, fails):
    def pulse(self):
        self.core.reset()
        at_mu(now_mu() & -8)
        self.ttl4.pulse_mu(apart_mu)
        self.core.wait_until_mu(now_mu())

    with raises_if(fails, CoreFault, "collision on channel 4"):
        rig.play(pulse)
        assert not rig.core.crate.is_on("cool_397")


@pytest.mark.parametrize(("apart_mu", "fails"), [(0, True), (8, False)])
def test_back_to_back_counter_gates_collide(rig, apart_mu, fails):
    def count_twice(self):
        self.core.reset()
        self.ttl0_counter.gate_rising_mu(1000)
        delay_mu(apart_mu)
        self.ttl0_counter.gate_rising_mu(1000)
        return self.ttl0_counter.fetch_count() + self.ttl0_counter.fetch_count()

    with raises_if(fails, CoreFault, "collision"):
        rig.play(count_twice)


@pytest.mark.parametrize(("apart_mu", "fails"), [(200, True), (1256, False)])
def test_dds_channels_of_one_card_share_their_bus(rig, apart_mu, fails):
    def retune_both(self):
        self.core.reset()
        start = now_mu()
        self.raman.set_mu(1)
        at_mu(start + apart_mu)
        self.dds_729.set_mu(2)
        self.core.wait_until_mu(now_mu())

    with raises_if(fails, CoreFault, "busy"):
        rig.play(retune_both)


def test_a_fetch_that_would_hang_is_a_fault(rig):
    with pytest.raises(CoreFault, match="for ever"):
        rig.play(lambda self: self.ttl0_counter.fetch_count())
    timed_out = rig.play(lambda self: self.ttl0_counter.fetch_timestamped_count(now_mu()))
    assert timed_out[0] == -1


@pytest.mark.parametrize("reads_late", [False, True])
def test_more_than_64_unread_photons_overflow(rig, reads_late):
    def count(self):
        fluoresce(self)
        end = self.ttl0.gate_rising_mu(20 * MS)
        if reads_late:
            self.core.wait_until_mu(end)
        return self.ttl0.count(end)

    with raises_if(reads_late, RTIOOverflow):
        assert rig.play(count) == pytest.approx(244, abs=4 * 244**0.5)


@pytest.mark.parametrize(("gates", "fails"), [(64, False), (65, True)])
def test_more_than_64_unread_totals_overflow(rig, gates, fails):
    def count(self):
        self.core.reset()
        for _ in range(gates):
            self.ttl0_counter.gate_rising_mu(1000)
            delay_mu(1000)
        self.core.wait_until_mu(now_mu())
        self.ttl0_counter.fetch_count()

    with raises_if(fails, RTIOOverflow):
        rig.play(count)


def test_waiting_for_a_count_uses_up_the_slack(rig):
    def count_then_switch(self):
        self.core.reset()
        self.ttl0.count(self.ttl0.gate_rising_mu(MS))
        self.ttl4.on()

    with pytest.raises(RTIOUnderflow):
        rig.play(count_then_switch)


def test_reset_drops_queued_events_and_closes_gates_but_keeps_levels(rig):
    def reset_in_mid_gate(self):
        fluoresce(self)
        end = self.ttl0.gate_rising_mu(50 * MS)
        self.ttl4.off()
        self.core.wait_until_mu(end - 40 * MS)
        self.core.reset()
        self.core.wait_until_mu(end + MS)
        return self.ttl0.count(end)

    assert rig.play(reset_in_mid_gate) == 0
    assert rig.core.crate.is_on("cool_397")


def test_break_realtime_never_moves_the_cursor_back(rig):
    def slack(self):
        self.core.break_realtime()
        first = now_mu() - self.core.get_rtio_counter_mu()
        delay_mu(MS)
        self.core.break_realtime()
        return first, now_mu() - self.core.get_rtio_counter_mu()

    assert rig.play(slack) == (125_000, 125_000 + MS)


def test_delay_rounds_and_seconds_to_mu_floors(rig):
    def microsecond(self):
        start = now_mu()
        delay(1e-6)
        return now_mu() - start

    assert (rig.play(microsecond), rig.core.seconds_to_mu(1e-6)) == (1000, 999)


@pytest.mark.parametrize("change", ["record", "erase", None])
def test_any_recording_makes_every_dma_handle_stale(rig, change):
    def replay(self):
        record_train(self, "first", 2, 1000, 1000)
        handle = self.core_dma.get_handle("first")
        if change == "record":
            record_train(self, "second", 2, 1000, 1000)
        elif change == "erase":
            self.core_dma.erase("second")
        self.core.break_realtime()
        self.core_dma.playback_handle(handle)

    with raises_if(change, DMAError):
        rig.play(replay)


def test_dma_traces_outlive_kernels_and_a_missing_one_is_an_error(rig):
    def replay(self):
        self.core.reset()
        start = now_mu()
        self.core_dma.playback("train")
        self.core.wait_until_mu(now_mu())
        return start

    with pytest.raises(DMAError):
        rig.play(replay)
    rig.play(lambda self: record_train(self, "train", 2, 700, 300))
    start = rig.play(replay)
    edges = [(time - start, on) for time, channel, on in rig.core.crate.trace if channel == CHANNELS["raman"]]
    assert edges == [(0, True), (700, False), (1000, True), (1700, False)]


def test_dma_traces_must_fit_the_heap(rig, monkeypatch):
    monkeypatch.setattr(_dma, "_HEAP_BYTES", 17 * 100)
    for _ in range(2):
        rig.play(lambda self: record_train(self, "same name", 50, 1000, 1000))
    with pytest.raises(CoreFault, match="heap"):
        rig.play(lambda self: record_train(self, "another", 1, 1000, 1000))


@pytest.mark.parametrize(("edge_mu", "fails"), [(152, True), (200, False)])
def test_dma_has_a_speed_limit_too(rig, edge_mu, fails):
    def replay(self):
        record_train(self, "train", 1024, edge_mu, edge_mu)
        handle = self.core_dma.get_handle("train")
        self.core.reset()
        for _ in range(4):
            self.core_dma.playback_handle(handle)

    with raises_if(fails, RTIOUnderflow):
        rig.play(replay)


@pytest.mark.parametrize(
    ("pulses", "pulse_mu", "gap_mu"), [(1, 5000, 1000), (50, 5003, 205), (300, 400, 400)]
)
def test_a_train_played_at_once_equals_its_single_events(tmp_path, monkeypatch, pulses, pulse_mu, gap_mu):
    def replay(self):
        record_train(self, "train", pulses, pulse_mu, gap_mu)
        handle = self.core_dma.get_handle("train")
        self.core.reset()
        self.raman.set(90.501e6, amplitude=0.2)
        self.ttl6.on()
        self.ttl5.pulse_mu(20_000)
        self.ttl6.off()
        delay_mu(1000)
        clocks = []
        for _ in range(3):
            self.core_dma.playback_handle(handle)
            clocks.append((now_mu(), self.core.get_rtio_counter_mu()))
        self.core.wait_until_mu(now_mu())
        return clocks

    def observe():
        rig = make_rig(tmp_path, trace=True)
        clocks, ion = rig.play(replay), rig.core.crate.ion
        ion.advance(rig.core.rtio.wall)
        return clocks, rig.core.crate.trace, pytest.approx((ion.x, ion.y, ion.z), abs=1e-9), ion

    clocks, trace, state, _ = observe()
    monkeypatch.setattr(_dma, "as_train", lambda events: None)
    slow_clocks, slow_trace, _, ion = observe()
    assert (clocks, trace, state) == (slow_clocks, slow_trace, (ion.x, ion.y, ion.z))
    assert abs(ion.y) > 0.01


def test_setting_one_attenuator_clobbers_the_others_unless_the_register_is_read_first(tmp_path):
    def attenuators_after(reads_first):
        def attenuate(self):
            self.core.reset()
            if reads_first:
                self.raman.cpld.get_att_mu()
                self.core.break_realtime()
            self.raman.set_att(7.5)
            self.core.wait_until_mu(now_mu())

        rig = make_rig(tmp_path)
        rig.play(attenuate)
        return rig.core.crate.attenuators

    assert attenuators_after(reads_first=True) == [7.5, 31.5, 12, 20]
    assert attenuators_after(reads_first=False) == [7.5, 31.5, 31.5, 31.5]


class Talker(Rig):
    def build(self):
        super().build()
        self.total, self.counts, self.table, self.heard = 0, [0, 0], {"a": 1}, []

    @kernel
    def tally(self, fail):
        self.total += 1
        self.counts[0] += 1
        if fail:
            raise ValueError

    def blocking(self):
        self.heard.append(self.total)

    @rpc(flags={"async"})
    def streaming(self):
        self.heard.append(self.total)

    @rpc(flags={"async"})
    def failing(self):
        raise ZeroDivisionError

    def untyped(self):
        return 1

    def nesting(self):
        self.tally(False)

    @host_only
    def forbidden(self):
        pass


@pytest.fixture
def talker(tmp_path):
    return make_rig(tmp_path, Talker)


def test_attributes_are_written_back_only_after_a_normal_end(talker):
    with pytest.raises(ValueError):
        talker.tally(True)
    assert (talker.total, talker.counts) == (0, [0, 0])
    talker.tally(False)
    assert (talker.total, talker.counts) == (1, [1, 0])


def test_a_precompiled_kernel_keeps_its_old_attributes_and_writes_none_back(talker):
    compiled = talker.core.precompile(kernel(lambda self: self.tally(False) or self.total), talker)
    talker.total = 10
    assert (compiled(), compiled(), talker.total) == (1, 1, 10)
    assert (talker.core.crate.compilations, talker.core.crate.launches) == (1, 2)


@pytest.mark.parametrize(("method", "fails"), [("blocking", True), ("streaming", False)])
def test_a_blocking_rpc_uses_up_the_slack_and_no_rpc_sees_the_kernels_attributes(talker, method, fails):
    def report(self):
        self.core.reset()
        self.total = 5
        getattr(self, method)()
        self.ttl4.on()

    with raises_if(fails, RTIOUnderflow):
        talker.play(report)
    assert talker.heard == [0]


def test_a_kernel_cannot_catch_the_exception_of_an_async_rpc(talker):
    def swallow(self):
        try:
            self.failing()
        except Exception:
            return

    with pytest.raises(ZeroDivisionError):
        talker.play(swallow)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda self: self.table["a"], "cannot use a dict"),
        (lambda self: self.untyped(), "needs a return type"),
        (lambda self: self.forbidden(), "host-only"),
        (lambda self: self.nesting(), "while another is running"),
    ],
)
def test_what_artiq_forbids_is_a_fault(talker, body, message):
    with pytest.raises(CoreFault, match=message):
        talker.play(body)


def test_a_driver_cannot_be_called_on_the_host(rig):
    with pytest.raises(CoreFault, match="on the host"):
        rig.ttl4.on()


@pytest.mark.artiq
def test_with_parallel_is_refused_rather_than_played_wrongly(rig):
    from artiq.experiment import parallel

    def together(self):
        with parallel:
            self.ttl4.on()

    with pytest.raises(CoreFault, match="parallel"):
        rig.play(together)
