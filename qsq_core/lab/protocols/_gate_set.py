"""The protocol that certifies the gate set, with random words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qsq_core.lab.acquisition import Protocol, WordTrial, require_set_phase
from qsq_core.lab.apparatus import Harness, Settings
from qsq_core.lab.experiment import QsqExperiment
from qsq_core.lab.protocols._certification import Certifier
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.counts import READOUT_CROSSTALK, Budget, Options
from qsq_core.theory.methods import plan
from qsq_core.theory.planning import Steps, after_a_pilot
from qsq_core.theory.words import alphabet_named

# Long enough to show that the core is too slow by a small part of a percent, and short enough for the ion.
_TRIAL_TIME = 0.05


@dataclass(frozen=True, kw_only=True)
class GateSetCertification(Certifier):
    """The protocol that certifies the π/2 pulses of all four phases, as `CertifyGateSet` does.

    Make it in `prepare`, which then refuses an impossible plan. The apparatus needs the hook `set_phase`.
    Of several ions it certifies all, unless the experiment's argument `ion` names one.

    Attributes:
        shots: The whole budget. A shot that loses the ion counts as wrong, and is made up for.
        confidence: The bound is too high in at most a share 1 − confidence of runs.
        alphabet: "cliffords" bounds the mean fidelity of the 24 Cliffords, and "pulses" that of four pulses.
        target_fidelity: Stop early once this is certified or clearly out of reach. None uses the whole
            budget.
        trimmed_share: The largest share of the shots that the bound may set aside: 0.1, 0.25 or 0.5. None
            means 0.1 with a target, and otherwise the least that gives a bound.
        max_length: The longest word, in pulses. It must be even.
        max_time: The most seconds of ion time that the kept shots may take. None sets no limit.
        readout_crosstalk: With several ions, the most by which all the others together are taken to change a
            detector's chance of reading bright.

    Example:
        >>> from qsq_core.lab import GateSetCertification, QsqExperiment
        >>> class PulsesAreGood(QsqExperiment):
        ...     def protocol(self, settings):
        ...         check = GateSetCertification(alphabet="pulses", target_fidelity=0.999)
        ...         certificate = yield from check.measure(self, settings)
        ...         self.set_dataset("bound", certificate.fidelity_lower_bound or 0.0)
    """

    shots: int = 10_000
    alphabet: str = "cliffords"
    readout_crosstalk: float = READOUT_CROSSTALK

    def require_hooks(self, experiment: QsqExperiment) -> None:
        """Raise `InputError`, with what to add, if the apparatus of `experiment` has no `set_phase`."""
        require_set_phase(experiment.harness)

    def _options(self) -> Options:
        names = ("confidence", "alphabet", "target_fidelity", "trimmed_share", "readout_crosstalk")
        return Options(method="words", **{name: getattr(self, name) for name in names})

    def _options_on(self, harness: Harness) -> Options:
        if harness.ions == 1 or harness.chosen_ion is not None:
            return super()._options_on(harness)
        return replace(self._options(), ions=harness.ions, addressed=harness.addressed)

    def _try_circuits(self, experiment: QsqExperiment, settings: Settings) -> Protocol[None]:
        options = self._options_on(experiment.harness)
        pulse_time = experiment.costs.of(settings)[1] * options.turns
        pulses = min(_TRIAL_TIME / pulse_time, self.max_length)
        letters = max(1, int(pulses / alphabet_named(self.alphabet).pulses_per_letter))
        draw = WordDraw(self.alphabet, letters, letters)
        yield [WordTrial("trial", 0, 1, settings, _circuit=draw, all_ions=options.ions > 1)]

    def _can_plan_from(self, certificate: Mapping[str, Any]) -> bool:
        found = certificate.get("gate_set")
        return isinstance(found, Mapping) and found.get("alphabet") == self.alphabet


@dataclass(frozen=True, kw_only=True)
class PulseCertification(GateSetCertification):
    """Recalibrate's certificate of the four pulses. A few trains come first, for the figures of one gate."""

    alphabet: str = "pulses"

    def _options_on(self, harness: Harness) -> Options:
        return Certifier._options_on(self, harness)

    def _plan(self, options: Options, budget: Budget, previous: Mapping[str, Any] | None) -> Steps:
        return after_a_pilot(plan, options, budget, previous)
