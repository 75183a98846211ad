"""Photon statistics of state detection, and the choice of a window and a threshold."""

from qsq_core.theory.readout._diagnosis import MIN_SHOTS_PER_STATE, diagnose_presence_check
from qsq_core.theory.readout._histogram import PhotonTally
from qsq_core.theory.readout._model_fit import WindowCounts
from qsq_core.theory.readout._photon_model import LIFETIME, require_rule
from qsq_core.theory.readout._recommendation import (
    MAX_WINDOWS,
    CountedError,
    SweepResult,
    analyze_sweep,
    counted,
    share_window,
)
