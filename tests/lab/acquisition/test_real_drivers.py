"""The kernel on ARTIQ's own drivers, with only the firmware calls replaced.

This shows the RTIO events that the drivers really emit, which no simulated driver can vouch for, and that the
compiled kernel emits the same as the plain Python that the simulated core runs.
"""

import runpy
from collections import namedtuple
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from native_kernel import run_natively

pytestmark = pytest.mark.artiq

Event = namedtuple("Event", "time channel address data")
SPI, IO_UPDATE, RAMAN_SWITCH, COOLING = 12, 13, 14, 4
SWITCH_729, RAMAN_CHIP, CHIP_729 = 15, 4, 5
CFR1, CFR2 = 0, 1
CARD_REGISTER = 1
PMT_SENSITIVITY, PHOTON_SPACING = 2, 90_000
OTHER_ATTENUATORS = 0x1234 << 16


class Chip:
    """An AD9910's serial port. Deselecting the chip suspends a transaction, and does not end it."""

    def __init__(self):
        self.registers = {CFR1: 2, CFR2: 0x01010020}
        self.instruction, self.shifted = None, b""

    def exchange(self, byte):
        if self.instruction is None:
            self.instruction, self.shifted = byte, b""
            return 0
        reading, address = self.instruction >> 7, self.instruction & 0x1F
        size = 8 if address in (11, 12, *range(14, 22)) else 2 if address == 8 else 4
        answer = self.registers.get(address, 0).to_bytes(size)[len(self.shifted)]
        self.shifted += bytes([byte])
        if len(self.shifted) == size:
            self.instruction = None
            if not reading:
                self.registers[address] = int.from_bytes(self.shifted)
        return answer if reading else 0


