"""When a candidate may replace the present calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

from qsq_core.base import InputError, require_positive
from qsq_core.data.record import TUNED, show_setting
from qsq_core.lab.apparatus import Settings
from qsq_core.theory.certify import CONDITIONAL_CAVEATS, Measured, best_text, percent_down
from qsq_core.theory.methods import Certificate

# In standard errors.
_CLEARLY = 3
# An angle error that costs this share of the allowed infidelity is worth a commit.
_FAR_OFF = 0.03
_JUST_TOO_LARGE = 1.05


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

    def trim(self, present: Settings, candidate: Settings) -> Settings:
        """Shorten a frequency step that is only just too large to the limit. Larger ones are refused."""
        step, limit = candidate.raman_frequency - present.raman_frequency, self.max_frequency_step
        if not limit < abs(step) <= _JUST_TOO_LARGE * limit:
            return candidate
        # Rounded inwards to 0.1 Hz, so that the step is within the limit as floats count it.
        allowed = math.copysign(math.ceil(10 * limit - 1) / 10, step)
        return replace(candidate, raman_frequency=present.raman_frequency + allowed)

    def refusal(self, present: Settings, candidate: Settings) -> str:
        """Why the step is too large, or nothing. The window's sweep has kept within its limit already."""
        frequency = candidate.raman_frequency - present.raman_frequency
        area = _area(candidate) / _area(present) - 1
        if abs(frequency) > self.max_frequency_step:
            return (
                f"The drive frequency would have to move by {frequency / 1e3:+.2f} kHz, and "
                f"max_frequency_step allows {self.max_frequency_step / 1e3:g} kHz. Check the magnetic field."
            )
        if abs(area) > self.max_area_step:
            return (
                f"The pulse area would have to change by {area * 100:+.1f} %, and max_area_step allows "
                f"{self.max_area_step * 100:g} %. Check the power and the pointing of the gate's beams."
            )
        return ""


@dataclass(frozen=True)
class Trial:
    """A gate with its certificate."""

    stage: str
    settings: Settings
    certificate: Certificate

    @property
    def bound(self) -> float | None:
        """The bound, if it rests on no assumption and no check rejected it."""
        return self.certificate.fidelity_lower_bound if self.certificate.status == "certified" else None

    @property
    def best_known(self) -> tuple[float | None, float | None]:
        """The bound and its trimmed share, or those at a larger share if that is much tighter."""
        robust, wider = self.certificate.robust, self.certificate.wider_bound
        if wider and not self._doubts:
            return wider.fidelity_lower_bound, wider.trimmed_share
        return self.bound, robust.trimmed_share if robust else None

    @property
    def least(self) -> float:
        """The best bound at any share, or 0."""
        return self.best_known[0] or 0.0

    @property
    def pulse_error(self) -> Measured | None:
        """What random words estimate, if they were played."""
        gate_set = self.certificate.gate_set
        return gate_set.estimates.error_per_letter if gate_set and gate_set.estimates else None

    @property
    def advice(self) -> str:
        told = [caveat.message for caveat in self.certificate.caveats if caveat.code == "share_too_small"]
        return " ".join([self.certificate.advice, *told])

    @property
    def _doubts(self) -> list[str]:
        return [caveat.code for caveat in self.certificate.caveats if caveat.code in CONDITIONAL_CAVEATS]

    def meets(self, target_fidelity: float) -> bool:
        """Its certificate has kept to the target's trimmed share already."""
        return self.bound is not None and self.bound >= target_fidelity

    def beats(self, other: "Trial") -> bool:
        """Whether this gate is certified at some share, and is better than the other most likely is.

        Beating the other's bound alone would show nothing, since that bound may merely be loose.
        """
        found = other.certificate.estimates
        if other.certificate.gate_set:
            likely = 1 - other.pulse_error.value if other.pulse_error else 0.0
        else:
            likely = 1 - found.infidelity if found else 0.0
        if self.least <= max(other.certificate.fidelity_lower_bound or 0.0, other.least):
            return False
        return self.least > likely or self._lead_over(other) > _CLEARLY

    def _lead_over(self, other: "Trial") -> float:
        """Return by how many standard errors random words found these pulses better, or 0 without words."""
        ours, theirs = self.pulse_error, other.pulse_error
        return (theirs.value - ours.value) / math.hypot(ours.error, theirs.error) if ours and theirs else 0.0

    def mends(self, other: "Trial", target_fidelity: float) -> bool:
        """Whether the other's angle is measured to be far off, and this certified gate's is not.

        Under drift both bounds are loose, and may not tell the two apart. This one must not decay faster, nor
        do worse in words.
        """
        ours, theirs = self.certificate.estimates, other.certificate.estimates
        if not self.least or ours is None or theirs is None or self._lead_over(other) < -_CLEARLY:
            return False
        least = abs(theirs.angle_error.value) - _CLEARLY * theirs.angle_error.error
        most = abs(ours.angle_error.value) + _CLEARLY * ours.angle_error.error
        worse = (
            ours.decay.value
            - theirs.decay.value
            - _CLEARLY * math.hypot(ours.decay.error, theirs.decay.error)
        )
        gain = (least**2 - most**2) / 6 - 2 / 3 * max(worse, 0.0)
        return least > 2 * most and gain > _FAR_OFF * (1 - target_fidelity)

    @property
    def angle(self) -> str:
        found = self.certificate.estimates
        if found is None:
            return "an unknown angle"
        value, error = (1e3 * figure for figure in found.angle_error.values())
        return f"{value:{'+' * found.signed}.1f} ± {error:.1f} mrad"

    def __str__(self) -> str:
        subject = " for the four pulses" if self.certificate.gate_set else ""
        if self.bound is not None:
            return f"certified to {percent_down(self.bound)}{subject}{self.certificate.scope}"
        bound, share = self.best_known
        if bound and share:
            return f"certified only over the {best_text(share)} of shots (to {percent_down(bound)}{subject})"
        return f"not certified (caveat: {', '.join(self._doubts)})" if self._doubts else "not certified"


