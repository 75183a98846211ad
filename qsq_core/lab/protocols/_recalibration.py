"""The protocol that checks the gate, tunes it if need be, and commits only what has been certified."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from qsq_core.base import InputError, require_count, require_probability
from qsq_core.lab.acquisition import Protocol, SettingsChanged
from qsq_core.lab.apparatus import Settings, TimingFault
from qsq_core.lab.calibration import CalibrationChanged, StepLimits, Trial, decide
from qsq_core.lab.experiment import QsqExperiment
from qsq_core.lab.protocols._certification import Certifier, GateCertification, last_certificate
from qsq_core.lab.protocols._cycle_log import CycleLog
from qsq_core.lab.protocols._gate_set import PulseCertification
from qsq_core.lab.protocols._ion_check import check_ion
from qsq_core.lab.protocols._tuning_steps import (
    gate_steps,
    glance_at_detuning,
    measure_readout_error,
    note_skipped_steps,
    tune_readout,
)
from qsq_core.theory.counts import SMALL_SHARES, TRIMMED_SHARES
from qsq_core.theory.methods import method_named
from qsq_core.theory.tuning import TuningFailed

MAX_CANDIDATES = 10


@dataclass(frozen=True, kw_only=True)
class Recalibration:
    """One cycle of `Recalibrate`: certify the gate, tune it if need be, and commit only what is certified.

    See docs/recalibration.md.

    Attributes:
        target_fidelity: A gate is within specification once it is certified to this.
        confidence: It holds for all the certificates of the cycle together.
        shots: The budget of each certificate. Tuning takes 4,000 to 12,000 more.
        method: "words" certifies the four pulses X, Y, −X and −Y in one basis, under drift. Where the
            apparatus cannot play words, "robust" takes its place. That and "sharp", which assumes a steady
            gate, certify one gate about its own axis, and leave detuning unchecked.
        trimmed_share: The largest share of the shots that a bound may set aside: 0.1, 0.25 or 0.5. None
            means 0.1. Words also take 0.05 or 0.02, and then nothing can take their place.
        warm_start: Whether to plan from the last certificate. It saves shots, and never enters a bound.
        max_length: The most pulses in a shot of a certificate. It must be even.
        candidates: How many times the cycle may tune and certify. With 0 it only checks the gate.
        tune_readout: Whether to tune the detection window and threshold too.
        always_tune: Whether to tune even a gate that passes. A certificate of one gate cannot see a small
            detuning, which tilts the axis.
        max_frequency_step: The most that a cycle moves the drive frequency, in hertz. A step up to 5 % larger
            stops at this limit, and a still larger one is refused.
        max_area_step: A larger relative change of π/2 time × amplitude is refused.
        max_window_factor: The detection window grows or shrinks by this factor at most.

    Example:
        >>> from qsq_core.lab import QsqExperiment, Recalibration
        >>> class CheckOnly(QsqExperiment):
        ...     def protocol(self, settings):
        ...         cycle = Recalibration(target_fidelity=0.99, shots=500, candidates=0)
        ...         yield from cycle.measure(self, settings)
    """

    target_fidelity: float = 0.999
    confidence: float = 0.99
    shots: int = 6000
    method: str = "words"
    trimmed_share: float | None = None
    warm_start: bool = True
    max_length: int = 10**6
    candidates: int = 2
    tune_readout: bool = True
    always_tune: bool = False
    max_frequency_step: float = 10e3
    max_area_step: float = 0.1
    max_window_factor: float = 2.0
    _limits: StepLimits = field(init=False, repr=False)
    # The certificate that was asked for and, if that needs words, the one that stands in for it.
    _checks: tuple[Certifier, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        limits = StepLimits(self.max_frequency_step, self.max_area_step, self.max_window_factor)
        # Every try that a cycle might make has its share of δ, whether or not it is made.
        tries = 1 + require_count("candidates", self.candidates, 0, MAX_CANDIDATES)
        common: dict[str, Any] = {
            "shots": self.shots,
            "confidence": 1 - (1 - require_probability("confidence", self.confidence)) / tries,
            "target_fidelity": self.target_fidelity,
            "trimmed_share": self.trimmed_share or TRIMMED_SHARES[0],
            "max_length": self.max_length,
        }
        checks: tuple[Certifier, ...]
        if not method_named(self.method).plays_words:
            checks = (GateCertification(method=self.method, **common),)
        elif self.trimmed_share in SMALL_SHARES:
            checks = (PulseCertification(**common),)
        else:
            checks = (PulseCertification(**common), GateCertification(**common))
        object.__setattr__(self, "_limits", limits)
        object.__setattr__(self, "_checks", checks)

    def measure(self, experiment: QsqExperiment, settings: Settings) -> Protocol[Settings]:
        """Play the cycle. Run it with `yield from`.

        Args:
            experiment: The experiment whose `protocol` is running.
            settings: The lab's present settings.

        Returns:
            The settings that are in force afterwards. `current_calibration` says whether they are valid.
        """
        log = CycleLog(experiment)
        log.note(target=self.target_fidelity, confidence=self.confidence)
        try:
            previous = last_certificate(experiment) if self.warm_start else None
            check, present = yield from self._certify_present(experiment, settings, log, previous)
            self._note_present(present, log)
            candidates: list[Trial] = []
            tuned, obstacle = settings, ""
            if self.always_tune or not present.meets(self.target_fidelity):
                # A gate that passes has shown that the ion and its readout work.
                yield from check_ion(experiment.harness, settings)
                error, bar = yield from measure_readout_error(experiment.harness, settings)
                log.note(readout_error=error, readout_error_bar=bar)
                candidates, tuned, obstacle = yield from self._try_candidates(
                    check, experiment, settings, log, previous
                )
            elif present.certificate.gate_set:
                yield from glance_at_detuning(settings, experiment, log.note)
            log.apply(decide(present, candidates, self.target_fidelity, obstacle, tuned), settings)
        except TuningFailed as failure:
            log.note(outcome="failed", reason=str(failure))
            log.withdraw(str(failure))
        except (SettingsChanged, CalibrationChanged) as change:
            log.note(outcome="interrupted", reason=f"{change} Nothing was committed.")
        return experiment.read_settings()

    def _certify_present(
        self, experiment: QsqExperiment, settings: Settings, log: CycleLog, previous: Mapping[str, Any] | None
    ) -> Protocol[tuple[Certifier, Trial]]:
        """Return the kind of certificate that the lab can play, and the present gate with its own."""
        check, stand_in = self._checks[0], self._checks[-1]
        try:
            certificate = yield from check.measure(experiment, settings, "present", previous=previous)
        except (InputError, TimingFault) as refusal:
            # The trial word comes before the stage is recorded. A later change would be a second try.
            if check is stand_in or "present" in experiment.recorder.certifications:
                raise
            log.note(f"Words cannot be played, so one gate is certified: {refusal}")
            check = stand_in
            certificate = yield from check.measure(experiment, settings, "present", previous=previous)
        return check, Trial("present", settings, certificate)

    def _note_present(self, present: Trial, log: CycleLog) -> None:
        certificate, finding = present.certificate, f"The present gate is {present}."
        found, (found_bound, found_share) = certificate.estimates, present.best_known
        # The many short words measure the readout better than the few trains do.
        fit = (certificate.gate_set and certificate.gate_set.estimates) or found
        log.note(
            finding,
            found_bound=found_bound,
            found_share=found_share,
            bound=present.bound,
            angle_error=abs(found.angle_error.value) if found else None,
            readout_error=fit.readout_error.value if fit else None,
            readout_error_bar=fit.readout_error.error if fit else None,
        )
        if not present.meets(self.target_fidelity):
            # Said now, so that it stands even if the cycle is killed.
            log.withdraw(f"{finding} That misses the target.", certificate)

    def _try_candidates(
        self,
        check: Certifier,
        experiment: QsqExperiment,
        settings: Settings,
        log: CycleLog,
        previous: Mapping[str, Any] | None,
    ) -> Protocol[tuple[list[Trial], Settings, str]]:
        """Tune, and certify on fresh shots. Return the candidates, the last settings, and any obstacle."""
        trials: list[Trial] = []
        tuned, trim = settings, partial(self._limits.trim, settings)
        note_skipped_steps(experiment.harness, log.note)
        if self.tune_readout and (experiment.harness.ions > 1 or settings.ion_thresholds):
            log.note("Skipped the readout, which all the ions share: SweepDetection tunes it.")
        elif self.tune_readout and self.candidates:
            tuned = yield from tune_readout(tuned, self.max_window_factor, experiment, log.note)
        while len(trials) < self.candidates and not any(t.meets(self.target_fidelity) for t in trials):
            try:
                tried = trials[-1].settings if trials else settings
                for step in gate_steps(tuned, tried, self.target_fidelity, trim, experiment, log.note):
                    tuned = yield from step(tuned)
            except TuningFailed as failure:
                return trials, tuned, f"Tuning failed. {failure}"
            if obstacle := self._limits.refusal(settings, tuned):
                return trials, tuned, obstacle
            stage = f"candidate {len(trials) + 1}"
            # Words reach a target in few shots. A last candidate, or one that must beat a gate which has
            # passed, takes all its shots instead, so that its bound is as tight as can be.
            may_stop = isinstance(check, PulseCertification) and len(trials) + 1 < self.candidates
            certification = (
                check if may_stop and not self.always_tune else replace(check, target_fidelity=None)
            )
            certificate = yield from certification.measure(
                experiment, tuned, stage, headline=False, previous=previous
            )
            trials.append(Trial(stage, tuned, certificate))
            log.note(f"{stage.capitalize()} is {trials[-1]}.")
        return trials, tuned, ""
