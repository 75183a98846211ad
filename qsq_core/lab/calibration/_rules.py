"""When a candidate may replace the present calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

from qsq_core.base import InputError, require_positive
from qsq_core.lab.apparatus import Settings
from qsq_core.theory.certify import CONDITIONAL_CAVEATS, Certificate, percent_down


@dataclass(frozen=True)
class StepLimits:
    """How far a cycle may move the drive (Hz), the pulse area (a share) and the window (a factor)."""

    max_frequency_step: float
    max_area_step: float
    max_window_factor: float

    def __post_init__(self) -> None:
        for limit in fields(self):
            require_positive(limit.name, getattr(self, limit.name))
        if self.max_window_factor < 1:
            raise InputError(f"max_window_factor must be at least 1, not {self.max_window_factor}")

    def refusal(self, present: Settings, candidate: Settings) -> str:
        """Why the step is too large, or nothing. The window's sweep has kept within its limit already."""
        frequency = candidate.raman_frequency - present.raman_frequency
        area = _area(candidate) / _area(present) - 1
        if abs(frequency) > self.max_frequency_step:
            return (
                f"The Raman frequency would have to move by {frequency / 1e3:+.2f} kHz, and "
                f"max_frequency_step allows {self.max_frequency_step / 1e3:g} kHz. Check the magnetic field."
            )
        if abs(area) > self.max_area_step:
            return (
                f"The pulse area would have to change by {area * 100:+.1f} %, and max_area_step allows "
                f"{self.max_area_step * 100:g} %. Check the power and the pointing of the Raman beams."
            )
        return ""


@dataclass(frozen=True)
class Trial:
    """A gate with its certificate, and for the present gate the fidelity that a fit of its shots gives."""

    stage: str
    settings: Settings
    certificate: Certificate
    estimate: float = 1.0

    @property
    def bound(self) -> float | None:
        """The bound, if it rests on no assumption and no check rejected it."""
        return self.certificate.fidelity_lower_bound if self.certificate.status == "certified" else None

    def meets(self, target_fidelity: float) -> bool:
        return self.bound is not None and self.bound >= target_fidelity

    def beats(self, other: "Trial") -> bool:
        """Whether the least that this gate can be exceeds what the other most likely is.

        Beating the other's bound alone would show nothing, since that bound may merely be loose.
        """
        return (self.bound or 0.0) > max(other.certificate.fidelity_lower_bound or 0.0, other.estimate)

    def __str__(self) -> str:
        if self.bound is not None:
            return f"certified to {percent_down(self.bound)}"
        doubts = [caveat.code for caveat in self.certificate.caveats if caveat.code in CONDITIONAL_CAVEATS]
        return f"not certified (caveat: {', '.join(doubts)})" if doubts else "not certified"


class Decision(NamedTuple):
    """`chosen` is the gate to be in force, with its certificate, or None if no gate has earned that."""

    outcome: str
    reason: str
    chosen: Trial | None


def decide(present: Trial, candidates: Sequence[Trial], target_fidelity: float, obstacle: str) -> Decision:
    """`obstacle` says why tuning stopped early, if it did."""
    target = f"the target of {target_fidelity * 100:.10g} %"
    best = max(candidates, key=lambda trial: trial.bound or 0.0, default=None)
    # A gate that passes is not given up for one with a weaker certificate.
    if best and best.meets(max(target_fidelity, present.bound or 0.0)):
        return Decision("committed", f"The tuned gate is {best}, which meets {target}.", best)
    if present.meets(target_fidelity):
        return Decision(
            "passed", f"The present gate is {present}, which meets {target}. {obstacle}".strip(), present
        )
    if best and best.beats(present):
        reason = f"The tuned gate is {best}: better than before, but short of {target}."
        return Decision("improved", f"{reason} {obstacle or best.certificate.advice}".strip(), best)
    sentences = [f"The present gate is {present}, which misses {target}."]
    if best:
        sentences.append(f"The tuned gate is {best}, which does not show it to be better.")
    return Decision(
        "out_of_spec", " ".join([*sentences, obstacle or (best or present).certificate.advice]).strip(), None
    )


def _area(settings: Settings) -> float:
    return settings.pi2_time * settings.raman_amplitude
