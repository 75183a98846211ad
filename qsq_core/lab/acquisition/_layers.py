"""The kernel's side of addressed ions. A layer gives each ion one letter, and the ions play theirs in turn.

An ion's turn is `select`, padded to one length for all ions, and then its letter's slots. Every ion has its
turn in every layer, in the same order, even with an empty letter. So the events of a layer follow from its
own letters alone, as the bound requires.
"""

from typing import Any

from artiq.experiment import at_mu, kernel, now_mu, portable
from numpy import int32, int64

from qsq_core.lab.acquisition._slots import PlayedSlots, code_of
from qsq_core.lab.apparatus import GRID_MU
from qsq_core.theory.circuits import GERM, RANDOM_WORD
from qsq_core.theory.words import ALPHABETS, CLOSING, FIELD_LIMIT, OPENING, random_bits

_random_bits = portable(random_bits)
# All that a turn of a random word can play. A turn is named by its place here, and a germ's comes last.
_TURNS = sorted({*OPENING, *CLOSING, *(letter for each in ALPHABETS.values() for letter in each.letters)})
_GERM_TURN = len(_TURNS)
_TRACES_PER_ION = _GERM_TURN + 1
# A 1 above a draw's twelve fields, which is all that is left once they have been used.
_END_OF_FIELDS = 1 << 60
# This mask changes no index. It spares the compiled loop its checks for negative ones, which cost the most.
_INDEX = 2047


class PlayedTurns:
    """The CPU plays each turn. `select_mu` is the time that the slowest ion's `select` takes."""

    kernel_invariants = {"core", "apparatus", "job", "host", "slots", "ions"}  # noqa: RUF012

    def __init__(self, slots: PlayedSlots, ions: int) -> None:
        self.core, self.apparatus, self.job, self.host = slots.core, slots.apparatus, slots.job, slots.host
        self.slots = slots
        self.ions = ions
        self.codes = [code_of(pulses) for pulses in (*_TURNS, ())]
        self.select_mu = int64(0)

    @kernel
    def record(self) -> None:
        """There is nothing to record, but a new version of the gate may have a new `select`."""
        if self.job.gate_version != self.slots.version:
            self.select_mu = int64(0)
            for ion in range(self.ions):
                self.core.break_realtime()
                at_mu((now_mu() + GRID_MU) & -GRID_MU)
                start_mu = now_mu()
                self.apparatus.select(ion)
                self.select_mu = max(self.select_mu, (now_mu() - start_mu + GRID_MU) & -GRID_MU)
            self.host.note_select(self.select_mu)
        self.slots.record()
        if self.job.circuit == GERM:
            self.codes[_GERM_TURN] = int(self.job.germ)

    @kernel
    def fetch(self) -> None:
        pass

    @kernel
    def select(self, ion: int32) -> None:
        end_mu = now_mu() + self.select_mu
        self.apparatus.select(ion)
        if now_mu() > end_mu:
            self.host.refuse_select(ion)
        at_mu(end_mu)

    @kernel
    def play(self, ion: int32, turn: int32) -> None:
        self.select(ion)
        self.slots.play(self.codes[turn])

    @kernel
    def end_word(self) -> None:
        """Put back the phase of every ion, since each may have a drive of its own."""
        for ion in range(self.ions):
            self.select(ion)
            self.slots.end_word()


class ReplayedTurns:
    """Each ion has a trace for each turn, because `select` may send its pulses to other channels."""

    kernel_invariants = {"core", "dma", "turns", "names", "handles"}  # noqa: RUF012

    def __init__(self, turns: PlayedTurns, dma: Any) -> None:
        self.core = turns.core
        self.dma = dma
        self.turns = turns
        # The last trace ends a word.
        self.names = [f"qsq_turn_{index}" for index in range(turns.ions * _TRACES_PER_ION + 1)]
        self.handles = [(int32(0), int64(0), int32(0), False)] * len(self.names)
        self.is_recorded = False

    @kernel
    def record(self) -> None:
        """Record the traces if the gate is new, and else only those of a new germ."""
        turns, job = self.turns, self.turns.job
        first = _TRACES_PER_ION
        if job.gate_version != turns.slots.version or not self.is_recorded:
            first = 0
        elif job.circuit == GERM and int(job.germ) != turns.codes[_GERM_TURN]:
            first = _GERM_TURN
        self.is_recorded = False
        turns.record()
        for turn in range(first, _TRACES_PER_ION):
            for ion in range(turns.ions):
                if job.skips_phases == 1 or (turn == first and ion == 0):
                    self.prime(ion, turn)
                with self.dma.record(self.names[ion * _TRACES_PER_ION + turn]):
                    turns.play(ion, turn)
        if first < _TRACES_PER_ION:
            if turns.slots.slot_mu < job.min_slot_mu:
                turns.host.refuse_short_slot(turns.slots.slot_mu, job.min_slot_mu)
            with self.dma.record(self.names[-1]):
                turns.end_word()
        self.is_recorded = True
        self.fetch()

    @kernel
    def prime(self, ion: int32, turn: int32) -> None:
        """Hooks may remember the last phase and ion. Give them another phase, and the ion that comes before.

        The turn's own recording then replaces this one.
        """
        turns = self.turns
        with self.dma.record(self.names[ion * _TRACES_PER_ION + turn]):
            turns.select(ion)
            turns.apparatus.set_phase(0.25 * (((turns.codes[turn] >> 5) + 1) & 3))
            at_mu((now_mu() + GRID_MU) & -GRID_MU)
            turns.select((ion + turns.ions - 1) % turns.ions)

    @kernel
    def fetch(self) -> None:
        for index in range(len(self.names)):
            epoch = self.handles[index][0]
            if epoch != self.dma.epoch:
                self.handles[index] = self.dma.get_handle(self.names[index])

    @kernel
    def play(self, ion: int32, turn: int32) -> None:
        self.dma.playback_handle(self.handles[(ion * _TRACES_PER_ION + turn) & _INDEX])

    @kernel
    def end_word(self) -> None:
        self.dma.playback_handle(self.handles[-1])