class Decision(NamedTuple):
    """`chosen` is the gate to be in force, with its certificate, or None if no gate has earned that."""

    outcome: str
    reason: str
    chosen: Trial | None


def decide(
    present: Trial,
    candidates: Sequence[Trial],
    target_fidelity: float,
    obstacle: str,
    tuned: Settings | None = None,
) -> Decision:
    """Choose the gate. `tuned` is where tuning ended, and `obstacle` says why it stopped early, if it did."""
    outcome, reason, chosen = _choose(present, candidates, target_fidelity)
    in_force = chosen or present
    sentences = [reason, _not_applied(in_force.settings, tuned or in_force.settings), obstacle]
    if not obstacle and not in_force.meets(target_fidelity):
        if candidates and not chosen and in_force.advice:
            sentences.append("Of the gate that stays in force:")
        sentences.append(in_force.advice)
    if chosen and not present.certificate.gate_set:
        sentences.append("The bound holds about the gate's own axis: detuning is unchecked.")
    return Decision(outcome, " ".join(filter(None, sentences)).strip(), chosen)


def _choose(present: Trial, candidates: Sequence[Trial], target_fidelity: float) -> Decision:
    target = f"the target of {target_fidelity * 100:.10g} %"
    best = max(candidates, key=lambda trial: trial.bound or 0.0, default=None)
    # A gate that passes is not given up for one with a weaker certificate.
    if best and best.meets(max(target_fidelity, present.bound or 0.0)):
        return Decision("committed", f"The tuned gate is {best}, which meets {target}.", best)
    if present.meets(target_fidelity):
        return Decision("passed", f"The present gate is {present}, which meets {target}.", present)
    # A bound at the target's share comes before one that sets more shots aside.
    ranked = sorted(candidates, key=lambda trial: (trial.bound or 0.0, trial.least), reverse=True)
    if better := next((trial for trial in ranked if trial.beats(present)), None):
        reason = f"The tuned gate is {better}: better than before, but short of {target}."
        return Decision("improved", reason, better)
    mending = [trial for trial in candidates if trial.mends(present, target_fidelity)]
    if mending:
        # The latest is the one that drift has had the least time to spoil.
        tuned = mending[-1]
        reason = f"The gate was off by {present.angle}. The tuned one is off by {tuned.angle}, and is {tuned}"
        return Decision("improved", f"{reason}, short of {target}.", tuned)
    reason = f"The present gate is {present}, which misses {target}."
    if ranked:
        reason += f" The tuned gate is {ranked[0]}, which does not show it to be better."
    return Decision("out_of_spec", reason, None)


def _not_applied(in_force: Settings, tuned: Settings) -> str:
    corrections = [
        f"{display.label} {show_setting(name, new)} in place of {show_setting(name, old)}"
        for name, display in TUNED.items()
        if (old := getattr(in_force, name)) != (new := getattr(tuned, name))
    ]
    return f"Found by tuning, and not applied: {'; '.join(corrections)}." if corrections else ""


def _area(settings: Settings) -> float:
    return settings.pi2_time * settings.raman_amplitude
