"""Puts an analysed run's results in datasets and in the log."""

import json
import logging
from typing import Any

import numpy as np

from qsq_core.data.analysis import Result, sweep_advice, sweep_result
from qsq_core.data.record import EXPERIMENT, Cycle
from qsq_core.theory.counts import signal

# Results go to the log whatever its level.
results_logger = logging.getLogger("qsq")
results_logger.setLevel(logging.INFO)


def report(experiment: Any, result: Result) -> None:
    run = result.run
    assert run is not None
    if points := signal(result.records):
        experiment.set_dataset("qsq.signal", np.array(points, dtype=float), broadcast=True)
    if certificate := result.certificate:
        experiment.set_dataset("qsq.certificate", certificate.to_json(), broadcast=True)
        results_logger.info("\n".join([str(certificate), *(c.message for c in certificate.caveats)]))
    stages = [f"{stage}: {certificate}" for stage, certificate in result.stages.items()]
    if run.experiment == EXPERIMENT:
        results_logger.info(Cycle.of(run))
    elif run.experiment == "SweepDetection":
        sweep = sweep_result(run)
        experiment.set_dataset("qsq.sweep", json.dumps(sweep.to_dict()), broadcast=True)
        lines = [("Simulated. " if run.simulation is not None else "") + str(sweep)]
        lines += [*sweep_advice(sweep, run.settings), *run.extras.get("skipped", ()), *stages]
        if calibration := run.extras.get("calibration"):
            lines.append(calibration["message"])
        (results_logger.warning if sweep.problem else results_logger.info)("\n".join(lines))
    elif stages and not certificate:
        results_logger.info("\n".join(stages))
