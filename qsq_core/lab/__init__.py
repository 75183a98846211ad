"""What a lab writes its experiments with; see docs/writing-experiments.md.

ARTIQ is loaded only by the names that need it.
"""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.base import load_experiment
    from qsq_core.lab.acquisition import Protocol, Request, SettingsChanged
    from qsq_core.lab.apparatus import Apparatus, LabFault, Settings
    from qsq_core.lab.calibration import Calibration, current_calibration
    from qsq_core.lab.experiment import QsqExperiment, parse_lengths, set_up_lab, whole_number
    from qsq_core.lab.protocols import (
        ApparatusCheck,
        DetectionSweep,
        GateCertification,
        Overnight,
        Recalibration,
    )
else:
    __getattr__, __all__ = door(__name__)