class Layers:
    """Plays a word on each ion. The letters are drawn as in `Words`, each ion's under a number of its own."""

    kernel_invariants = {  # noqa: RUF012
        "core", "apparatus", "turns", "job", "ions", "letters", "moves", "opening", "closing",
    }  # fmt: skip
    # `next_field` stands for the whole of a turn.
    kernel_instructions = {"next_field": 82, "draw": 260}  # noqa: RUF012

    def __init__(self, turns: PlayedTurns, dma: Any = None) -> None:
        self.core, self.apparatus, self.job, self.ions = turns.core, turns.apparatus, turns.job, turns.ions
        self.turns: Any = ReplayedTurns(turns, dma) if dma else turns
        rows = [
            (each, field % len(each.letters)) for each in ALPHABETS.values() for field in range(FIELD_LIMIT)
        ]
        self.letters = [_TURNS.index(alphabet.letters[letter]) for alphabet, letter in rows]
        self.moves = [int(state) for alphabet, letter in rows for state in alphabet.moves[letter]]
        self.opening, self.closing = [*map(_TURNS.index, OPENING)], [*map(_TURNS.index, CLOSING)]
        # For each ion: its ideal state, the fields of its draw that are left, its next draw or -1, and how
        # many draws it has made.
        self.states: list[Any] = [0] * self.ions
        self.fields: list[Any] = [int64(0)] * self.ions
        self.spare: list[Any] = [int64(-1)] * self.ions
        self.draws: list[Any] = [int64(0)] * self.ions

    @kernel
    def select(self, ion: int32) -> None:
        self.apparatus.select(ion)

    @kernel
    def record(self) -> None:
        self.turns.record()

    @kernel
    def fetch(self) -> None:
        self.turns.fetch()

    @kernel
    def begin_shot(self, shot: int32) -> None:
        """Make each ion's first draw while the ions cool. It takes as long whatever the words are."""
        for ion in range(self.ions):
            self.draws[ion], self.fields[ion] = 0, 1
            self.draw(shot, ion)

    @kernel
    def play(self, shot: int32, last_states: list[int32]) -> None:
        """Play the job's `shot`. Each ion's ideal state before its closing goes to `last_states`."""
        if self.job.circuit == RANDOM_WORD:
            self.play_random_words(shot)
            for ion in range(self.ions):
                last_states[shot * self.ions + ion] = self.states[ion]
        else:
            for _ in range(int32(self.job.lengths[shot])):
                for ion in range(self.ions):
                    self.turns.play(ion, _GERM_TURN)
            self.turns.end_word()

    @kernel
    def play_random_words(self, shot: int32) -> None:
        turns, states, first_row = self.turns, self.states, int(self.job.alphabet) * FIELD_LIMIT
        for ion in range(self.ions):
            states[ion] = int(self.job.first_states[shot * self.ions + ion])
            turns.play(ion, self.opening[states[ion]])
        for layer in range(int32(self.job.lengths[shot])):
            for place in range(self.ions):
                ion = place & _INDEX
                row = (first_row + int(self.next_field(shot, ion))) & _INDEX
                turns.play(ion, self.letters[row])
                states[ion] = self.moves[(6 * row + states[ion]) & _INDEX]
                # The ions use up their draws at about the same time, and so many draws in a row would use
                # up the slack. So draws are made ahead, in every fourth turn at most.
                if (layer + ion) & 3 == 0 and self.spare[ion] < 0:
                    self.draw(shot, ion)
        for ion in range(self.ions):
            turns.play(ion, self.closing[states[ion] >> 1])
        turns.end_word()

    @kernel
    def draw(self, shot: int32, ion: int32) -> None:
        job = self.job
        number = job.first_word + job.shots * ion + int(shot)
        self.spare[ion] = _random_bits(job.key_low, job.key_high, number, self.draws[ion]) | _END_OF_FIELDS
        self.draws[ion] += 1

    @kernel
    def next_field(self, shot: int32, ion: int32) -> int32:
        field, fields = FIELD_LIMIT, self.fields[ion & _INDEX]
        while field >= FIELD_LIMIT:
            if fields == 1:
                if self.spare[ion] < 0:
                    self.draw(shot, ion)
                fields, self.spare[ion] = self.spare[ion], -1
            field = int(fields & 31)
            fields >>= 5
        self.fields[ion & _INDEX] = fields
        return int32(field)


class NoLayers:
    """Takes the place of `Layers` under a global drive, so that none of that code is compiled."""

    def __init__(self, core: Any) -> None:
        self.core = core

    @kernel
    def select(self, ion: int32) -> None:
        pass

    @kernel
    def record(self) -> None:
        pass

    @kernel
    def fetch(self) -> None:
        pass

    @kernel
    def begin_shot(self, shot: int32) -> None:
        pass

    @kernel
    def play(self, shot: int32, last_states: list[int32]) -> None:
        pass
