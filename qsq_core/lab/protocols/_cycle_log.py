"""What Recalibrate writes down: the cycle's own record, the store's verdict, and the applet's history."""

import json
import logging
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from qsq_core.base import InputError
from qsq_core.data import recent_cycles
from qsq_core.data.record import (
    CYCLE_KEY,
    HISTORY_KEY,
    OUTCOMES,
    Cycle,
    Verdict,
    certificate_summary,
    lost_commit,
    published_cycles,
)
from qsq_core.lab.apparatus import LIMITS, Settings
from qsq_core.lab.calibration import (
    CalibrationChanged,
    DatasetAccess,
    Decision,
    Store,
    certified_settings,
    tuned_values,
)
from qsq_core.lab.experiment import QsqExperiment, archive_again
from qsq_core.theory.methods import Certificate

logger = logging.getLogger(__name__)

SHOWN_CYCLES = 200
_UNPUBLISHED = ("steps", "stages", "simulated", "found_values", "stopped", "due", "deadline")


class CycleLog:
    def __init__(self, experiment: QsqExperiment) -> None:
        self._experiment = experiment
        self._store = Store.of(experiment)
        self._noted: dict[str, Any] = {"steps": [], "stages": []}
        self._earlier: list[Cycle] = []
        self._lost: list[int] = []

    def catch_up(self) -> list[Cycle]:
        """Read the latest cycles from the master's disk, which outlasts a killed worker or master."""
        hour = Path.cwd()
        # The folder above need not be named "results": that is often a link to a larger disk.
        if not hour.match("????-??-??/??"):
            return []
        self._earlier = recent_cycles(hour.parents[1])
        # An unreadable record fails the cycle, which then says so.
        with suppress(InputError):
            record, _ = self._store.read()
            known = {entry.rid for entry in record.entries}
            known.update(rid for cycle in self._earlier for rid in cycle.lost_commits)
            for cycle in self._earlier:
                if cycle.kind.commits and cycle.rid is not None and cycle.rid not in known:
                    self._lost.append(cycle.rid)
                    logger.warning(lost_commit(cycle.rid))
                    if (
                        record.verdict is None
                        or record.verdict.time <= cycle.time
                        or not record.verdict.valid
                    ):
                        self.withdraw(lost_commit(cycle.rid))
        return self._earlier

    def note(self, step: str = "", **figures: Any) -> None:
        """Add to the cycle's record, checkpoint included. `figures` are fields of a Cycle."""
        if step:
            logger.info(step)
            blocks = self._experiment.recorder.blocks
            self._noted["steps"].append(step)
            self._noted["stages"].append(blocks[-1].stage if blocks else "")
        self._noted.update(figures)
        self._experiment.recorder.extras[CYCLE_KEY] = self._noted
        self._experiment.recorder.save()

    def amend(self, **figures: Any) -> None:
        """Add to the record of a cycle that has ended."""
        self._experiment.recorder.extras.setdefault(CYCLE_KEY, {}).update(figures)
        archive_again(self._experiment)

    def note_if_orphaned(self) -> None:
        """Note if the master has gone. A broken pipe alone does not tell, since it could be the core's."""
        try:
            self._experiment.get_dataset(HISTORY_KEY, None, archive=False)
        except OSError:
            noted = self._experiment.recorder.extras.get(CYCLE_KEY, {})
            if "outcome" in noted:
                self.amend(
                    reason=f"{noted['reason']} The master then went away, and may not have saved this."
                )
            else:
                self.amend(outcome="interrupted", reason="The master went away during the cycle.")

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
        self._experiment.recorder.secure()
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
            target=self._noted["target"],
            ions=self._experiment.harness.ions,
            ion_thresholds=new.ion_thresholds,
        )
        # Readers of the verdict cannot see the apparatus's defaults, and would take them for hand edits.
        datasets = DatasetAccess.of(self._experiment)
        record, _ = self._store.read()
        for name, value in verdict.settings.items():
            if (
                name not in values
                and value != getattr(Settings, name)
                and datasets.get(record.key(name)) is None
            ):
                datasets.persist(record.key(name), value, LIMITS[name].unit or None)
        if new == old and record.entries and record.entries[-1].values == values:
            self._store.mark(verdict)
        else:
            entry = self._store.commit(
                values,
                based_on=tuned_values(old),
                source=type(self._experiment).__name__,
                time=now,
                rid=self._rid,
                verdict=verdict,
            )
            self._noted["entry"] = entry.number
        # The run's own result is the certificate of the gate that it leaves in force.
        recorder = self._experiment.recorder
        recorder.note_certification(replace(recorder.certifications[chosen.stage], headline=True))
        if chosen.bound is None:
            self._noted["trimmed_share"] = chosen.best_known[1]
        self.note(outcome=outcome, reason=reason, values=values, bound=chosen.bound or chosen.least)

    def publish(self, cycle: Cycle) -> int:
        """Add the cycle to the applet's dataset. Gives the number of cycles in a row that have failed."""
        if self._lost:
            cycle = replace(cycle, lost_commits=self._lost)
            self.amend(lost_commits=self._lost)
        stored = published_cycles(self._experiment.get_dataset(HISTORY_KEY, None, archive=False))
        by_time = {item["time"]: item for item in stored}
        for item in (*self._earlier, cycle):
            by_time[item.time] = {
                key: value for key, value in asdict(item).items() if key not in _UNPUBLISHED
            }
        cycles = [by_time[time] for time in sorted(by_time)][-SHOWN_CYCLES:]
        text = json.dumps({"format": 1, "simulated": cycle.simulated, "cycles": cycles})
        self._experiment.set_dataset(HISTORY_KEY, text, persist=True, archive=False)
        return len(list(takewhile(lambda item: item["outcome"] == "failed", reversed(cycles))))

    @property
    def _rid(self) -> int:
        return self._experiment.scheduler.rid
