"""The protocol that certifies a gate."""

import json
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any, Self

from qsq_core.base import InputError, require_count, require_even_length, require_positive
from qsq_core.data.analysis import COINS_STAGE
from qsq_core.data.record import CertifiedStage
from qsq_core.lab.acquisition import (
    MAX_RUN_SHOTS,
    Protocol,
    Request,
    SettingsChanged,
    request_for,
)
from qsq_core.lab.apparatus import Harness, Settings
from qsq_core.lab.calibration import Store
from qsq_core.lab.experiment import QsqExperiment
from qsq_core.theory.counts import MIN_SHOTS, Budget, Options, Round
from qsq_core.theory.gate_set import coin_shots
from qsq_core.theory.methods import TRAIN_METHODS, Certificate, method_named, plan
from qsq_core.theory.planning import Batch, Spending, Steps, estimates_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Certifier:
    """What certifying a gate and a gate set share: taking a planner's shots, and storing the certificate."""

    shots: int
    confidence: float = 0.99
    target_fidelity: float | None = None
    trimmed_share: float | None = None
    max_length: int = 10**6
    max_time: float | None = None

    def __post_init__(self) -> None:
        options = self._options()
        require_count("shots", self.shots, MIN_SHOTS, MAX_RUN_SHOTS)
        if self.max_time is not None:
            require_positive("max_time", self.max_time)
        next(plan(options, Budget(shots=self.shots, max_length=self.max_length)), None)

    def measure(
        self,
        experiment: QsqExperiment,
        settings: Settings,
        stage: str = "certify",
        *,
        headline: bool = True,
        previous: Mapping[str, Any] | None = None,
    ) -> Protocol[Certificate]:
        """Take fresh shots, and return their `Certificate`. Run it with `yield from`.

        Args:
            experiment: The experiment whose `protocol` is running.
            settings: The gate and the readout to certify.
            stage: The name under which the shots and the certificate are stored. It must be new in the run.
            headline: Whether this can be the result of the whole run. The last such certificate is.
            previous: An earlier certificate to plan from. It saves shots, and never enters the bound.
        """
        return self._follow(partial(self._plan, previous=previous), experiment, settings, stage, headline)

    def measure_latest(
        self, experiment: QsqExperiment, settings: Settings, *, warm_start: bool = False
    ) -> Protocol[Certificate]:
        """As `measure`, but start again with the shots that remain if a setting changes during a pause.

        Args:
            experiment: The experiment whose `protocol` is running.
            settings: The gate and the readout to start with.
            warm_start: Whether to plan from the lab's last certificate, if there is one.
        """
        previous = last_certificate(experiment, self._can_plan_from) if warm_start else None
        rest, stage, attempts = self, "certify", count(2)
        while True:
            try:
                return (yield from rest.measure(experiment, settings, stage, previous=previous))
            except SettingsChanged as change:
                # One certificate is about one gate, so the new gate starts from nothing.
                rest = rest._remainder(experiment, stage, change)
                stage, settings = f"certify {next(attempts)}", change.settings
                logger.warning("%s Starting again with the %d shots that remain.", change, rest.shots)

    def _follow(
        self,
        planner: Callable[[Options, Budget], Steps],
        experiment: QsqExperiment,
        settings: Settings,
        stage: str,
        headline: bool,
    ) -> Protocol[Certificate]:
        recorder, options = experiment.recorder, self._options_on(experiment.harness).for_a_new_run()
        if stage in recorder.certifications:
            raise InputError(f"the stage {stage!r} has been certified already: give each a name of its own")
        yield from self._try_circuits(experiment, settings)
        if options.ion is not None:
            # The other ions must be read too, to see that this ion's detector is not copying one of them.
            # Each stage tosses its own coins, because another gate or threshold can hide the copying.
            toss = 1 + max((b.round for b in recorder.blocks if b.stage == COINS_STAGE), default=-1)
            yield [Request(COINS_STAGE, 1, coin_shots(self.shots), settings, round=toss, all_ions=True)]
        budget = self._budget(experiment, settings)
        entry = CertifiedStage(stage=stage, options=options, budget=budget, headline=headline)
        steps = planner(options, budget)
        step = next(steps, None)
        experiment.dashboard.expect(stage, budget.shots)
        all_ions = options.ions > 1
        while step is not None:
            if isinstance(step, Batch):
                ask = partial(request_for, round=len(entry.rounds) - 1, all_ions=all_ions)
                requests = [ask(stage, circuit, shots, settings) for circuit, shots in step.shots.items()]
            else:
                ask = partial(Request, round=len(entry.rounds), all_ions=all_ions)
                requests = [ask(stage, length, shots, settings) for length, shots in step.shots.items()]
                entry = replace(entry, rounds=(*entry.rounds, step))
                recorder.note_certification(entry)
            blocks = (yield requests) if requests else []
            try:
                step = steps.send([block.outcomes() for block in blocks])
            except StopIteration:
                step = None
            if step is None or isinstance(step, Round):
                recorder.note_simulation()
                entry = replace(entry, true_fidelity=(recorder.simulation or {}).get("true_fidelity"))
        # Only once the kernel has ended does the core say whether it lost an event.
        yield []
        certificate = recorder.conclude(entry)
        experiment.dashboard.show_certificate(certificate)
        return certificate

    def _options(self) -> Options:
        raise NotImplementedError

    def _options_on(self, harness: Harness) -> Options:
        """Add which of the apparatus's ions the certificate is of."""
        return replace(self._options(), ion=harness.named_ion)

    def _plan(self, options: Options, budget: Budget, previous: Mapping[str, Any] | None) -> Steps:
        return plan(options, budget, previous)

    def _try_circuits(self, experiment: QsqExperiment, settings: Settings) -> Protocol[None]:
        """Play whatever must be played before a plan can be made."""
        yield from ()

    def _can_plan_from(self, certificate: Mapping[str, Any]) -> object:
        return estimates_of(certificate)

    def _budget(self, experiment: QsqExperiment, settings: Settings) -> Budget:
        """Make the budget, with what a shot costs. It allows no circuit that a shot cannot hold."""
        options = self._options_on(experiment.harness)
        words, turns = method_named(options.method).plays_words, options.turns
        shot_time, gate_time = experiment.costs.of(settings, words, turns)
        most = experiment.costs.most_gates(settings, words, turns)
        longest = min(require_even_length("max_length", self.max_length), most)
        return Budget(
            shots=self.shots,
            max_length=longest,
            max_time=self.max_time,
            shot_time=shot_time,
            gate_time=gate_time / turns,
        )

    def _remainder(self, experiment: QsqExperiment, stage: str, change: SettingsChanged) -> Self:
        """Give a protocol for what `stage` has left unspent. Raise `change` if that is too little."""
        blocks = [block for block in experiment.recorder.blocks if block.stage == stage]
        # A pause during the trial of the circuits comes before the stage has any plan or shot.
        if not (entry := experiment.recorder.certifications.get(stage)):
            return self
        gate_time = entry.budget.gate_time * entry.options.turns
        spending = Spending(replace(entry.budget, gate_time=gate_time))
        spending.charge([block.outcomes() for block in blocks])
        try:
            rest = replace(self, shots=spending.shots_left, max_time=self.max_time and spending.time_left)
            next(plan(entry.options, rest._budget(experiment, change.settings)), None)
        except InputError as error:
            raise change from error
        return rest


