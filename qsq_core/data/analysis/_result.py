"""From a run or from counts to a result. The experiments and `qsq analyze` share this one path."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qsq_core.base import InputError
from qsq_core.data.analysis._coins import COINS_STAGE
from qsq_core.data.analysis._one_ion import certificate_of
from qsq_core.data.analysis._overrides import AS_STORED, Overrides, on_confidence, split_as_stored
from qsq_core.data.analysis._platform_check import with_platform_checks
from qsq_core.data.analysis._run_check import check_run
from qsq_core.data.analysis._stage_counts import GateCounts, main_stage, stage_counts
from qsq_core.data.analysis._word_check import check_words
from qsq_core.data.record import (
    PLATFORM_KEY,
    Block,
    CertifiedStage,
    Run,
    as_fidelity,
)
from qsq_core.theory.certify import Caveat, Simulation, percent_down, with_caveats
from qsq_core.theory.counts import CountRecord, Options, Shots, finished_rounds
from qsq_core.theory.methods import Certificate, certify, method_named

_EARLY_ENDS = {
    "terminated": "The run was terminated",
    "failed": "The run failed",
    "running": "This is the checkpoint of a run that was killed or is still going",
}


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
    asked = {item.stage: split_as_stored(run, item, overrides) for item in run.certifications}
    stages = {
        item.stage: with_caveats(_certify(item, counts[item.stage], asked[item.stage]), *doubts[item.stage])
        for item in run.certifications
    }
    notes += _disagreements(run, stages) if overrides == AS_STORED else on_confidence(run, overrides, asked)
    partial = () if run.ending == "finished" else (Caveat("partial", describe_early_end(run)),)
    for item in run.certifications:
        if partial:
            explained = _explain_early_end(stages[item.stage], item, counts[item.stage])
            stages[item.stage] = with_caveats(explained, *partial)
        if PLATFORM_KEY in run.extras:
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


def _qualified(certificate: Certificate, counts: GateCounts) -> Certificate:
    if counts.advice:
        ions = tuple(replace(ion, advice=f"{counts.advice} {ion.advice}") for ion in certificate.ions or ())
        certificate = replace(certificate, ions=ions or None, advice=f"{counts.advice} {certificate.advice}")
    if certificate.ions and len(counts.true_fidelities) == len(certificate.ions):
        truths = [None if truth is None else Simulation(truth) for truth in counts.true_fidelities]
        ions = tuple(replace(ion, simulation=truths[index]) for index, ion in enumerate(certificate.ions))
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


def _disagreements(run: Run, stages: Mapping[str, Certificate]) -> Iterable[str]:
    for item in run.certifications:
        stored = as_fidelity((item.certificate or {}).get("fidelity_lower_bound"))
        found = stages[item.stage].fidelity_lower_bound or 0
        # Words of geometric length were first analysed with a larger κ, which gave a lower bound.
        has_risen = method_named(item.options.method).plays_words and any(each.bet for each in item.rounds)
        if stored is not None and not math.isclose(stored, found) and not (has_risen and found > stored):
            yield (
                f"The certificate stored for stage {item.stage!r} has the bound {percent_down(stored)}, "
                "which this analysis does not repeat. The file was changed, or another release analysed it."
            )
