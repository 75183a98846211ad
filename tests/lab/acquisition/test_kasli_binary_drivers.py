"""The RTIO events that ARTIQ's own drivers emit for the compiled kernel, on an emulated Kasli.

No simulated driver can vouch for these. The kernel is compiled once, and each test gets a fresh crate.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

for needed in ("artiq.compiler", "unicorn", "elftools"):
    pytest.importorskip(needed)

from artiq.coredevice.exceptions import RTIOUnderflow
from kasli import make_kasli_lab
from kasli.bench import Bench
from kasli.board import ATTENUATORS, CARD_REGISTER, CFR1, CFR2
from simlab import CHANNELS
from timeline import COOLING, light

from qsq_core.lab.acquisition import Costs, Request, request_for
from qsq_core.lab.apparatus import DdsFault, Settings, TimingFault
from qsq_core.theory.circuits import Germ, WordDraw

pytestmark = pytest.mark.artiq

SPI, IO_UPDATE = 9, 10
SETTINGS = Settings(pi2_time=5.003e-6)
RAMSEY = Request("test", 2, 1, SETTINGS, ramsey_wait=5e-6, ramsey_phase=0.25)


def train(length, shots=2, **changes):
    return Request("test", length, shots, replace(SETTINGS, **changes))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("bench"))


@pytest.fixture
def bench(compiled):
    compiled.switch_on()
    return compiled


def test_events_come_in_time_order(bench):
    """Collisions, sequence errors and a busy SPI bus are fatal in every test of this core."""
    bench.take(train(0), train(2051), RAMSEY, request_for("test", WordDraw("cliffords", 3, 40), 5, SETTINGS))
    cycles = [event.time // 8 for event in bench.board.sent]
    assert len(cycles) > 8000 and cycles == sorted(cycles)


def test_other_users_attenuators_are_written_back_unchanged(bench):
    before = bench.lab.crate.attenuators
    bench.take(train(0))
    bus = [event for event in bench.board.sent if event.channel == SPI]
    latched = [
        write.data
        for config, write in pairwise(bus)
        if (config.address, write.address) == (1, 0) and config.data >> 24 == ATTENUATORS and config.data & 2
    ]
    assert len({word >> 16 for word in latched}) == 1
    assert bench.lab.crate.attenuators == [10, 10, *before[2:]] and before[2:] == [12, 20]


def test_no_shot_is_kept_with_a_dds_that_an_underflow_has_put_out_of_step(bench):
    def tones(failing_event):
        """Give the registers of both chips at each pulse of 729 nm light, and the number of SPI events."""
        bench.switch_on()
        board, send, seen, events = bench.board, bench.board.send, [], 0
        switch = bench.lab.crate.output(CHANNELS["729"])
        play = switch.play

        def send_or_fail(target, data, cost):
            nonlocal events
            events += target >> 8 == SPI
            if target >> 8 == SPI and events == failing_event:
                raise RTIOUnderflow("planted")
            send(target, data, cost)

        def note_tones(time, level):
            if level:
                seen.append([dict(chip.registers) for chip in board.card.chips[:2]])
            play(time, level)

        board.send, switch.play = send_or_fail, note_tones
        bench.take(RAMSEY)
        # Three cycles of pumping, and the shelving pulse.
        return (seen[-4:], board.shots[-1].pulses[["ftw", "pow", "asf"]].tolist()), events

    (sound, events), endings = tones(None), set()
    for index in range(1, events + 1):
        try:
            assert tones(index)[0] == sound
            endings.add(None)
        except (DdsFault, TimingFault) as fault:
            endings.add(type(fault))
    assert endings == {None, DdsFault, TimingFault}


@pytest.mark.parametrize(("chip", "alias"), [(0, "qsq_raman"), (1, "qsq_729")])
@pytest.mark.parametrize("cfr2", [0x00400820, 0xFFFFFFFF, 0x01090020], ids=["reset", "silent", "ramping"])
def test_a_dds_that_would_not_play_its_profile_is_named_before_any_pulse(bench, chip, alias, cfr2):
    bench.board.card.chips[chip].registers[CFR2] = cfr2
    with pytest.raises(DdsFault, match=alias):
        bench.take(train(2))
    assert not [e for e in bench.board.sent if e.channel in (CHANNELS["raman"], CHANNELS["729"]) and e.data]
    assert [e.data for e in bench.board.sent if e.channel == CHANNELS["cool_397"]] == [1, 1]


def test_ram_playback_that_another_experiment_left_on_is_ended(bench):
    chips = bench.board.card.chips[:2]
    for chip in chips:
        chip.registers[CFR1] |= 1 << 31
    bench.take(train(2))
    assert {chip.registers[CFR1] for chip in chips} == {2}


def test_the_dds_is_left_alone_during_a_seamless_train(bench):
    bench.take(train(2051, shots=1))
    starts, lengths = (bench.board.shots[0].pulses[column] for column in ("start", "length"))
    assert len(starts) == 2051 and starts[0] % 8 == 0
    assert (set(lengths), set(np.diff(starts))) == ({5003}, {6008})
    writes = [event.time for event in bench.board.sent if event.channel in (SPI, IO_UPDATE)]
    assert not [time for time in writes if starts[0] - 500 < time < starts[-1] + 5003]


def test_the_ramsey_phase_is_in_place_before_the_second_pulse(bench):
    bench.take(RAMSEY)
    first, second = bench.board.shots[0].pulses
    assert second["start"] - first["start"] == 5003 + 5000
    assert (first["pow"], second["pow"]) == (0, 1 << 14) and 1000 < second["settled"] < 5000


def test_the_planned_cost_of_a_shot_is_what_the_drivers_take(bench):
    bench.take(request := train(10, shots=3))
    planned = Costs(bench.harness).shot_duration(request.circuit, request.settings)
    assert set(np.diff([shot.start for shot in bench.board.shots])) == {round(planned * 1e9)}


def test_times_beyond_32_bits_do_not_wrap_and_the_stack_does_not_grow(bench):
    """A trace, a wait and the whole run each take more than 2³¹ ns."""
    slow = train(2051, shots=1, pi2_time=3e-3, raman_frequency=400e6)
    ramsey = Request("test", 2, 1, SETTINGS, ramsey_wait=2.5, ramsey_phase=0.75)
    bench.take(slow, ramsey, train(0, shots=50), train(3))
    long_train, pair = (shot.pulses for shot in bench.board.shots[:2])
    assert np.diff(long_train["start"]).tolist() == [3_001_000] * 2050
    assert set(long_train["ftw"]) == {round(0.4 * 2**32)}
    assert np.diff(pair["start"]).tolist() == [2_500_005_003]
    assert {len(depths) for depths in bench.firmware.rpc_depths.values()} == {1}


@pytest.mark.parametrize(
    ("target", "counter", "replay", "pulse_mu"),
    [("rv32g", "edge", True, 5003), ("rv32ima", "ttl", True, 2200), ("rv32g", "edge", False, 30_003)],
    ids=["pairs", "fours, on a Kasli 1", "by the CPU"],
)
def test_the_hosts_words_are_played_with_no_seam(tmp_path, target, counter, replay, pulse_mu):
    bench = Bench(tmp_path, replay=replay, target=target, counter=counter, pi2_time=pulse_mu * 1e-9)
    bench.draws._next_word = 2**32 - 80
    circuits = {
        WordDraw("cliffords", 0.5, 40): 50,
        WordDraw("pulses", 3, 40): 20,
        WordDraw("cliffords", 1000, 9000): 2,
        Germ((0, 3, 0, 1, 2), 7): 1,
    }
    settings = Settings(pi2_time=pulse_mu * 1e-9)
    blocks = bench.take(
        *(request_for("test", circuit, shots, settings) for circuit, shots in circuits.items())
    )
    words = [word for block in blocks for word in block.words]
    assert max(map(len, words)) > 1000 and not all(words)
    for (_, pulses), word in zip(bench.board.shots, words, strict=True):
        assert pulses["pow"].tolist() == [pulse << 14 for pulse in word]
        assert set(pulses["length"]) <= {pulse_mu} and np.all(pulses["settled"] >= 200)
        assert set(np.diff(pulses["start"])) <= {(pulse_mu + 1496) // 8 * 8}
    # The ion is bright in every presence check, so those counts have come through too.
    assert 5 < np.mean([count for block in blocks for count in block.counts.presence.flat]) < 50


def test_bring_up_starts_a_cold_crate_and_makes_a_bidirectional_beam_switch_an_output(tmp_path):
    lab = make_kasli_lab(tmp_path, dds_initialised=False)
    lab.device_db["ttl4"]["class"] = "TTLInOut"
    board = lab.crate.firmware.board
    board.sent = []
    lab.run("InitDevices").check()
    level, direction, *_ = (event for event in board.sent if event.channel == 4)
    assert (level.address, level.data, direction.address, direction.data) == (0, 1, 1, 1)
    assert level.time + 8 <= direction.time
    assert [chip.running for chip in lab.crate.urukul.chips[:2]] == [True, True] and light(lab) == COOLING


@pytest.mark.parametrize("force", [False, True])
def test_bring_up_writes_the_switch_bits_of_a_running_card_only_if_it_is_told_to(tmp_path, force):
    lab = make_kasli_lab(tmp_path, dds_initialised=False)
    board = lab.crate.firmware.board
    board.sent, board.card.chips[3].registers = [], {CFR1: 2, CFR2: 0x01010020}
    assert (lab.run("InitDevices", {"reset_running_cards": force}).error is None) == force
    selected = {event.data >> 24 for event in board.sent if (event.channel, event.address) == (SPI, 1)}
    assert (CARD_REGISTER in selected) == force
