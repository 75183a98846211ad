"""What a protocol asks of the acquisition loop, and what can go wrong.

A protocol is a generator on the host: `blocks = yield [Request(...), ...]`. It gets back the blocks, whose
kept shots are exactly those requested, or else an exception is raised at its `yield`. Protocols compose with
`yield from`. `yield []` takes no shots: it ends the kernel, so that every block so far in the recorder says
whether the core logged an RTIO error.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from qsq_core.base import MAX_LENGTH, InputError, require_count, require_number
from qsq_core.data.record import Block
from qsq_core.lab.apparatus import Settings
from qsq_core.theory.counts import Draw

# The DDS gets its new phase during the wait, which takes up to 3.1 µs.
MIN_RAMSEY_WAIT = 5e-6
# Every shot is kept in memory until the run ends.
MAX_RUN_SHOTS = 10**8


@dataclass(frozen=True)
class Request:
    """`shots` kept shots of `length` gates. `stage` and `round` are labels that the blocks carry.

    With `ramsey_wait` (seconds of darkness) the two gates of length 2 are pulled apart, and the second has
    the phase `ramsey_phase` (turns). With `shelve` off the apparatus's bright preparation takes the place
    of `initialise`, and with `dark` its dark one.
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
    # For the robust method: each shot draws its own length, up to `length`.
    _draw: Draw | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", require_count("length", self.length, 0, MAX_LENGTH))
        object.__setattr__(self, "shots", require_count("shots", self.shots, 1, MAX_RUN_SHOTS))
        if self.dark and not self.shelve:
            raise InputError("a shot cannot be prepared both dark and bright: dark needs shelve")
        if self.ramsey_wait is None:
            if self.ramsey_phase is not None:
                raise InputError("ramsey_phase needs ramsey_wait")
        elif self.length != 2:
            raise InputError(f"a Ramsey shot has 2 gates, not {self.length}")
        elif require_number("ramsey_wait", self.ramsey_wait) < MIN_RAMSEY_WAIT:
            raise InputError(f"ramsey_wait must be at least {MIN_RAMSEY_WAIT} s, not {self.ramsey_wait}")
        elif self.ramsey_phase is None:
            object.__setattr__(self, "ramsey_phase", 0.0)


T = TypeVar("T")
Protocol = Generator[Sequence[Request], list[Block], T]


class SettingsChanged(Exception):
    """A setting changed during a pause, so later shots would not belong with the earlier ones.

    A protocol may catch this and start afresh with `settings`. Otherwise the run ends in good order.
    """

    def __init__(self, settings: Settings, changes: Sequence[str]) -> None:
        super().__init__(f"The calibration changed during a pause: {', '.join(changes)}.")
        self.settings = settings
