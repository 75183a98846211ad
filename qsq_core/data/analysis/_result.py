"""From a run or from counts to a result. The experiments and `qsq analyze` share this one path."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from qsq_core.base import InputError, require_count
from qsq_core.data.analysis._coins import COINS_STAGE, coin_caveats
from qsq_core.data.analysis._one_ion import certificate_of
from qsq_core.data.analysis._platform_check import with_platform_checks
from qsq_core.data.analysis._presence import dim_presence_check
from qsq_core.data.analysis._run_check import check_run
from qsq_core.data.analysis._word_check import check_words
from qsq_core.data.record import (
    MAX_PHOTONS,
    PLATFORM_KEY,
    Block,
    CertifiedStage,
    Cycle,
    PhotonCounts,
    Preparation,
    Run,
)
from qsq_core.theory.certify import Caveat, Simulation, confidence_text, percent_down, with_caveats
from qsq_core.theory.counts import CountRecord, Options, Shots, finished_rounds
from qsq_core.theory.methods import Certificate, certify, method_named

_EARLY_ENDS = {
    "terminated": "The run was terminated",
    "failed": "The run failed",
    "running": "This is the checkpoint of a run that was killed or is still going",
}
_FIXED_SEED = Caveat(
    "fixed_seed",
    "The seed was set, so runs with that seed draw alike, and can all be wrong together. The confidence "
    "assumes fresh draws: leave seed unset in the lab, or at -1 under ARTIQ.",
)


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """What the user asks of an analysis. None means as stored in the run, or else the default."""

    method: str | None = None
    confidence: float | None = None
    j: int | None = None
    ell: int | None = None
    assume_phase: float | None = None
    threshold: int | None = None

    def __post_init__(self) -> None:
        method_named(self.applied_to(Options()).method)
        if self.threshold is not None:
            object.__setattr__(self, "threshold", require_count("threshold", self.threshold, 1, MAX_PHOTONS))

    @property
    def sets_options(self) -> bool:
        return replace(self, threshold=None) != AS_STORED

    def applied_to(self, options: Options) -> Options:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        given.pop("threshold", None)
        return replace(options, **given)


AS_STORED = Overrides()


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


@dataclass(frozen=True, kw_only=True)
class Result:
    """An analysed file or run. `certificate` is None where none is due, as after a scan or a sweep.

    `records` are the counts behind the certificate, or those of a scan, and `stage` is where a run took them.
    `played` has each shot of a robust certificate, as its own `ion` saw it. `stages` holds every certificate
    of the run.
    """

    certificate: Certificate | None
    records: Sequence[CountRecord] = ()
    played: Sequence[Shots] = ()
    run: Run | None = None
    stage: str | None = None
    stages: Mapping[str, Certificate] = field(default_factory=dict)
    overrides: Overrides = AS_STORED
    notes: tuple[str, ...] = ()
    origin: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    source: str = ""


def analyze_counts(counts: GateCounts, overrides: Overrides = AS_STORED) -> Result:
    if overrides.threshold is not None:
        raise InputError("a new threshold needs each shot's photon count, and these data hold only outcomes")
    certificate = _qualified(certify(counts.records, overrides.applied_to(Options())), counts)
    return Result(
        certificate=certificate,
        records=counts.records,
        overrides=overrides,
        notes=counts.warnings,
        origin=counts.origin,
        labels=counts.labels,
    )


def analyze_run(run: Run, overrides: Overrides = AS_STORED, ion: int | None = None) -> Result:
    """Repeat each certification from the raw shots. A scan is certified only if options ask for it.

    Of several ions, the result is that of `ion`, or else that of the worst with the others in it.
    """
    if any(item.options.ions > 1 for item in run.certifications):
        # Many ions make many small blocks, which a stored run would unpack afresh for every pass.
        run = replace(run, blocks=list(run.blocks))
    check_words(run.blocks, any(item.options.addressed for item in run.certifications))
    main = main_stage(run)
    counts = stage_counts(run, overrides.threshold)
    doubts, notes = check_run(run)
    asked = {item.stage: _split_as_stored(run, item, overrides) for item in run.certifications}
    stages = {
        item.stage: with_caveats(_certify(item, counts[item.stage], asked[item.stage]), *doubts[item.stage])
        for item in run.certifications
    }
    notes += _disagreements(run, stages) if overrides == AS_STORED else _on_confidence(run, overrides, asked)
    partial = () if run.ending == "finished" else (Caveat("partial", describe_early_end(run)),)
    for item in run.certifications if partial else ():
        explained = _explain_early_end(stages[item.stage], item, counts[item.stage])
        stages[item.stage] = with_caveats(explained, *partial)
    for item in run.certifications if PLATFORM_KEY in run.extras else ():
        stages[item.stage] = with_platform_checks(stages[item.stage], run, item)
    if main is not None and ion is not None:
        stages[main] = certificate_of(ion, stages[main])
    if main is None:
        certificate = None
    elif main not in stages and overrides.sets_options:
        fixed = certify(counts[main].records, overrides.applied_to(Options()))
        certificate = with_caveats(_qualified(fixed, counts[main]), *partial)
    else:
        certificate = stages.get(main)
    shown = certificate.ion if certificate else None
    return Result(
        certificate=certificate,
        records=() if main is None else counts[main].records,
        played=() if main is None else [b for b in counts[main].played if shown in (None, b.ion)],
        run=run,
        stage=main,
        stages=stages,
        overrides=overrides,
        notes=tuple(notes),
        labels={} if ion is None else {"qubit": str(ion)},
    )


def certify_stage(
    certification: CertifiedStage,
    blocks: Iterable[Block],
    simulation: Mapping[str, Any] | None = None,
    arguments: Mapping[str, Any] | None = None,
) -> Certificate:
    """The certificate of one stage while its run goes on. Blocks of other stages are passed over."""
    run = Run(
        experiment="",
        start_time=0,
        blocks=[block for block in blocks if block.stage in (certification.stage, COINS_STAGE)],
        certifications=[certification],
        simulation=simulation,
        arguments=arguments or {},
    )
    return _certify(certification, stage_counts(run)[certification.stage], AS_STORED)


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
    marks = (Caveat("simulated", "These shots are simulated."),) if is_unmarked else ()
    if played and run.simulation is None and run.arguments.get("seed", -1) != -1:
        marks = (_FIXED_SEED,)
    stolen = {item.stage: coin_caveats(run.blocks, item.options) for item in run.certifications}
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


def describe_early_end(run: Run) -> str:
    cause = f" Cause: {run.ending_message.rstrip('.')}." if run.ending_message else ""
    return f"{_EARLY_ENDS[run.ending]}, so its data are partial.{cause}"


def _explain_early_end(
    certificate: Certificate, certification: CertifiedStage, counts: GateCounts
) -> Certificate:
    """Advise a whole run, where one was cut short.

    The theory only sees that shots are missing, and would advise the very plan that the run had.
    """
    rounds = certification.rounds
    # Rounds of drawn shots or of words list no shots, so nothing tells whether they were finished.
    is_whole = rounds and rounds[-1].shots and len(finished_rounds(rounds, counts.records)) == len(rounds)
    if certificate.robust or is_whole:
        return certificate
    advice = "Planned shots are missing, because the run did not reach its end. Take a whole run."
    caveats = tuple(caveat for caveat in certificate.caveats if caveat.code != "missing_lengths")
    if any(check.rejected for check in certificate.checks):
        advice += f" {certificate.advice}"
    return replace(certificate, advice=advice, caveats=caveats)


def _certify(certification: CertifiedStage, counts: GateCounts, overrides: Overrides) -> Certificate:
    stored = certification.options
    options = overrides.applied_to(stored)
    # The rounds commit to the intervals of one method, j and ℓ. Any other choice is made after the fact.
    if method_named(stored.method).plays_words and options.method != stored.method:
        raise InputError(f"this run played random words, which the {options.method} method cannot analyse")
    same_lengths = method_named(stored.method).draws or (options.j, options.ell) == (stored.j, stored.ell)
    rounds = certification.rounds if options.method == stored.method and same_lengths else ()
    return _qualified(certify(counts.records, options, rounds, counts.played), counts)


def _in_lab_frame(run: Run, stage: str, true_fidelity: float | None) -> float | None:
    """A simulated run stores this for the last gate that it played, and in each certificate made before."""
    certified = next((item.certificate for item in run.certifications if item.stage == stage), None)
    truth = (certified or {}).get("simulation") or run.simulation
    if not isinstance(truth, Mapping) or truth.get("true_fidelity") != true_fidelity:
        return None
    stored = truth.get("lab_frame_fidelity")
    return stored if isinstance(stored, float) and 0 <= stored <= 1 else None


def _true_fidelities(run: Run) -> list[float | None]:
    stored = (run.simulation or {}).get("true_fidelities")
    each = stored if isinstance(stored, list) else []
    return [truth if isinstance(truth, float) and 0 <= truth <= 1 else None for truth in each]


def _qualified(certificate: Certificate, counts: GateCounts) -> Certificate:
    if counts.advice:
        advised = certificate.ions and tuple(
            replace(ion, advice=f"{counts.advice} {ion.advice}") for ion in certificate.ions
        )
        certificate = replace(certificate, ions=advised, advice=f"{counts.advice} {certificate.advice}")
    if certificate.ions and len(counts.true_fidelities) == len(certificate.ions):
        truths = [None if truth is None else Simulation(truth) for truth in counts.true_fidelities]
        ions = tuple(
            replace(ion, simulation=truth) for ion, truth in zip(certificate.ions, truths, strict=True)
        )
        certificate = replace(certificate, ions=ions, simulation=truths[certificate.ion or 0])
    if certificate.simulation is None and counts.true_fidelity is not None:
        truth = Simulation(counts.true_fidelity, counts.lab_frame_fidelity)
        certificate = replace(certificate, simulation=truth)
    if suspect := counts.suspect_played or len(counts.suspect):
        # The core took one block for all the ions.
        each = len(certificate.ions or [None])
        message = (
            f"The core logged an RTIO error during {suspect // each:,} of "
            f"{len(counts.played or counts.records) // each:,} blocks, so pulses may be missing. Find the "
            "cause in the core log, and measure again."
        )
        certificate = with_caveats(certificate, Caveat("suspect", message))
    return with_caveats(certificate, *counts.caveats)


def _threshold_caveat(stored: set[int], threshold: int | None) -> Caveat:
    return Caveat(
        "threshold",
        f"The threshold was changed from {', '.join(map(str, sorted(stored)))} to {threshold} photons after "
        "the shots were taken. This weakens the guarantee: the confidence holds only if the new threshold "
        "was chosen without looking at these shots. To certify with it, set it and take fresh shots.",
    )


def _split_as_stored(run: Run, certification: CertifiedStage, overrides: Overrides) -> Overrides:
    """A cycle shares δ among its tries, and keeps the best. So a new confidence is shared in the same way."""
    if overrides.confidence is None or not run.is_cycle:
        return overrides
    share = min(1, (1 - certification.options.confidence) / (1 - Cycle.of(run).confidence))
    return replace(overrides, confidence=1 - share * (1 - overrides.confidence))


def _on_confidence(run: Run, overrides: Overrides, asked: Mapping[str, Overrides]) -> Iterable[str]:
    """Say what a new confidence does. `asked` has the overrides of each stage."""
    highest = max((each.confidence or 0 for each in asked.values()), default=0)
    if overrides.confidence and highest > overrides.confidence + 1e-12:
        yield (
            f"The {confidence_text(overrides.confidence)} confidence holds for all the tries of this cycle "
            f"together, so each certificate has {confidence_text(highest)}."
        )
    stored = [item.options for item in run.certifications]
    planned = [options.confidence for options in stored if method_named(options.method).plans_for_confidence]
    if planned and highest > min(planned) + 1e-12:
        yield (
            f"The shots were planned for {confidence_text(min(planned))} confidence. At a higher one the "
            "bound holds but can be far weaker: for a tight one, run again at that confidence."
        )


def _disagreements(run: Run, stages: Mapping[str, Certificate]) -> Iterable[str]:
    for item in run.certifications:
        stored = (item.certificate or {}).get("fidelity_lower_bound")
        found = stages[item.stage].fidelity_lower_bound
        # Words of geometric length were first analysed with a larger κ, which gave a lower bound.
        has_risen = method_named(item.options.method).plays_words and any(each.bet for each in item.rounds)
        if isinstance(stored, float) and 0 <= stored <= 1 and not math.isclose(stored, found or 0):
            if has_risen and (found or 0) > stored:
                continue
            yield (
                f"The certificate stored for stage {item.stage!r} has the bound {percent_down(stored)}, "
                "which this analysis does not repeat. The file was changed, or another release analysed it."
            )
