"""One block's orders for the kernel. They travel by RPC, so that nothing about a shot is compiled in."""

from dataclasses import dataclass, field
from typing import Any

from artiq.experiment import kernel
from numpy import int64

from qsq_core.base import InputError
from qsq_core.lab.acquisition._requests import Request
from qsq_core.lab.apparatus import TURN, Apparatus, on_grid

LEAVE, MEASURE, MEASURE_DARK, MEASURE_BRIGHT, LOOK_FOR_ION = range(5)
# Short enough to shuffle drift away; long enough to hide the RPC between blocks.
BLOCK_SHOTS = 50
_SETTINGS = 20

# The compiler takes an attribute's type from its value on the host.
_WORD: Any = int64(0)


@dataclass(eq=False)
class Job:
    """Machine units throughout. `ramsey_wait_mu` is 0 for a plain train, and `cooling_mu` precedes a look.

    `lengths` has each shot's number of gates, and `length` is a limit on them that does not give them away.
    `settings` are the apparatus's own words, and `gate` changes with those that shape its gate.
    """

    core: Any = None
    action: int = _WORD
    shots: int = _WORD
    length: int = _WORD
    ramsey_wait_mu: int = _WORD
    ramsey_phase: int = _WORD
    presence_threshold: int = _WORD
    cooling_mu: int = _WORD
    gate: int = _WORD
    lengths: list[Any] = field(default_factory=lambda: [_WORD] * BLOCK_SHOTS)
    settings: list[Any] = field(default_factory=lambda: [_WORD] * _SETTINGS)

    def words(self) -> list[int]:
        scalars = [value for name, value in vars(self).items() if name not in ("core", "lengths", "settings")]
        return [
            *map(int, [*_padded(self.lengths, BLOCK_SHOTS), *_padded(self.settings, _SETTINGS), *scalars])
        ]

    @kernel
    def load(self, words: list[int64]) -> None:
        """The inverse of `words`."""
        for shot in range(BLOCK_SHOTS):
            self.lengths[shot] = words[shot]
        for index in range(_SETTINGS):
            self.settings[index] = words[BLOCK_SHOTS + index]
        [
            self.action, self.shots, self.length, self.ramsey_wait_mu, self.ramsey_phase,
            self.presence_threshold, self.cooling_mu, self.gate,
        ] = words[BLOCK_SHOTS + _SETTINGS :]  # type: ignore[assignment]  # fmt: skip


def measuring(request: Request, apparatus: Apparatus) -> Job:
    settings, ref_period = request.settings, apparatus.core.ref_period
    for asked, hook in (
        (request.dark, "initialise_dark"),
        (not request.shelve, "initialise_bright"),
        (request.ramsey_wait, "set_phase"),
    ):
        if asked and not apparatus._offers(hook):
            raise InputError(f"the shots of stage {request.stage!r} need a kernel {apparatus._name}.{hook}")
    return Job(
        action=MEASURE_DARK if request.dark else MEASURE if request.shelve else MEASURE_BRIGHT,
        shots=request.shots,
        length=request.length,
        ramsey_wait_mu=on_grid(request.ramsey_wait or 0.0, ref_period),
        ramsey_phase=round((request.ramsey_phase or 0.0) * TURN) % TURN,
        # Without a check of its own, an apparatus gives the count 1.
        presence_threshold=settings.presence_threshold if apparatus._offers("presence") else 1,
        cooling_mu=on_grid(settings.cooling_time, ref_period),
        gate=hash(tuple(apparatus._gate_words(settings))),
        lengths=[request.length] * BLOCK_SHOTS,
        settings=apparatus._words(settings),
    )


def _padded(words: list[Any], size: int) -> list[Any]:
    return [*words, *[0] * (size - len(words))]
