from ._blame import (
    differing_part as differing_part,
    explain_exception as explain_exception,
    precompile as precompile,
)
from ._devices import NamedDevices as NamedDevices, require_device as require_device
from ._faults import (
    ApparatusChanged as ApparatusChanged,
    CounterFault as CounterFault,
    DdsFault as DdsFault,
    IonLost as IonLost,
    LabFault as LabFault,
    TimingFault as TimingFault,
)
from ._harness import Harness as Harness
from ._interface import MOST_IONS as MOST_IONS, SETTERS as SETTERS, Apparatus as Apparatus
from ._ndscan import FragmentHarness as FragmentHarness, adapt as adapt
from ._replay import vet_detection as vet_detection, vet_replay as vet_replay
from ._settings import LIMITS as LIMITS, SCALES as SCALES, UNITS as UNITS, Settings as Settings
from ._timeline import GRID_MU as GRID_MU, Slack as Slack, on_grid as on_grid
from ._vetting import vet_kernels as vet_kernels, vet_methods as vet_methods, vet_thresholds as vet_thresholds
