"""Recognises the DMA traces that can be simulated at once: trains of equal pulses, and the slots of words.

This only saves time. Whenever a burst cannot show that it equals its single events, those are played instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from qsq_core.sim.crate._gateware import TURN, Switch, UpdateLine, Urukul
from qsq_core.sim.crate._rtio import COARSE_MU, DMA_EVENT_COST_MU, Burst, Event


@dataclass
class PulseBurst(Burst):
    """Equal pulses at equal gaps on one TTL channel. `edges` are their times, from the first edge."""

    switch: Switch
    pulse_mu: int
    gap_mu: int
    edges: tuple[int, ...]

    def span_mu(self) -> int:
        return self.edges[-1]

    def events(self, start: int) -> Iterator[Event]:
        return ((start + edge, self.switch, index % 2 == 0) for index, edge in enumerate(self.edges))

    def play(self, start: int) -> bool:
        if not self.switch.takes_train():
            return False
        self.switch.ion.train(start, len(self.edges) // 2, self.pulse_mu, self.gap_mu)
        self.switch.last_mu = start + self.span_mu()
        return True


@dataclass
class Slots(Burst):
    """Equal slots, in each of which a DDS gets a phase from `phase_words`, and its switch gives a pulse.

    `slot` has the five events that do so, timed from the first, with a phase word of 0.
    """

    slot: tuple[Event, ...]
    period_mu: int
    phase_words: list[int]

    def is_like(self, other: "Slots") -> bool:
        return self.slot == other.slot and self.period_mu == other.period_mu

    def span_mu(self) -> int:
        return (len(self.phase_words) - 1) * self.period_mu + self.slot[-1][0]

    def events(self, start: int) -> Iterator[Event]:
        for index, word in enumerate(self.phase_words):
            yield from _placed(self.slot, start + index * self.period_mu, word)

    def play(self, start: int) -> bool:
        (_, urukul, (_, _, index, profile)), _, _, (on, switch, _), (off, _, _) = self.slot
        assert isinstance(urukul, Urukul) and isinstance(switch, Switch)
        if not (switch.takes_train() and urukul.would_only_turn(start, index, profile, switch.beam)):
            return False
        words, held = self.phase_words, urukul.chips[index].active.pow_
        turns = [(word - held) / TURN for word in words]
        switch.ion.train(start + on, len(words), off - on, self.period_mu - (off - on), turns)
        # The last slot's write leaves the card as all the writes would have.
        last_slot = _placed(self.slot, start + (len(words) - 1) * self.period_mu, words[-1])
        for time, channel, data in last_slot:
            channel.last_mu = time
            if channel is not switch:
                channel.play(time, data)
        return True


def as_train(events: Sequence[Event]) -> PulseBurst | None:
    if not events or len(events) % 2:
        return None
    start, switch, _ = events[0]
    pulse = events[1][0] - start
    gap = events[2][0] - events[1][0] if len(events) > 2 else pulse
    edges = tuple(index * (pulse + gap) + edge for index in range(len(events) // 2) for edge in (0, pulse))
    if not isinstance(switch, Switch) or min(pulse, gap) < DMA_EVENT_COST_MU:
        return None
    train = PulseBurst(switch, pulse, gap, edges)
    return train if events == list(train.events(start)) else None


def as_slots(events: Sequence[Event], duration_mu: int) -> Slots | None:
    """Each event must be a cycle later than the one before, so that they share a lane and cannot collide."""
    acting = [event for event in events if event[2] is not None]
    count, rest = divmod(len(acting), 5)
    if rest or not count or acting[0] != events[0] or duration_mu % count:
        return None
    start, period = events[0][0], duration_mu // count
    times = [time for time, _, _ in events] + [start + duration_mu]
    if any(later - time < COARSE_MU for time, later in pairwise(times)):
        return None
    writes = [
        data for _, channel, data in acting[::5] if isinstance(channel, Urukul) and data[1] == "profile"
    ]
    match acting[1:5]:
        case [(_, UpdateLine(), True), (_, UpdateLine(), False), (_, Switch() as on, True), (_, off, False)]:
            if len(writes) < count or on is not off or writes[0][0] > period:
                return None
            slots = Slots(_placed(acting[:5], -start, 0), period, [write[3].pow_ for write in writes])
            return slots if acting == list(slots.events(start)) else None
    return None


def _placed(slot: Sequence[Event], shift_mu: int, phase_word: int) -> tuple[Event, ...]:
    (time, urukul, (*command, profile)), *others = slot
    write = (time + shift_mu, urukul, (*command, profile._replace(pow_=phase_word)))
    return (write, *[(time + shift_mu, channel, data) for time, channel, data in others])
