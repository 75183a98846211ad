"""Compiles the kernels of the experiments, and runs none."""

from qsq_core.lab.acquisition import Link
from qsq_core.lab.apparatus import precompile, vet_detection, vet_replay, vet_thresholds
from qsq_core.lab.apparatus.calcium import BringUp, CalciumIon
from qsq_core.lab.experiment._apparatus import open_apparatus
from qsq_core.lab.experiment._base import QsqExperiment


def compile_kernels(experiment: QsqExperiment) -> None:
    """Any experiment will do: one kernel takes the shots of all, and only `InitDevices` has another."""
    harness = experiment.harness
    open_apparatus(harness)
    try:
        settings = experiment.read_settings()
        vet_thresholds(harness, settings)
        vet_detection(harness)
        Link(harness, lambda errors: None).compile()
        if isinstance(harness.apparatus, CalciumIon):
            precompile(harness, BringUp(harness.apparatus, False).run)
        vet_replay(harness, settings)
        if harness.offers("set_phase"):
            vet_replay(harness, settings, words=True)
    finally:
        harness.close()
