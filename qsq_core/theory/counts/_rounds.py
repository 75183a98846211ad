"""What a certification aims for, and the rounds that it commits to before their shots are taken."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from qsq_core.base import (
    MAX_LENGTH,
    InputError,
    require_count,
    require_even_length,
    require_number,
    require_odd,
    require_positive,
    require_probability,
)
from qsq_core.theory.bounds import comb_lengths
from qsq_core.theory.counts._tallies import CountRecord, Tally, pool
from qsq_core.theory.words import alphabet_named

# The shares of the worst shots that a drift-proof bound may set aside.
TRIMMED_SHARES = (0.1, 0.25, 0.5)
# Words may also be asked for these, which only a very good readout allows.
SMALL_SHARES = (0.02, 0.05)
MIN_SHOTS = 100
# Far above any trap that reads its ions at once. It only keeps a damaged file from exhausting the memory.
MAX_IONS = 1024
# The other ions are taken to change a detector's chance of reading bright by at most this.
READOUT_CROSSTALK = 0.02


@dataclass(frozen=True, kw_only=True)
class Options:
    """How counts are analysed. `method` names a row of the table of methods, and None leaves a choice to it.

    `trimmed_share` is the largest share of the shots that the bound may set aside. Each of the `ions` gets a
    certificate, from a word of its own if they are `addressed`. `ion` names the only one that is certified,
    where a trap holds several. With other ions about, words allow for `readout_crosstalk`.
    """

    method: str = "sharp"
    confidence: float = 0.99
    j: int | None = None
    ell: int | None = None
    assume_phase: float | None = None
    target_fidelity: float | None = None
    alphabet: str | None = None
    trimmed_share: float | None = None
    ions: int = 1
    addressed: bool = False
    ion: int | None = None
    readout_crosstalk: float = READOUT_CROSSTALK

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", require_probability("confidence", self.confidence))
        for name, require in (
            ("j", require_odd),
            ("ell", require_even_length),
            ("assume_phase", require_positive),
            ("target_fidelity", require_probability),
            ("trimmed_share", _require_share),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, require(name, getattr(self, name)))
        alphabet_named(self.alphabet)
        object.__setattr__(self, "ions", require_count("ions", self.ions, 1, MAX_IONS))
        if self.ion is not None:
            object.__setattr__(self, "ion", require_count("ion", self.ion, 0, MAX_IONS - 1))
            if self.ions > 1:
                raise InputError("a certificate is of one ion or of all: give ion or ions, not both")
        if not isinstance(self.addressed, bool):
            raise InputError(f"addressed must be True or False, not {self.addressed!r}")
        if not 0 <= require_number("readout_crosstalk", self.readout_crosstalk) <= 0.5:
            raise InputError(f"readout_crosstalk must lie between 0 and 0.5, not {self.readout_crosstalk}")

    @property
    def share_limit(self) -> float | None:
        """The `trimmed_share`, which a target makes the smallest by default. None allows any."""
        return self.trimmed_share or (TRIMMED_SHARES[0] if self.target_fidelity else None)

    @property
    def kappa(self) -> float:
        alphabet = alphabet_named(self.alphabet)
        return alphabet.addressed_kappa if self.addressed else alphabet.kappa

    @property
    def names_ions(self) -> bool:
        """Whether the trap holds several ions, so that a result must say which it is of."""
        return self.ions > 1 or self.ion is not None

    @property
    def turns(self) -> int:
        """How many words a shot plays: addressed ions take turns, each with its own."""
        return self.ions if self.addressed else 1

    @property
    def own_readout(self) -> float:
        """1 − χ: the share of outcomes that are sure to come from the certified ion alone."""
        return 1 - self.readout_crosstalk if self.names_ions else 1.0

    @property
    def certified_ions(self) -> Sequence[int]:
        return range(self.ions) if self.ion is None else [self.ion]

    def for_a_new_run(self) -> "Options":
        """Write the share out, because a stored target with no share beside it is read as having no limit."""
        return replace(self, trimmed_share=self.share_limit)


def _require_share(name: str, value: object) -> float:
    if (share := require_number(name, value)) not in SMALL_SHARES + TRIMMED_SHARES:
        raise InputError(f"{name} must be 0.1 or 0.25 or 0.5, or for words 0.05 or 0.02, not {value}")
    return share


@dataclass(frozen=True, kw_only=True)
class Budget:
    """What a certification may spend. A shot of n gates takes `shot_time` + n·`gate_time` seconds."""

    shots: int
    max_length: int = 10**6
    max_time: float | None = None
    shot_time: float = 0.0
    gate_time: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "shots", require_count("shots", self.shots, MIN_SHOTS))
        object.__setattr__(self, "max_length", require_even_length("max_length", self.max_length, 8))
        if min(require_number("shot_time", self.shot_time), require_number("gate_time", self.gate_time)) < 0:
            raise InputError("shot_time and gate_time must not be negative")
        if self.max_time is not None:
            require_positive("max_time", self.max_time)
            if self.shot_time == self.gate_time == 0:
                raise InputError("max_time needs shot_time or gate_time, to tell what a shot costs")
            if self.duration({8: MIN_SHOTS}) > self.max_time:
                raise InputError(f"max_time = {self.max_time} s is too short for even {MIN_SHOTS} shots")

    def duration(self, shots: Mapping[int, int]) -> float:
        return sum(count * (self.shot_time + length * self.gate_time) for length, count in shots.items())


class Claim(NamedTuple):
    """An interval for ε at `length`, with the shares of δ spent on its lower and its upper end.

    With `teeth` it is an upper limit for the mean of pₙ over a comb: that many multiples of `length`, from 0.
    """

    length: int
    lower_share: float
    upper_share: float
    teeth: int = 0

    def fits(self, shots: Mapping[int, int]) -> bool:
        if not self.teeth:
            return self.length in shots and self.length + 2 in shots
        if self.length % 4 != 2 or self.teeth % 2 or self.teeth > len(shots) or 0 not in shots:
            return False
        return all(shots.get(n) == shots[0] for n in comb_lengths(self.length // 2, self.teeth))


class Bet(NamedTuple):
    """One limit on the wrong words of an `ion`, for a `share` of δ. It has a stake for each scale."""

    ion: int
    share: float
    stakes: tuple[float, ...]


@dataclass(frozen=True)
class Round:
    """Shots per length, and the intervals that they will give. Fixed before the first shot.

    The shots of a round with a `bet`, or with the `bets` of several scales, draw their circuits and give a
    drift-proof bound. Such a round has no fixed end.
    """

    purpose: str
    shots: Mapping[int, int]
    claims: tuple[Claim, ...] = ()
    bet: float | None = None
    bets: tuple[Bet, ...] = ()

    @property
    def has_bet(self) -> bool:
        return bool(self.bet or self.bets)

    @property
    def share(self) -> float:
        return sum(claim.lower_share + claim.upper_share for claim in self.claims)

    def to_dict(self) -> dict[str, Any]:
        stored: dict[str, Any] = {
            "purpose": self.purpose,
            "shots": [list(item) for item in self.shots.items()],
            "claims": [list(claim if claim.teeth else claim[:3]) for claim in self.claims],
        }
        if self.bet is not None:
            stored["bet"] = self.bet
        if self.bets:
            stored["bets"] = [[bet.ion, bet.share, list(bet.stakes)] for bet in self.bets]
        return stored

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Round":
        try:
            shots = {
                require_count("length", length, 0, MAX_LENGTH): require_count("shots", count, 1)
                for length, count in stored["shots"]
            }
            claims = tuple(
                Claim(
                    require_count("length", n),
                    require_number("δ", low),
                    require_number("δ", high),
                    require_count("teeth", teeth),
                )
                for n, low, high, teeth in (Claim(*claim) for claim in stored["claims"])
            )
            purpose = str(stored["purpose"])
            bet = None if stored.get("bet") is None else require_positive("bet", stored["bet"])
            bets = tuple(map(_stored_bet, stored.get("bets", ())))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"a stored round is malformed: {error}") from None
        if any(min(c.lower_share, c.upper_share) < 0 or not c.fits(shots) for c in claims):
            raise InputError(
                "a stored round claims a negative share of δ or a length that it does not measure"
            )
        if sum(each.share for each in bets) > 1 + 1e-9 or any(b < 0 for each in bets for b in each.stakes):
            raise InputError("the bets of a stored round spend more than all of δ, or have a negative stake")
        return cls(purpose, shots, claims, bet, bets)


def _stored_bet(stored: Any) -> Bet:
    ion, share, stakes = stored
    ion, share = require_count("ion", ion), require_positive("δ", share)
    return Bet(ion, share, tuple(require_number("a stake", stake) for stake in stakes))


def finished_rounds(
    rounds: Sequence[Round], records: Iterable[CountRecord]
) -> list[tuple[Round, dict[int, Tally]]]:
    """The leading rounds that have all their planned shots, each with its counts."""
    by_round: dict[int, list[CountRecord]] = {}
    for record in records:
        by_round.setdefault(record.round, []).append(record)
    finished = []
    for index, planned in enumerate(rounds):
        tallies = pool(by_round.get(index, ()))
        if {length: tally.shots for length, tally in tallies.items()} != planned.shots:
            break
        finished.append((planned, tallies))
    return finished
