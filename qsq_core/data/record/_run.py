"""What an experiment records: blocks of shots, the certifications made from them, and provenance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from qsq_core.theory.circuits import Circuit, Drawn
from qsq_core.theory.counts import Budget, CountRecord, Options, Round, Shots, ideal_outcome

PhotonCounts = NDArray[np.integer[Any]]
# What a cycle of recalibration notes is under this key of its extras.
CYCLE_KEY = "recalibrate"
# A run of `run_words` or `run_shots` has this key among its extras. It has outcomes in place of photons, and
# may have a stage of long sequences that look for decay.
PLATFORM_KEY, DECAY_STAGE = "platform", "decay"

# "running" is what a checkpoint says: the run was still going, or was killed.
Ending = Literal["finished", "terminated", "failed", "running"]


class Preparation(Enum):
    """The state that a shot starts in. Each value names the hook of the apparatus that prepares it."""

    USUAL = "initialise"
    BRIGHT = "initialise_bright"
    DARK = "initialise_dark"


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Block:
    """Consecutive shots with the same preparation and circuit, stored whole or not at all.

    Values are in SI units. The arrays have one element for each shot, lost shots included.

    Attributes:
        stage: The part of the run that the shots belong to, such as "certify".
        round: Which of the stage's planned rounds took them; 0 in a stage without a plan.
        ion: The ion whose photons these are, from 0. Shots that read several ions make one block for each.
        preparation: The state that each shot started in.
        circuit: What each shot played.
        drawn_lengths: Each shot's gates in a `DrawnTrain`, or its letters in a `WordDraw`. Otherwise None.
        drawn_scales: The place of each shot's scale among those of its `WordDraw`. Otherwise None.
        word_key: The 64-bit key from which the letters of a `WordDraw` follow.
        first_word: The first shot's number under that key. The other shots take the next numbers.
        first_states: The ideal state, 0 to 5, that each random word starts from. Otherwise None.
        last_states: The ideal state after its letters, whose lowest bit is the right outcome.
        start: The Unix time of the first shot.
        end: The Unix time at which the last shot ended.
        photons: The photons that each shot counted in its detection window.
        presence: The photons that each shot counted in the check that the ion is still there.
        window: The duration of the detection window.
        threshold: A shot is bright if it has at least this many `photons`.
        presence_threshold: A shot is kept if its `presence` is at least this, and is lost otherwise. A
            drawn shot that met an RTIO underflow is lost too.
        raman_frequency: The frequency of the gate's drive; 0 if the apparatus does not take one.
        raman_amplitude: Its amplitude, from 0 to 1; likewise.
        pi2_time: The duration of one gate pulse; likewise.
        slot_time: In a word, the time from the start of one pulse to that of the next, if they are plain.
        bright_outcome: The outcome, 0 or 1, that a bright shot stands for.
        retries: How many attempts at this block were discarded.
        suspect: Whether the core logged an RTIO error, so that pulses may be missing.
    """

    stage: str
    round: int = 0
    ion: int = 0
    preparation: Preparation = Preparation.USUAL
    circuit: Circuit
    drawn_lengths: PhotonCounts | None = None
    drawn_scales: NDArray[np.int64] | None = None
    word_key: int = 0
    first_word: int = 0
    first_states: NDArray[np.int64] | None = None
    last_states: NDArray[np.int64] | None = None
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
    slot_time: float | None = None
    bright_outcome: int = 1
    retries: int = 0
    suspect: bool = False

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
        """Whether a perfect shot is bright. This is for a prepared state, or a `Train` of even length."""
        if self.preparation is not Preparation.USUAL:
            return self.preparation is Preparation.BRIGHT
        return ideal_outcome(self.length) == self.bright_outcome

    @property
    def is_quiz(self) -> bool:
        """Whether this is a train of fixed length after the usual preparation, as in the paper."""
        return self.is_train and not self.circuit.is_drawn

    @property
    def is_train(self) -> bool:
        """Whether this is a train of fixed or drawn length after the usual preparation."""
        return self.preparation is Preparation.USUAL and self.circuit.is_train

    @property
    def is_word(self) -> bool:
        """Whether this is a random word or a germ after the usual preparation."""
        return self.preparation is Preparation.USUAL and self.circuit.is_word

    @property
    def shot_lengths(self) -> PhotonCounts:
        """Each shot's number of gates, of a random word's letters, or of a germ's repeats."""
        if self.drawn_lengths is None:
            return np.full(len(self.photons), self.circuit.row.length)
        return np.asarray(self.drawn_lengths)

    def words(self, shots: Any = slice(None)) -> list[tuple[bytes, int]]:
        """The pulses of each shot, or of those at the indices `shots`, and a random word's last state."""
        numbers = self.first_word + np.arange(len(self.photons))[shots]
        states = None if self.first_states is None else self.first_states[shots]
        return self.circuit.words(self.word_key, numbers, Drawn(self.shot_lengths[shots].astype(int), states))

    def outcomes(self, threshold: int | None = None) -> Shots:
        """Each shot of a block of trains or words, at the block's own threshold unless another is given."""
        bright = self.photons >= (self.threshold if threshold is None else threshold)
        return Shots(
            circuit=self.circuit,
            lengths=np.asarray(self.shot_lengths, np.int64),
            ones=bright if self.bright_outcome else ~bright,
            lost=self.presence < self.presence_threshold,
            round=self.round,
            ion=self.ion,
            scales=self.drawn_scales,
            word_key=self.word_key,
            first_word=self.first_word,
            first_states=self.first_states,
            time=self.start,
            last_states=self.last_states,
            timing=(self.pi2_time, self.slot_time) if self.pi2_time and self.slot_time else None,
        )

    def count_record(self, threshold: int | None = None) -> CountRecord:
        """The wrong outcomes of a quiz block, at its own threshold unless another is given."""
        kept = self.kept_photons
        bright = int(np.count_nonzero(kept >= (self.threshold if threshold is None else threshold)))
        wrong = len(kept) - bright if self.ideally_bright else bright
        lost = len(self.photons) - len(kept)
        return CountRecord(self.length, len(kept), wrong, lost, self.start, self.round)

    # The circuit and the preparation as flat values, which labs' protocols read. Other code than the
    # stored form asks `circuit` and `preparation`.
    @property
    def length(self) -> int:
        """The number of gates in each shot. Where shots differ, the most that one could have."""
        return self.circuit.most_gates

    @property
    def ramsey_wait(self) -> float | None:
        return self.circuit.row.ramsey_wait

    @property
    def ramsey_phase(self) -> float | None:
        return self.circuit.row.ramsey_phase

    @property
    def shelve(self) -> bool:
        return self.preparation is not Preparation.BRIGHT

    @property
    def dark(self) -> bool:
        return self.preparation is Preparation.DARK

    @property
    def draw_scale(self) -> float | None:
        return None if self.circuit.is_word else self.circuit.row.draw_scale

    @property
    def draw_angle(self) -> float | None:
        return self.circuit.row.draw_angle

    @property
    def lengths(self) -> PhotonCounts | None:
        return self.drawn_lengths


@dataclass(frozen=True, kw_only=True)
class CertifiedStage:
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
    certifications: Sequence[CertifiedStage] = ()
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

    # A lab may rename an experiment, or subclass it. So a run is known by what it holds, and not by its name.
    @property
    def is_cycle(self) -> bool:
        """Whether this is a cycle of recalibration. One that failed at once holds only its arguments."""
        noted = self.extras.get(CYCLE_KEY)
        if "target_fidelity" in self.arguments:
            return noted is not None or "max_frequency_step" in self.arguments
        return isinstance(noted, Mapping) and "target" in noted

    @property
    def is_sweep(self) -> bool:
        """Whether this run's result is a sweep of the detection window."""
        took_a_sweep = "skipped" in self.extras and not self.headline
        return not self.is_cycle and (took_a_sweep or {"windows", "rule", "lifetime"} <= set(self.arguments))

    @property
    def headline(self) -> CertifiedStage | None:
        """The certification that is the run's result, or None if no certificate is due."""
        return next((item for item in reversed(self.certifications) if item.headline), None)
