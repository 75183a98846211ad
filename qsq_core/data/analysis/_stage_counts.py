"""Sorts the blocks of a run into the counts of each stage, with what the record says about them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from qsq_core.data.analysis._coins import coin_caveats
from qsq_core.data.analysis._presence import dim_presence_check
from qsq_core.data.record import (
    PhotonCounts,
    Preparation,
    Run,
    as_fidelity,
)
from qsq_core.theory.certify import Caveat
from qsq_core.theory.counts import CountRecord, Shots
from qsq_core.theory.methods import method_named

SIMULATED_SHOTS = Caveat("simulated", "These shots are simulated.")
_FIXED_SEED = Caveat(
    "fixed_seed",
    "The seed was set, so runs with that seed draw alike, and can all be wrong together. The confidence "
    "assumes fresh draws: leave seed unset in the lab, or at -1 under ARTIQ.",
)


@dataclass(frozen=True, kw_only=True)
class GateCounts:
    """The counts of one gate under one set of conditions, and what their source says about them.

    Attributes:
        records: One for each block of shots of fixed length.
        played: Every single shot, for a method that draws its lengths.
        suspect: The indices of the records during which the core logged an RTIO error.
        suspect_played: How many of the blocks in `played` had such an error.
        caveats: Doubts about the data that the certificate must carry.
        warnings: Doubts that only need a note.
        true_fidelity: Of a simulated gate.
        true_fidelities: Of each simulated ion, if there are several.
        lab_frame_fidelity: Of that gate to √X itself, if that is known.
        advice: What the photon counts add to the certificate's advice.
        origin: What the file says of the data, such as the backend's name.
        labels: The gate, qubit and settings that tell these counts from others in their file.
    """

    records: Sequence[CountRecord]
    played: Sequence[Shots] = ()
    suspect: frozenset[int] = frozenset()
    suspect_played: int = 0
    caveats: tuple[Caveat, ...] = ()
    warnings: tuple[str, ...] = ()
    true_fidelity: float | None = None
    true_fidelities: Sequence[float | None] = ()
    lab_frame_fidelity: float | None = None
    origin: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    advice: str = ""


def main_stage(run: Run) -> str | None:
    """The stage that speaks for a run: that of its headline, or of a scan with one setting throughout."""
    if run.certifications:
        return run.headline.stage if run.headline else None
    conditions = {
        (b.stage, b.window, b.threshold, b.raman_frequency, b.raman_amplitude, b.pi2_time, is_bright)
        for b in run.blocks
        for is_bright in [b.preparation is Preparation.BRIGHT]
        if b.stage not in ("sweep", "check")  # with no preparation of its own, an apparatus uses trains there
    }
    return conditions.pop()[0] if len(conditions) == 1 else None


def stage_counts(run: Run, threshold: int | None = None) -> dict[str, GateCounts]:
    """The count records of each stage, at the stored thresholds unless another is given."""
    records: dict[str, list[CountRecord]] = {item.stage: [] for item in run.certifications}
    suspect: dict[str, set[int]] = {}
    replaced: dict[str, set[int]] = {}
    played: dict[str, list[Shots]] = {
        c.stage: [] for c in run.certifications if method_named(c.options.method).draws
    }
    faulty: Counter[str] = Counter()
    checked: dict[str, list[tuple[PhotonCounts, int]]] = defaultdict(list)
    for block in run.blocks:
        taken = records.setdefault(block.stage, [])
        if block.stage in played and (block.is_train or block.is_word):
            played[block.stage].append(block.outcomes(threshold))
            checked[block.stage].append((block.presence, block.presence_threshold))
        elif not block.is_quiz:
            continue
        faulty[block.stage] += block.suspect
        if block.suspect and block.is_quiz:
            suspect.setdefault(block.stage, set()).add(len(taken))
        if threshold not in (None, block.threshold):
            replaced.setdefault(block.stage, set()).add(block.threshold)
        if block.is_quiz:
            taken.append(block.count_record(threshold))
    fidelities = {c.stage: c.true_fidelity for c in run.certifications if c.true_fidelity is not None}
    # A checkpoint can be older than the simulator's first report of the true fidelity.
    is_unmarked = run.simulation is not None and run.true_fidelity is None and not fidelities
    marks = (SIMULATED_SHOTS,) if is_unmarked else ()
    if played and run.simulation is None and run.arguments.get("seed", -1) != -1:
        marks = (_FIXED_SEED,)
    stolen = {item.stage: coin_caveats(run.blocks, item.stage, item.options) for item in run.certifications}
    return {
        stage: GateCounts(
            records=taken,
            played=played.get(stage, ()),
            suspect_played=faulty[stage] if stage in played else 0,
            suspect=frozenset(suspect.get(stage, ())),
            caveats=(
                *([_threshold_caveat(replaced[stage], threshold)] if stage in replaced else []),
                *marks,
                *stolen.get(stage, ()),
            ),
            true_fidelity=fidelities.get(stage, run.true_fidelity),
            true_fidelities=_true_fidelities(run) if run.headline and stage == run.headline.stage else (),
            advice=dim_presence_check(checked[stage]),
            lab_frame_fidelity=_in_lab_frame(run, stage, fidelities.get(stage, run.true_fidelity)),
        )
        for stage, taken in records.items()
    }


def _in_lab_frame(run: Run, stage: str, true_fidelity: float | None) -> float | None:
    """Find a simulated gate's fidelity to √X: in its stage's certificate, or else as the run left it."""
    certified = next((item.certificate for item in run.certifications if item.stage == stage), None)
    truth = (certified or {}).get("simulation") or run.simulation
    if not isinstance(truth, Mapping) or truth.get("true_fidelity") != true_fidelity:
        return None
    return as_fidelity(truth.get("lab_frame_fidelity"))


def _true_fidelities(run: Run) -> list[float | None]:
    stored = (run.simulation or {}).get("true_fidelities")
    return list(map(as_fidelity, stored)) if isinstance(stored, list) else []


def _threshold_caveat(stored: set[int], threshold: int | None) -> Caveat:
    return Caveat(
        "threshold",
        f"The threshold was changed from {', '.join(map(str, sorted(stored)))} to {threshold} photons after "
        "the shots were taken. This weakens the guarantee: the confidence holds only if the new threshold "
        "was chosen without looking at these shots. To certify with it, set it and take fresh shots.",
    )
