"""What a protocol asks of the acquisition loop, and what can go wrong."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from qsq_core.base import MAX_LENGTH, InputError, require_count, require_number
from qsq_core.data.record import Block, Preparation
from qsq_core.lab.apparatus import Settings
from qsq_core.theory.circuits import Circuit, RamseyPair, Train

# The DDS gets its new phase during the wait, which takes up to 3.1 µs.
MIN_RAMSEY_WAIT = 5e-6
# Every shot is kept in memory until the run ends.
MAX_RUN_SHOTS = 10**8


@dataclass(frozen=True)
class Request:
    """Shots for a protocol to ask for: each is a preparation, a circuit and a detection.

    Attributes:
        stage: A label for the part of the experiment that the shots belong to. Their blocks carry it.
        length: The number of gates in each shot.
        shots: How many shots to keep. Those that lose the ion are made up for.
        settings: The settings to play them with.
        round: A second label, which numbers the rounds of a stage.
        ramsey_wait: Seconds of darkness, at least 5 µs, that make a Ramsey pair of a train of 2 gates.
        ramsey_phase: The phase of that pair's second gate, in turns.
        shelve: False to prepare the bright state, with the apparatus's `initialise_bright`.
        dark: True to prepare the dark state, with its `initialise_dark`.
        all_ions: True to drive all the ions, and get a block for each of them, in their order. Otherwise
            the blocks are those of the ion that the experiment's argument `ion` names.
        aimed_at: With `all_ions`, the only ion to drive, if they are addressed.
        circuit: What the arguments above ask to be played: a train or a Ramsey pair.
        preparation: What they ask to be prepared.

    Example:
        >>> from qsq_core.lab import Request, Settings
        >>> Request("scan", 10, 100, Settings()).circuit
        Train(length=10)
        >>> Request("fringe", 2, 100, Settings(), ramsey_wait=1e-3, ramsey_phase=0.25).circuit
        RamseyPair(wait=0.001, phase=0.25)
        >>> Request("readout", 0, 100, Settings(), dark=True).preparation.name
        'DARK'
    """

    stage: str
    length: int
    shots: int
    settings: Settings
    round: int = 0
    ramsey_wait: float | None = None
    ramsey_phase: float | None = None
    shelve: bool = True
    dark: bool = False
    # Set by `request_for`, for a circuit that the arguments cannot describe.
    _circuit: Circuit | None = field(default=None, repr=False)
    all_ions: bool = field(default=False, kw_only=True)
    aimed_at: int | None = field(default=None, kw_only=True)
    circuit: Circuit = field(init=False)
    preparation: Preparation = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", require_count("length", self.length, 0, MAX_LENGTH))
        object.__setattr__(self, "shots", require_count("shots", self.shots, 1, MAX_RUN_SHOTS))
        if self.dark and not self.shelve:
            raise InputError("a shot cannot be prepared both dark and bright: dark needs shelve")
        preparation = Preparation.DARK if self.dark else Preparation.USUAL
        object.__setattr__(self, "preparation", preparation if self.shelve else Preparation.BRIGHT)
        object.__setattr__(self, "circuit", self._circuit or self._described_circuit())

    def _described_circuit(self) -> Circuit:
        if self.ramsey_wait is None:
            if self.ramsey_phase is not None:
                raise InputError("ramsey_phase needs ramsey_wait")
            return Train(self.length)
        if self.length != 2:
            raise InputError(f"a Ramsey shot has 2 gates, not {self.length}")
        if require_number("ramsey_wait", self.ramsey_wait) < MIN_RAMSEY_WAIT:
            raise InputError(f"ramsey_wait must be at least {MIN_RAMSEY_WAIT} s, not {self.ramsey_wait}")
        pair = RamseyPair(self.ramsey_wait, self.ramsey_phase or 0.0)
        object.__setattr__(self, "ramsey_phase", pair.phase)
        return pair


def request_for(
    stage: str, circuit: Circuit, shots: int, settings: Settings, round: int = 0, *, all_ions: bool = False
) -> Request:
    """A request for any kind of circuit."""
    return Request(stage, circuit.most_gates, shots, settings, round, _circuit=circuit, all_ions=all_ions)


class WordTrial(Request):
    """Asks for the longest word of its circuit, once, to time the slots and see that the core keeps up.

    Yield it alone. Nothing is recorded, and no block comes back.
    """


class RollCall(Request):
    """Asks for shots that are kept whatever the presence check says, to find which ion or detector is out."""


T = TypeVar("T")
Protocol = Generator[Sequence[Request], list[Block], T]
"""The type of a generator that takes shots on the host. `Protocol[T]` returns a `T` in the end.

`blocks = yield [Request(...), ...]` takes the requests' shots, shuffled together, and gives their blocks.
The kept shots are exactly those requested, or else `LabFault` or `SettingsChanged` is raised at the `yield`.
Protocols call each other with `yield from`. `yield []` takes no shots and ends the kernel. Only then does the
core report the RTIO errors that it has logged, which mark the recorded blocks as suspect.
"""


class SettingsChanged(Exception):
    """A setting changed during a pause, so later shots would not belong with the earlier ones.

    A protocol may catch this and start afresh with `settings`. Otherwise the run ends in good order.

    Args:
        settings: The settings that are now in force. They are kept in the attribute `settings`.
        changes: Each change, in words for the message.

    Example:
        >>> from qsq_core.lab import Settings, SettingsChanged
        >>> print(SettingsChanged(Settings(threshold=4), ["qsq.threshold from 3 to 4"]))
        The calibration changed during a pause: qsq.threshold from 3 to 4.
    """

    def __init__(self, settings: Settings, changes: Sequence[str]) -> None:
        super().__init__(f"The calibration changed during a pause: {', '.join(changes)}.")
        self.settings = settings