class Firmware:
    """An infinitely fast CPU: the counter moves only when the kernel waits."""

    def __init__(self, underflow_at=None):
        self.chips = {RAMAN_CHIP: Chip(), CHIP_729: Chip()}
        self.spi_config, self.spi_answers, self.spi_events = 0, [], 0
        self.underflow_at = underflow_at
        self.tones = []
        self.events, self.traces = [], {}
        self.now = self.counter = 0
        self.photons, self.opened = [], 0
        self.sink = self.events

    def get_time_mu(self):
        return self.now

    def set_time_mu(self, time):
        self.now = int(time)

    def take_time_mu(self, duration):
        self.now += int(duration)

    def take_time(self, seconds):
        self.now += round(seconds * 1e9)

    def rtio_output(self, target, data):
        assert self.sink is not self.events or self.now > self.counter + 96, "underflow"
        event = Event(self.now, target >> 8, target & 0xFF, int(data) % 2**32)
        if event.channel == SPI:
            self.spi(event)
        elif event.channel == SWITCH_729 and data:
            self.tones.append([dict(chip.registers) for chip in self.chips.values()])
        self.sink.append(event)
        if target == PMT_SENSITIVITY and data:
            self.opened = self.now
        elif target == PMT_SENSITIVITY:
            self.photons += range(self.opened + 1, self.now, PHOTON_SPACING)

    def spi(self, event):
        from artiq.coredevice.exceptions import RTIOUnderflow

        self.spi_events += 1
        if self.spi_events == self.underflow_at:
            raise RTIOUnderflow("planted")
        if event.address == 1:
            self.spi_config = event.data
            return
        answer = OTHER_ATTENUATORS | 0x5678
        if chip := self.chips.get(self.spi_config >> 24):
            sent = event.data.to_bytes(4)[: ((self.spi_config >> 8 & 0x1F) + 1) // 8]
            answer = int.from_bytes(bytes(map(chip.exchange, sent)), signed=True)
        if self.spi_config & 0x04:
            self.spi_answers.append(answer)

    def rtio_get_counter(self):
        self.counter += 1000
        return self.counter

    def rtio_init(self):
        self.spi_answers.clear()

    def rtio_input_data(self, channel):
        return self.spi_answers.pop(0)

    def rtio_input_timestamped_data(self, timeout, channel):
        self.counter = max(self.counter, int(timeout)) // 8 * 8
        return timeout, 12

    def rtio_input_timestamp(self, timeout, channel):
        self.counter = max(self.counter, min([*self.photons[:1], int(timeout)])) // 8 * 8
        return self.photons.pop(0) if self.photons and self.photons[0] <= timeout + 2000 else -1

    def dma_record_start(self, name):
        self.name, self.sink = name, []

    def dma_record_stop(self, duration, distributed):
        self.traces[self.name], self.sink = (duration, self.sink, False), self.events

    def dma_retrieve(self, name):
        return self.traces[name]

    def dma_playback(self, start, trace, distributed):
        self.events += [event._replace(time=event.time + start) for event in trace]


def run_as_python(kernel, firmware):
    from artiq.coredevice import core, dma, edge_counter, spi2, ttl
    from artiq.language import core as language

    def run(self, function, args, kwargs):
        return function.artiq_embedded.function(*args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(language, "_time_manager", firmware)
        for module in (core, dma, edge_counter, spi2, ttl):
            for name in set(vars(module)) & set(vars(Firmware)):
                if not name.startswith("_"):
                    patch.setattr(module, name, getattr(firmware, name))
        patch.setattr(core.Core, "run", run)
        # The DMA driver does without these, because the compiler supplies them.
        for name in ("now_mu", "at_mu", "delay_mu"):
            patch.setattr(dma, name, getattr(language, name), raising=False)
        patch.setattr(dma.DMARecordContextManager, "core", kernel.__self__.core, raising=False)
        kernel()


def real_harness(**aliases):
    from artiq.master.worker_db import DeviceManager

    from qsq_core.lab.apparatus import Harness
    from qsq_core.lab.apparatus.calcium import Raman
    from qsq_core.lab.experiment._apparatus import open_apparatus

    device_db = runpy.run_module("qsq_core.lab.apparatus._hardware_device_db")["device_db"] | aliases
    device_db["core"]["arguments"] |= {"host": None}

    def describe(name, resolve_alias):
        return describe(device_db[name], True) if isinstance(device_db[name], str) else device_db[name]

    manager = DeviceManager(SimpleNamespace(get=describe, get_device_db=lambda: device_db))
    harness = Harness(Raman((manager, None, None, {})), {})
    open_apparatus(harness)
    return harness


def measure(requests, pmt="ttl0_counter", run=run_as_python, firmware=None):
    """The firmware afterwards, and the photon counts that reached the host."""
    from qsq_core.lab.acquisition._job import job_for
    from qsq_core.lab.acquisition._link import Link

    harness = real_harness(qsq_pmt=pmt)
    firmware, counts = firmware or Firmware(), []

    def steps():
        for request in requests:
            while (reading := (yield job_for(request, harness))) is None or reading.underflow:
                firmware.tones.clear()
            counts.append((reading.photons.tolist(), reading.presence.tolist()))

    harness.apparatus.core.precompile = lambda kernel: lambda: run(kernel, firmware)
    Link(harness, lambda errors: None).run(steps())
    return firmware, counts


def play(*requests):
    return measure(requests)[0].events


def request(length, shots=2, **changes):
    from qsq_core.lab.acquisition import Request
    from qsq_core.lab.apparatus import Settings

    return Request("test", length, shots, Settings(pi2_time=5.003e-6), **changes)


def test_events_come_in_time_order_and_never_collide():
    require_order(play(request(0), request(2051), request(2, ramsey_wait=5e-6, ramsey_phase=0.25)))


def require_order(events):
    cycles = [event.time // 8 for event in events]
    assert cycles == sorted(cycles)
    assert np.unique(cycles, return_counts=True)[1].max() < 8, "more events in a cycle than there are lanes"
    assert len({(event.time // 8, event.channel) for event in events}) == len(events)


def test_no_spi_write_finds_the_bus_busy():
    require_free_bus(play(request(4), request(2, ramsey_wait=5e-6, ramsey_phase=0.25)))


def require_free_bus(events):
    free_from = transfers = 0
    for event in (event for event in events if event.channel == SPI):
        assert event.time >= free_from
        if event.address == 1:
            bits, divider = (event.data >> 8 & 0x1F) + 1, (event.data >> 16 & 0xFF) + 2
        else:
            free_from, transfers = event.time + ((bits + 1) * divider + 1) * 8, transfers + 1
    assert transfers > 30


def test_other_users_attenuators_are_written_back_unchanged():
    bus = [event for event in play(request(0)) if event.channel == SPI]
    latched = [
        write.data
        for config, write in pairwise(bus)
        if (config.address, write.address) == (1, 0) and config.data >> 24 == 2 and config.data & 0x02
    ]
    assert {word & 0xFFFF0000 for word in latched} == {OTHER_ATTENUATORS}
    assert latched[-1] & 0xFFFF == 0xAFAF  # 10 dB on both of ours


def test_no_shot_is_kept_with_a_dds_that_an_underflow_has_put_out_of_step():
    from qsq_core.lab.apparatus import DdsFault, TimingFault

    shot = [request(2, shots=1, ramsey_wait=5e-6, ramsey_phase=0.25)]
    sound, endings = measure(shot)[0], set()
    for index in range(1, sound.spi_events + 1):
        try:
            firmware, _ = measure(shot, firmware=Firmware(underflow_at=index))
        except (DdsFault, TimingFault) as fault:
            endings.add(type(fault))
        else:
            endings.add(None)
            assert firmware.tones == sound.tones
    assert endings == {None, DdsFault, TimingFault}


@pytest.mark.parametrize(("chip", "alias"), [(RAMAN_CHIP, "qsq_raman"), (CHIP_729, "qsq_729")])
@pytest.mark.parametrize("cfr2", [0x00400820, 0xFFFFFFFF, 0x01090020], ids=["reset", "silent", "ramping"])
def test_a_dds_that_would_not_play_its_profile_is_named_before_any_pulse(chip, alias, cfr2):
    from qsq_core.lab.apparatus import DdsFault

    firmware = Firmware()
    firmware.chips[chip].registers[CFR2] = cfr2
    with pytest.raises(DdsFault, match=alias):
        measure([request(2)], firmware=firmware)
    assert not [e for e in firmware.events if e.channel in (RAMAN_SWITCH, SWITCH_729) and e.data]
    assert [e.data for e in firmware.events if e.channel == COOLING] == [1, 1]


def test_ram_playback_that_another_experiment_left_on_is_ended():
    firmware = Firmware()
    for chip in firmware.chips.values():
        chip.registers[CFR1] |= 1 << 31
    measure([request(2)], firmware=firmware)
    assert {chip[CFR1] for chips in firmware.tones for chip in chips} == {2}


def test_bring_up_makes_a_bidirectional_beam_switch_an_output_once_its_level_is_set():
    from qsq_core.lab.apparatus.calcium import BringUp

    bring_up, firmware = BringUp(real_harness(qsq_cool_397="ttl3").apparatus, False), Firmware()
    bring_up.cards = []
    run_as_python(bring_up.run, firmware)
    level, direction = (event for event in firmware.events if event.channel == 3)
    assert (level.address, level.data, direction.address, direction.data) == (0, 1, 1, 1)
    assert level.time + 8 <= direction.time < firmware.counter


@pytest.mark.parametrize(
    ("cfr2", "force", "written"), [(0x01010020, False, False), (0, False, True), (0x01010020, True, True)]
)
def test_bring_up_writes_the_switch_bits_only_if_no_channel_is_running_or_it_is_told_to(cfr2, force, written):
    from qsq_core.lab.apparatus.calcium import BringUp

    bring_up, firmware = BringUp(real_harness().apparatus, force), Firmware()
    firmware.chips = {chip_select: Chip() for chip_select in range(4, 8)}
    for chip_select, chip in firmware.chips.items():
        chip.registers[CFR2] = cfr2 if chip_select == 7 else 0x00400820
    card = bring_up.cards[0].cpld
    getattr(card, "version", card).core = card.core  # ARTIQ 9's kernels of the card need none once compiled
    with suppress(ValueError):  # this firmware's card gives a wrong revision, once its register is written
        run_as_python(bring_up.run, firmware)
    selected = {event.data >> 24 for event in firmware.events if (event.channel, event.address) == (SPI, 1)}
    assert (CARD_REGISTER in selected) == written


def test_the_dds_is_left_alone_during_a_seamless_train():
    events = play(request(2051, shots=1))
    edges = [event.time for event in events if event.channel == RAMAN_SWITCH][1:-1]
    assert len(edges) == 2 * 2051
    assert edges[0] % 8 == 0
    assert (set(np.diff(edges)[::2]), set(np.diff(edges)[1::2])) == ({5003}, {1005})
    assert not [e for e in events if e.channel in (SPI, IO_UPDATE) and edges[0] - 500 < e.time < edges[-1]]


def test_the_ramsey_phase_is_in_place_before_the_second_pulse():
    events = play(request(2, shots=1, ramsey_wait=5e-6, ramsey_phase=0.25))
    _, first_end, second, _ = [event.time for event in events if event.channel == RAMAN_SWITCH][1:-1]
    assert second - first_end == 5000
    (update,) = [e.time for e in events if e.channel == IO_UPDATE and e.data and first_end < e.time < second]
    assert second - update > 1000


def test_the_planned_cost_of_a_shot_is_what_the_drivers_take():
    from qsq_core.lab.acquisition import Costs

    events = play(request(10, shots=3))
    starts = [event.time for event in events if event.channel == COOLING and not event.data]
    planned = Costs(real_harness()).shot_duration(request(10).circuit, request(10).settings)
    assert set(np.diff(starts)) == {round(planned * 1e9)}


@pytest.mark.parametrize("pmt", ["ttl0_counter", "ttl0"])
def test_the_compiled_kernel_does_what_the_python_does(pmt):
    plain = request(2051)
    # More than 2³¹ ns for one trace, one wait and the whole run.
    slow = replace(plain, settings=replace(plain.settings, pi2_time=3e-3, raman_frequency=400e6))
    ramsey = request(2, ramsey_wait=2.5, ramsey_phase=0.75)
    no_ion = replace(plain, settings=replace(plain.settings, presence_threshold=13))
    requests = [request(0, shots=50), request(3), plain, slow, ramsey, request(1, shelve=False), no_ion]

    python, counts = measure(requests, pmt)
    assert [len(photons) for photons, _ in counts] == [50, 2, 2, 2, 2, 2, 1]
    assert {count for block in counts for counted in block for count in counted} == {12}
    compiled, compiled_counts = measure(requests, pmt, run_natively)
    assert compiled.events == python.events and compiled_counts == counts
    assert len(compiled.stack_addresses) == 1, "the stack grows from block to block"


def pulses_in(events):
    """For each shot: the start, length and (amplitude, phase, frequency) words of each drive pulse."""
    shots, sent, tone, updated, opened = [], [], None, 0, None
    for event in events:
        if (event.channel, event.data) == (COOLING, 0):
            shots.append([])
        elif (event.channel, event.address) == (SPI, 1):
            chip = event.data >> 24
        elif event.channel == SPI and chip == RAMAN_CHIP:
            sent.append(event.data)
        elif (event.channel, event.data) == (IO_UPDATE, 1) and len(sent) >= 3:
            tone, updated = (*divmod(sent[-2], 1 << 16), sent[-1]), event.time
        elif (event.channel, event.data) == (RAMAN_SWITCH, 1):
            assert event.time - updated >= 200, "the new phase has not left the DDS yet"
            opened = event.time
        elif event.channel == RAMAN_SWITCH and opened:
            shots[-1].append((opened, event.time - opened, tone))
            opened = None
    return shots


@pytest.mark.parametrize("replay", [True, False])
def test_the_compiled_kernel_plays_the_hosts_words_with_no_seam(replay):
    from qsq_core.lab.acquisition import request_for
    from qsq_core.lab.acquisition._draws import Draws
    from qsq_core.lab.acquisition._job import job_for
    from qsq_core.lab.acquisition._link import Link
    from qsq_core.lab.apparatus import Settings
    from qsq_core.theory.circuits import Drawn, Germ, WordDraw

    harness, firmware, expected = real_harness(), Firmware(), []
    harness.apparatus.replay = replay
    draws = Draws(np.random.default_rng(1), 1)
    draws._next_word = 2**32 - 200

    def steps():
        # Pairs for the long pulse, and fours for the short one.
        for pulse_mu, slot_mu in ((5003, 6496), (1200, 2696)):
            settings = Settings(pi2_time=pulse_mu * 1e-9)
            for circuit, shots in (
                (WordDraw("cliffords", 3, 40), 50),
                (WordDraw("pulses", 3, 40), 20),
                (WordDraw("cliffords", 2000, 9000), 2),
                (Germ((0, 3, 0, 1, 2), 7), 1),
            ):
                job = draws.orders(
                    circuit, job_for(request_for("test", circuit, shots, settings), harness), shots
                )
                found = draws.block_fields(circuit, job, (yield job))
                numbers = found.get("first_word", 0) + np.arange(shots)
                drawn = Drawn(np.array(job.lengths[:shots]), job.first_states[:shots])
                words = circuit.words(found.get("word_key", 0), numbers, drawn)
                expected.extend((list(pulses), pulse_mu, slot_mu) for pulses, _ in words)

    harness.apparatus.core.precompile = lambda kernel: lambda: run_natively(kernel, firmware)
    Link(harness, lambda errors: None).run(steps())
    ftw = harness.apparatus.drive.frequency_to_ftw(90.5e6)
    assert max(len(word) for word, _, _ in expected) > 1000 and not all(word for word, _, _ in expected)
    for played, (word, pulse_mu, slot_mu) in zip(pulses_in(firmware.events), expected, strict=True):
        assert [tone for _, _, tone in played] == [(0x2000, pulse << 14, ftw) for pulse in word]
        assert {length for _, length, _ in played} <= {pulse_mu}
        assert set(np.diff([start for start, _, _ in played])) <= {slot_mu}
    require_order(firmware.events)
    require_free_bus(firmware.events)
    assert len(firmware.stack_addresses) == 1
