"""Puts an analysed run's results in datasets and in the log."""

import json
import logging
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from qsq_core.data.analysis import Result, sweep_advice, sweep_result
from qsq_core.data.record import CONTRADICTION_KEY, Cycle, Run, to_datasets
from qsq_core.lab.calibration import Store, contradiction
from qsq_core.theory.counts import signal
from qsq_core.theory.methods import Certificate

# Results go to the log whatever its level.
results_logger = logging.getLogger("qsq")
results_logger.setLevel(logging.INFO)
# The master reads a worker's log as UTF-8, and stops reading at a "µ" in the code page that Windows gives it.
if sys.argv[0].endswith("worker_impl.py"):
    sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]


def report(experiment: Any, result: Result) -> None:
    run = result.run
    assert run is not None
    if points := signal(result.records):
        experiment.set_dataset("qsq.signal", np.array(points, dtype=float), broadcast=True)
    if certificate := result.certificate:
        experiment.set_dataset("qsq.certificate", certificate.to_json(), broadcast=True)
    if run.is_cycle:
        log_cycle(Cycle.of(run))
        return
    if certificate:
        results_logger.info("\n".join([str(certificate), *(c.message for c in certificate.caveats)]))
        # Under artiq_browser there is no recorder, and the shots are old news.
        if hasattr(experiment, "recorder"):
            _hold_against_the_verdict(experiment, run, certificate)
    stages = [f"{stage}: {certificate}" for stage, certificate in result.stages.items()]
    if run.is_sweep:
        sweep = sweep_result(run)
        experiment.set_dataset("qsq.sweep", json.dumps(sweep.to_dict()), broadcast=True)
        lines = [("Simulated. " if run.simulation is not None else "") + str(sweep)]
        lines += [*sweep_advice(sweep, run.settings), *run.extras.get("skipped", ()), *stages]
        if calibration := run.extras.get("calibration"):
            lines.append(calibration["message"])
        (results_logger.warning if sweep.problem else results_logger.info)("\n".join(lines))
    elif stages and not certificate:
        results_logger.info("\n".join(stages))


def log_cycle(cycle: Cycle) -> None:
    level = logging.WARNING if cycle.kind.failure else logging.INFO
    results_logger.log(level, "%s%s", cycle, " (Simulated.)" if cycle.simulated else "")


def archive_again(experiment: Any) -> None:
    """Bring the result file up to date with `extras` that came after the run had ended."""
    for key, value in to_datasets(experiment.recorder.run).items():
        experiment.set_dataset(key, value)


def withdraw_if_ions_changed(experiment: Any, ions: int) -> None:
    """Mark a valid calibration as lapsed if it had another number of ions, which only a run can see."""
    store = Store.of(experiment)
    verdict = store.read()[0].verdict
    if verdict and verdict.valid and verdict.ions != ions:
        reason = f"The number of ions changed from {verdict.ions} to {ions} after the gate was last checked."
        results_logger.warning("The calibration is no longer valid. %s", reason)
        store.mark(replace(verdict, time=experiment.now(), valid=False, reason=reason), instead_of=verdict)


def _hold_against_the_verdict(experiment: Any, run: Run, certificate: Certificate) -> None:
    store = Store.of(experiment)
    verdict = store.read()[0].verdict
    if verdict and (reason := contradiction(run, certificate, verdict)):
        results_logger.warning("The calibration is no longer valid. %s", reason)
        withdrawn = replace(verdict, time=experiment.now(), rid=run.rid, valid=False, reason=reason)
        store.mark(withdrawn, instead_of=verdict)
        experiment.recorder.extras[CONTRADICTION_KEY] = {"rid": verdict.rid, "reason": reason}
        archive_again(experiment)
