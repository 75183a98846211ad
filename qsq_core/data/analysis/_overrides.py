"""The options that a user changes after the shots were taken, and what a new confidence then means."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace

from qsq_core.base import require_count
from qsq_core.data.record import (
    MAX_PHOTONS,
    CertifiedStage,
    Cycle,
    Run,
)
from qsq_core.theory.certify import confidence_text
from qsq_core.theory.counts import Options
from qsq_core.theory.methods import method_named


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


def split_as_stored(run: Run, certification: CertifiedStage, overrides: Overrides) -> Overrides:
    """Give one stage its share of a new δ. A cycle keeps the best of its tries, so they must share δ."""
    if overrides.confidence is None or not run.is_cycle:
        return overrides
    share = min(1, (1 - certification.options.confidence) / (1 - Cycle.of(run).confidence))
    return replace(overrides, confidence=1 - share * (1 - overrides.confidence))


def on_confidence(run: Run, overrides: Overrides, asked: Mapping[str, Overrides]) -> Iterable[str]:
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
