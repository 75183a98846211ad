"""The gateware: takes raw RTIO words, and drives the simulated crate's lanes, ion and detectors with them.

The Urukul is modelled here down to its serial bus. So the tone of a pulse follows from the bits that ARTIQ's
drivers have sent, and from nothing that the simulated drivers believe.
"""

from collections import deque, namedtuple

import numpy as np
from simlab import CHANNELS

from qsq_core import sim
from qsq_core.sim.crate._crate import _FIRST_ION_SELECTOR
from qsq_core.sim.crate._gateware import Profile, Urukul
from qsq_core.sim.crate._rtio import Channel, CoreFault

Event = namedtuple("Event", "time channel address data")
# A pulse of the drive. `settled` is the time since the last IO_UPDATE, and `selected` has a bit for each ion
# whose switch was on. `disturbed` says that another line or the DDS changed while the pulse was on.
_COLUMNS = "start", "length", "ftw", "pow", "asf", "settled", "selected", "disturbed"
PULSE = np.dtype([(name, np.int64) for name in _COLUMNS])
Shot = namedtuple("Shot", "start pulses")

CFR1, CFR2, _AUXILIARY_DAC, _PROFILE_0 = 0, 1, 3, 14
_THREE_WIRES, _CLEARS_PHASE, _AMPLITUDE_FROM_PROFILE = 1 << 1, 1 << 13, 1 << 24
_SPI_END, _SPI_INPUT = 1 << 1, 1 << 2
CARD_REGISTER, ATTENUATORS, FIRST_CHIP = 1, 2, 4
_PLLS_LOCKED = 0xF00


class Ad9910:
    """The chip's serial port. Deselecting it suspends a transaction, and writes wait for IO_UPDATE."""

    def __init__(self, running):
        self.registers = {CFR1: _THREE_WIRES, CFR2: 0x0101_0020} if running else {CFR1: 0, CFR2: 0x0040_0820}
        self.registers[_AUXILIARY_DAC] = 0x7F
        self.written = {}
        self.transaction = bytearray()

    def exchange(self, byte):
        self.transaction.append(byte)
        if len(self.transaction) == 1:
            return 0
        reads, address, data = self.transaction[0] >> 7, self.transaction[0] & 31, self.transaction[1:]
        size = 2 if address == 8 else 8 if address in (11, 12) or 0 <= address - _PROFILE_0 < 8 else 4
        if len(data) == size:
            self.transaction.clear()
            if not reads:
                self.written[address] = int.from_bytes(data)
        if reads and self.registers[CFR1] & _THREE_WIRES:
            return self.registers.get(address, 0).to_bytes(size)[len(data) - 1]
        return 0