@dataclass(frozen=True, kw_only=True)
class GateCertification(Certifier):
    """The protocol that certifies the π/2 gate, as `CertifyGate` does.

    Make it in `prepare`: an impossible plan then raises `InputError` before the run has made any other
    experiment pause.

    Attributes:
        shots: The whole budget. Shots that lose the ion are made up for.
        confidence: The bound is too high in at most a share 1 − confidence of runs.
        method: "robust" holds while the gate drifts. "sharp" is tighter, and assumes a steady gate. "paper"
            is the published recipe.
        target_fidelity: Stop early once this is certified or clearly out of reach. None uses the whole
            budget.
        trimmed_share: The largest share of the shots that the bound may set aside: 0.1, 0.25 or 0.5. None
            means 0.1 with a target, and otherwise the least that gives a good bound.
        max_length: The longest train, in gates. It must be even.
        max_time: The most seconds of ion time that the kept shots may take. None sets no limit.
        j: For the paper method, the odd spacing of the lengths that bound the angle. None is as in the paper.
        ell: For the paper method, the even length that bounds the decay. None is as in the paper.
        assume_phase: Take it as known that the gate's angle is within this many radians of π/2. A bound that
            needs the assumption is conditional.

    Example:
        >>> from qsq_core.lab import GateCertification, QsqExperiment
        >>> class QuickCertificate(QsqExperiment):
        ...     def protocol(self, settings):
        ...         certificate = yield from GateCertification(shots=200).measure(self, settings)
        ...         self.set_dataset("bound", certificate.fidelity_lower_bound or 0.0)
    """

    shots: int = 4400
    method: str = "robust"
    j: int | None = None
    ell: int | None = None
    assume_phase: float | None = None

    def _options(self) -> Options:
        method_named(self.method, TRAIN_METHODS)
        names = ("method", "confidence", "j", "ell", "assume_phase", "target_fidelity", "trimmed_share")
        return Options(**{name: getattr(self, name) for name in names})


def last_certificate(
    experiment: QsqExperiment, suits: Callable[[Mapping[str, Any]], object] = estimates_of
) -> Mapping[str, Any] | None:
    """Find the master's latest certificate that `suits` a plan, or else that of the calibration."""
    record, _ = Store.of(experiment).read()
    found = [item.certificate for item in (record.verdict, *record.entries[-1:]) if item]
    with suppress(TypeError, ValueError):
        found.insert(0, json.loads(experiment.get_dataset("qsq.certificate", None, archive=False)))
    for certificate in found:
        with suppress(InputError):
            if isinstance(certificate, Mapping) and suits(certificate):
                return certificate
    return None
