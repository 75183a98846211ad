import qsq_core.base

from .acquisition import Protocol as Protocol, Request as Request, SettingsChanged as SettingsChanged
from .apparatus import Apparatus as Apparatus, LabFault as LabFault, Settings as Settings
from .calibration import Calibration as Calibration, current_calibration as current_calibration
from .experiment import (
    QsqExperiment as QsqExperiment,
    parse_lengths as parse_lengths,
    set_up_lab as set_up_lab,
    whole_number as whole_number,
)
from .protocols import (
    ApparatusCheck as ApparatusCheck,
    DetectionSweep as DetectionSweep,
    GateCertification as GateCertification,
    GateSetCertification as GateSetCertification,
    Overnight as Overnight,
    Recalibration as Recalibration,
)

load_experiment = qsq_core.base.load_experiment
