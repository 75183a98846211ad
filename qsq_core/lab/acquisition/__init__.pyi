from ._blocks import Acquisition as Acquisition
from ._dashboard import APPLETS as APPLETS, DEFAULT_APPLETS as DEFAULT_APPLETS, Dashboard as Dashboard
from ._job import require_set_phase as require_set_phase
from ._link import Link as Link
from ._recorder import Recorder as Recorder
from ._requests import (
    MAX_RUN_SHOTS as MAX_RUN_SHOTS,
    MIN_RAMSEY_WAIT as MIN_RAMSEY_WAIT,
    Protocol as Protocol,
    Request as Request,
    RollCall as RollCall,
    SettingsChanged as SettingsChanged,
    WordTrial as WordTrial,
    request_for as request_for,
)
from ._timing import Costs as Costs
