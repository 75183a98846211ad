"""What Recalibrate writes down: the cycle's own record, the store's verdict, and the applet's history."""

import json
import logging
from dataclasses import asdict, replace
from itertools import takewhile
from typing import Any

from qsq_core.data.record import EXPERIMENT, EXTRAS_KEY, OUTCOMES, Cycle, Verdict, certificate_summary
from qsq_core.lab.acquisition import APPLETS
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration import CalibrationChanged, Decision, Store, certified_settings, tuned_values
from qsq_core.lab.experiment import QsqExperiment
from qsq_core.theory.certify import Certificate

logger = logging.getLogger(__name__)

HISTORY_KEY = APPLETS["history"][1]
SHOWN_CYCLES = 200


class CycleLog:
    def __init__(self, experiment: QsqExperiment) -> None:
        self._experiment = experiment
        self._store = Store.of(experiment)
        self._noted: dict[str, Any] = {"steps": []}

    def note(self, step: str = "", **figures: Any) -> None:
        """Add to the cycle's record, checkpoint included. `figures` are fields of a Cycle."""
        if step:
            logger.info(step)
            self._noted["steps"].append(step)
        self._noted.update(figures)
        self._experiment.recorder.extras[EXTRAS_KEY] = self._noted
        self._experiment.recorder.save()

    def withdraw(self, reason: str, certificate: Certificate | None = None) -> None:
        """Keep the values, and mark them as out of specification."""
        summary = certificate_summary(certificate) if certificate else None
        now = self._experiment.now()
        self._store.mark(Verdict(time=now, rid=self._rid, valid=False, reason=reason, certificate=summary))

    def apply(self, decision: Decision, old: Settings) -> None:
        """Make the chosen gate current, with its certificate, unless `old` has been edited meanwhile."""
        outcome, reason, chosen = decision
        if chosen is None:
            self.note(outcome=outcome, reason=reason)
            return
        new = chosen.settings
        if changes := old.differences(self._experiment.read_settings()):
            raise CalibrationChanged(f"The calibration changed during the run: {', '.join(changes)}.")
        now, values = self._experiment.now(), tuned_values(new)
        verdict = Verdict(
            time=now,
            rid=self._rid,
            valid=OUTCOMES[outcome].in_spec,
            reason=reason,
            settings=certified_settings(new),
            certificate=certificate_summary(chosen.certificate),
        )
        record, _ = self._store.read()
        if new == old and record.entries and record.entries[-1].values == values:
            self._store.mark(verdict)
        else:
            entry = self._store.commit(
                values,
                based_on=tuned_values(old),
                source=EXPERIMENT,
                time=now,
                rid=self._rid,
                verdict=verdict,
            )
            self._noted["entry"] = entry.number
        # The run's own result is the certificate of the gate that it leaves in force.
        recorder = self._experiment.recorder
        recorder.note_certification(replace(recorder.certifications[chosen.stage], headline=True))
        self.note(outcome=outcome, reason=reason, values=values, bound=chosen.bound)

    def publish(self, cycle: Cycle) -> int:
        """Add the cycle to the applet's dataset. Gives the number of cycles in a row that have failed."""
        try:
            stored = json.loads(self._experiment.get_dataset(HISTORY_KEY, archive=False))
            earlier = [item for item in stored["cycles"] if item["outcome"] in OUTCOMES]
        except (KeyError, TypeError, ValueError):
            earlier = []  # missing or edited; the result files have every cycle
        latest = {key: value for key, value in asdict(cycle).items() if key not in ("steps", "simulated")}
        cycles = [*earlier, latest][-SHOWN_CYCLES:]
        text = json.dumps({"format": 1, "simulated": cycle.simulated, "cycles": cycles})
        self._experiment.set_dataset(HISTORY_KEY, text, persist=True, archive=False)
        return len(list(takewhile(lambda item: item["outcome"] == "failed", reversed(cycles))))

    @property
    def _rid(self) -> int:
        return self._experiment.scheduler.rid
