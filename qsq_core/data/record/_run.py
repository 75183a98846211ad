"""What an experiment records: blocks of shots, the certifications made from them, and provenance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from qsq_core.theory.counts import Budget, CountRecord, Draw, Options, Round, Shots, ideal_outcome

PhotonCounts = NDArray[np.integer[Any]]

# "running" is what a checkpoint says: the run was still going, or was killed.
Ending = Literal["finished", "terminated", "failed", "running"]


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Block:
    """Consecutive shots with the same pulse sequence, stored whole or not at all. Values are in SI units.

    `photons` and `presence` hold one count per shot, lost shots included. A shot is kept if its presence
    check saw at least `presence_threshold` photons, and is bright from `threshold` photons, which is the
    outcome `bright_outcome`. With `shelve` off the ion was prepared bright, and with `dark`, dark.
    `retries` counts the attempts at this block that were discarded. `suspect` means that the core logged an
    RTIO error. `start` and `end` are Unix times.

    Where each shot drew its own length, `lengths` has them, `draw_scale` and `draw_angle` give the plan, and
    `length` is the longest that could be drawn, which is odd. A shot that underflowed is then a lost one.
    """

    stage: str
    round: int = 0
    length: int
    start: float
    end: float
    photons: PhotonCounts
    presence: PhotonCounts
    window: float
    threshold: int
    presence_threshold: int
    raman_frequency: float
    raman_amplitude: float
    pi2_time: float
    ramsey_wait: float | None = None
    ramsey_phase: float | None = None
    shelve: bool = True
    dark: bool = False
    bright_outcome: int = 1
    retries: int = 0
    suspect: bool = False
    draw_scale: float | None = None
    draw_angle: float | None = None
    lengths: PhotonCounts | None = None

    @property
    def kept_photons(self) -> PhotonCounts:
        return self.photons[self.presence >= self.presence_threshold]

    @property
    def shots(self) -> int:
        """The number of kept shots."""
        return len(self.kept_photons)

    @property
    def lost(self) -> int:
        return len(self.photons) - self.shots

    @property
    def bright(self) -> int:
        """The number of kept shots that are bright."""
        return int(np.count_nonzero(self.kept_photons >= self.threshold))

    @property
    def ones(self) -> int:
        """The number of kept shots with outcome 1."""
        return self.bright if self.bright_outcome else self.shots - self.bright

    @property
    def ideally_bright(self) -> bool:
        """For a prepared state or a train of even length."""
        return not self.shelve or (not self.dark and ideal_outcome(self.length) == self.bright_outcome)

    @property
    def is_quiz(self) -> bool:
        """Whether this is a plain train whose length was fixed, and not drawn for each shot."""
        return self.is_train and self.lengths is None

    @property
    def is_train(self) -> bool:
        return self.shelve and not self.dark and self.ramsey_wait is None

    @property
    def shot_lengths(self) -> PhotonCounts:
        return np.full(len(self.photons), self.length) if self.lengths is None else self.lengths

    def outcomes(self, threshold: int | None = None) -> Shots:
        """Each shot of a block of trains, at the block's own threshold unless another is given."""
        draw = None if self.draw_scale is None else Draw(self.draw_scale, self.draw_angle or 0.0, self.length)
        bright = self.photons >= (self.threshold if threshold is None else threshold)
        ones = bright if self.bright_outcome else ~bright
        lengths = np.asarray(self.shot_lengths, np.int64)
        return Shots(lengths, ones, self.presence < self.presence_threshold, self.round, draw, self.start)

    def count_record(self, threshold: int | None = None) -> CountRecord:
        """The wrong outcomes of a quiz block, at its own threshold unless another is given."""
        kept = self.kept_photons
        bright = int(np.count_nonzero(kept >= (self.threshold if threshold is None else threshold)))
        wrong = len(kept) - bright if self.ideally_bright else bright
        lost = len(self.photons) - len(kept)
        return CountRecord(self.length, len(kept), wrong, lost, self.start, self.round)


@dataclass(frozen=True, kw_only=True)
class Certification:
    """One attempt to certify a gate, from the blocks of `stage`, which no other certification shares.

    A round is stored before its first shot is taken. `certificate` is the live result as a JSON object. The
    last certification with `headline` set is the result of the run as a whole. `true_fidelity` is that of the
    simulated gate under test, where it is not the one in `Run.simulation`.
    """

    stage: str
    options: Options
    budget: Budget
    rounds: Sequence[Round] = ()
    certificate: Mapping[str, Any] | None = None
    headline: bool = True
    true_fidelity: float | None = None


@dataclass(frozen=True, kw_only=True)
class Run:
    """Everything that is needed to repeat an analysis.

    `settings` holds every setting as read at the start, in SI units, and `units` names those units.
    `apparatus` has its "name", its dashboard "arguments", and the "constants" compiled into its kernels.
    `simulation` is None on hardware; otherwise it is what the simulated core says of itself, including
    "true_fidelity" once a gate has been played. `ending_message` gives the cause of an early end. `extras`
    holds an experiment's own results. All the mappings are stored as JSON.
    """

    experiment: str
    start_time: float
    rid: int | None = None
    blocks: Sequence[Block] = ()
    certifications: Sequence[Certification] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    arguments: Mapping[str, Any] = field(default_factory=dict)
    apparatus: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    simulation: Mapping[str, Any] | None = None
    ending: Ending = "running"
    ending_message: str = ""
    extras: Mapping[str, Any] = field(default_factory=dict)

    @property
    def true_fidelity(self) -> float | None:
        return self.simulation.get("true_fidelity") if self.simulation else None

    @property
    def headline(self) -> Certification | None:
        """The certification that is the run's result, or None if no certificate is due."""
        return next((item for item in reversed(self.certifications) if item.headline), None)
