"""Recognises the DMA traces that can be simulated at once: trains, the slots of words, and ions' turns.

This only saves time. Whenever a burst cannot show that it equals its single events, those are played instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import NamedTuple

from qsq_core.sim.crate._gateware import TURN, Selector, Switch, UpdateLine, Urukul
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

    def span_mu(self) -> int:
        return (len(self.phase_words) - 1) * self.period_mu + self.slot[-1][0]

    def events(self, start: int) -> Iterator[Event]:
        for index, word in enumerate(self.phase_words):
            yield from _placed(self.slot, start + index * self.period_mu, word)

    def play(self, start: int) -> bool:
        if not self.can_play(start):
            return False
        self.drive(start)
        self.leave_card(start)
        return True

    def can_play(self, start: int) -> bool:
        (_, urukul, (_, _, index, profile)), _, _, (_, switch, _), _ = self.slot
        assert isinstance(urukul, Urukul) and isinstance(switch, Switch)
        return switch.takes_train() and urukul.would_only_turn(start, index, profile, switch.beam)

    def drive(self, start: int) -> None:
        """Give the ion the pulses, and leave the card as it is."""
        (_, urukul, (_, _, index, _)), _, _, (on, switch, _), (off, _, _) = self.slot
        assert isinstance(urukul, Urukul) and isinstance(switch, Switch)
        held = urukul.chips[index].active.pow_
        turns = [(word - held) / TURN for word in self.phase_words]
        switch.ion.train(start + on, len(turns), off - on, self.period_mu - (off - on), turns)

    def leave_card(self, start: int) -> None:
        """Play the last slot's write, which leaves the card as all the writes would have."""
        words = self.phase_words
        for time, channel, data in _placed(self.slot, start + (len(words) - 1) * self.period_mu, words[-1]):
            channel.last_mu = time
            if not isinstance(channel, Switch):
                channel.play(time, data)

    def opened(self) -> "Slots":
        """Return a copy to queue, which `join` may lengthen."""
        return replace(self, phase_words=list(self.phase_words))

    def join(self, later: "Slots", after_mu: int) -> bool:
        """Take in slots that start `after_mu` after the first, if they are alike and leave no seam."""
        is_next = after_mu == len(self.phase_words) * self.period_mu
        if is_like := is_next and self.slot == later.slot and self.period_mu == later.period_mu:
            self.phase_words += later.phase_words
        return is_like


class Turn(NamedTuple):
    """An addressed ion's turn: events on the selectors, then any slots. Times count from its first event."""

    selections: list[Event]
    slots: Slots | None
    slots_mu: int
    span_mu: int


@dataclass
class Turns(Burst):
    """Turns, each with its time from the first. `slot` is what all their slots are like, if they have any."""

    turns: list[tuple[int, Turn]]
    slot: tuple[Event, ...]

    def span_mu(self) -> int:
        time, last = self.turns[-1]
        return time + last.span_mu

    def events(self, start: int) -> Iterator[Event]:
        for time, turn in self.turns:
            yield from ((start + time + offset, channel, data) for offset, channel, data in turn.selections)
            yield from turn.slots.events(start + time + turn.slots_mu) if turn.slots else ()

    def play(self, start: int) -> bool:
        driven = [(turn.slots, start + time + turn.slots_mu) for time, turn in self.turns if turn.slots]
        if driven and not Slots.can_play(*driven[0]):
            return False
        for time, (selections, slots, slots_mu, _) in self.turns:
            for offset, channel, data in selections:
                channel.last_mu = start + time + offset
                channel.play(channel.last_mu, data)
            if slots:
                slots.drive(start + time + slots_mu)
        if driven:
            Slots.leave_card(*driven[-1])
        return True

    def opened(self) -> "Turns":
        return replace(self, turns=list(self.turns))

    def join(self, later: "Turns", after_mu: int) -> bool:
        """Take in a turn that starts `after_mu` after the first, if its slots are like the others."""
        if is_like := not (self.slot and later.slot) or self.slot == later.slot:
            self.slot = self.slot or later.slot
            self.turns.append((after_mu, later.turns[0][1]))
        return is_like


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


def as_turn(events: Sequence[Event], duration_mu: int) -> Turns | None:
    """Recognise an addressed ion's turn. Its events must lie a cycle apart, as in `as_slots`."""
    selections = list(takewhile(lambda event: isinstance(event[1], Selector), events))
    times = [time for time, _, _ in events] + [duration_mu]
    if not selections or times[0] < 0 or any(later - time < COARSE_MU for time, later in pairwise(times)):
        return None
    start, rest, slots = times[0], events[len(selections) :], None
    if rest:
        writes = [time for time, _, data in rest if data is not None][::5]
        period = writes[1] - writes[0] if len(writes) > 1 else duration_mu - rest[0][0]
        if (slots := as_slots(rest, period * len(writes))) is None:
            return None
    selections = [(time - start, channel, data) for time, channel, data in selections]
    turn = Turn(selections, slots, rest[0][0] - start if rest else 0, times[-2] - start)
    return Turns([(0, turn)], slots.slot if slots else ())


def _placed(slot: Sequence[Event], shift_mu: int, phase_word: int) -> tuple[Event, ...]:
    (time, urukul, (*command, profile)), *others = slot
    write = (time + shift_mu, urukul, (*command, profile._replace(pow_=phase_word)))
    return (write, *[(time + shift_mu, channel, data) for time, channel, data in others])
