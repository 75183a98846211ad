"""From requests to recorded blocks of shots: the kernel, its link to the host, and the recorder."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.lab.acquisition._blocks import Acquisition
    from qsq_core.lab.acquisition._dashboard import APPLETS, DEFAULT_APPLETS, Dashboard
    from qsq_core.lab.acquisition._recorder import Recorder
    from qsq_core.lab.acquisition._requests import (
        MAX_RUN_SHOTS,
        MIN_RAMSEY_WAIT,
        Protocol,
        Request,
        SettingsChanged,
    )
    from qsq_core.lab.acquisition._timing import Costs
else:
    __getattr__, __all__ = door(__name__)
