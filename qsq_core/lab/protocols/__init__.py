"""Certification, the detection sweep and recalibration, as protocols that compose."""

from qsq_core.lab.protocols._apparatus_check import CHECK_KEY, ApparatusCheck
from qsq_core.lab.protocols._certification import GateCertification
from qsq_core.lab.protocols._detection_sweep import DetectionSweep
from qsq_core.lab.protocols._gate_set import GateSetCertification
from qsq_core.lab.protocols._overnight import Overnight
from qsq_core.lab.protocols._recalibration import Recalibration