class Card(Channel):
    """An Urukul of this CPLD `revision`, behind its SPI master. It drives the crate's `wired` card."""

    def __init__(self, wired, revision):
        super().__init__(wired.number)
        self._wired, self._revision = wired, revision
        self.chips = [Ad9910(chip.running) for chip in wired.chips]
        self.answers = deque()
        self.updated = self._free = self._config = self._register = 0
        self._attenuators, self._profiles = wired.attenuators % 2**32, [7] * 4

    def play(self, time, event):
        if time < self._free:
            raise CoreFault(f"RTIO busy error on channel {self.number} at {time} mu")
        address, data = event
        if address == 1:
            self._config = data
            return
        config = self._config
        bits, divider, target = (config >> 8 & 31) + 1, (config >> 16 & 255) + 2, config >> 24
        self._free = time + 8 * ((bits + 1) * divider + 1)
        answer = self._shift(time, target, data >> 32 - bits, bits, ends=config & _SPI_END)
        if config & _SPI_INPUT:
            self.answers.append((self._free, answer))

    def _shift(self, time, target, sent, bits, ends):
        if target >= FIRST_CHIP:
            return int.from_bytes(map(self.chips[target - FIRST_CHIP].exchange, sent.to_bytes(bits // 8)))
        if target == ATTENUATORS:
            answer, self._attenuators = self._attenuators, sent
            if ends:
                self._wired.play(time, (0, "attenuators", 0, sent))
            return answer
        self._register = (self._register << bits | sent) % 2 ** (24 if self._revision == 8 else 52)
        if ends:
            # Revision 8 has one profile for all four chips.
            profile_step, io_reset = (0, 20) if self._revision == 8 else (3, 43)
            self._profiles = [self._register >> 8 + profile_step * index & 7 for index in range(4)]
            self._wired.play(time, (0, "config", 0, self._register & 15))
            for chip in self.chips if self._register >> io_reset & 1 else ():
                chip.transaction.clear()
        return self._revision << 16 | _PLLS_LOCKED

    def tone(self, index):
        """Give the frequency, phase and amplitude words that a chip plays."""
        word = self.chips[index].registers.get(_PROFILE_0 + self._profiles[index], 0)
        return word & 0xFFFF_FFFF, word >> 32 & 0xFFFF, word >> 48 & 0x3FFF

    def update(self, time):
        self.updated = time
        for index, chip in enumerate(self.chips):
            if chip.written:
                chip.registers |= chip.written
                chip.written = {}
                wired = self._wired.chips[index]
                wired.running = bool(chip.registers[CFR2] & _AMPLITUDE_FROM_PROFILE)
                wired.buffered = Profile(*self.tone(index), bool(chip.registers[CFR1] & _CLEARS_PHASE))


class _Output(Channel):
    """A TTL output. The board sees each change of level before the crate's `wired` channel does."""

    def __init__(self, wired, on_edge):
        super().__init__(wired.number)
        self._wired, self._on_edge, self._address = wired, on_edge, 0

    def replaces(self, event):
        return event[0] == self._address

    def play(self, time, event):
        self._address, level = event
        if self._address == 0:
            self._on_edge(time, self.number, level)
            self._wired.play(time, bool(level))


class Board:
    """`entries` are those of the simulated lab's device database, which say what each channel is.

    `shots` gets a `Shot` for each spell without cooling light, with the pulses of the first DDS's switch.
    If `sent` is a list, it gets each `Event` that enters a lane.
    """

    def __init__(self, crate, entries, revision):
        self.crate, self.core = crate, sim.Core({"simulated_crate": crate})
        self.shots, self.sent = [], None
        self._lines, self._pulses, self._pulse, self._disturbed = 0, None, None, False
        self._outputs, self._counters, self._inputs = {}, {}, {}
        devices = {"core": self.core}
        for entry in entries.values():
            kind, arguments = (entry["class"], entry["arguments"]) if isinstance(entry, dict) else ("", {})
            number = arguments.get("channel")
            if kind == "TTLOut":
                self._outputs[number] = _Output(crate.output(number), self._note_edge)
            elif kind == "SPIMaster":
                self.card = self._outputs[number] = Card(crate.channel(number, Urukul), revision)
            elif kind == "CPLD":
                self._io_update = entries[arguments["io_update_device"]]["arguments"]["channel"]
            # The simulated drivers stand in for the FIFOs. Latency and saturation are left to ARTIQ's.
            elif kind == "EdgeCounter":
                self._counters[number] = sim.EdgeCounter(devices, number, gateware_width=64)
            elif kind == "TTLInOut":
                self._inputs[number] = sim.TTLInOut(devices, number, gate_latency_mu=0)

    def send(self, target, data, cost):
        """Submit an event at the cursor, once the CPU or the DMA engine has spent `cost` on it."""
        number, address, rtio = target >> 8, target & 255, self.crate.rtio
        if number in self._outputs:
            rtio.output(self._outputs[number], (address, data), cost)
        elif number in self._counters:
            rtio.output(self._counters[number]._input, (bool(data & 3), bool(data & 4), bool(data & 8)), cost)
        else:
            gate = "open" if data else "close"
            rtio.output(self._inputs[number]._input, gate if address == 2 else "input", cost)
        if self.sent is not None:
            self.sent.append(Event(rtio.now, number, address, data))

    def receive(self, number, timeout=-1):
        """Wait for an input event. Give its timestamp and data, or a timestamp of −1 at the `timeout`."""
        if number in self._counters:
            return self._counters[number].fetch_timestamped_count(timeout)
        if number in self._inputs:
            return self._inputs[number].timestamp_mu(timeout), 0
        rtio, answers = self.crate.rtio, self.card.answers
        rtio.play_until(float("inf"), answers)
        if not answers:
            raise CoreFault(f"no SPI read is queued on channel {number}: hardware would wait for ever")
        rtio.wall = max(rtio.wall, answers[0][0])
        return answers.popleft()

    def reset(self):
        self.crate.reset()
        self.card.answers.clear()

    def _note_edge(self, time, number, level):
        if level == self._lines >> number & 1:
            return
        self._lines ^= 1 << number
        if number != CHANNELS["raman"]:
            self._disturbed = True
            if number == self._io_update and level:
                self.card.update(time)
            elif number == CHANNELS["cool_397"] and not level:
                self._dark_since, self._pulses = time, []
            elif number == CHANNELS["cool_397"] and self._pulses is not None:
                self.shots.append(Shot(self._dark_since, np.array(self._pulses, PULSE)))
                self._pulses = None
        elif level:
            assert self._pulses is not None, "the drive is on in the cooling light"
            self._pulse = (
                time,
                *self.card.tone(0),
                time - self.card.updated,
                self._lines >> _FIRST_ION_SELECTOR,
            )
            self._disturbed = False
        else:
            start, *rest = self._pulse
            self._pulses.append((start, time - start, *rest, self._disturbed))
