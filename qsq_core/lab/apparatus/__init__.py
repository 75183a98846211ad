"""The interface between the engine and a lab's ion, the checks of it, and the settings."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.lab.apparatus._blame import differing_part, explain_exception, precompile
    from qsq_core.lab.apparatus._devices import NamedDevices, require_device
    from qsq_core.lab.apparatus._faults import (
        ApparatusChanged,
        CounterFault,
        DdsFault,
        IonLost,
        LabFault,
        TimingFault,
    )
    from qsq_core.lab.apparatus._interface import GRID_MU, SETTERS, TURN, Apparatus, on_grid
    from qsq_core.lab.apparatus._ndscan import adapt
    from qsq_core.lab.apparatus._settings import LIMITS, SCALES, UNITS, Settings
    from qsq_core.lab.apparatus._vetting import vet_kernels, vet_methods
else:
    __getattr__, __all__ = door(__name__)
