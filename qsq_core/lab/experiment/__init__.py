"""The base class of the experiments, and their arguments."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.lab.experiment._arguments import whole_number
    from qsq_core.lab.experiment._base import QsqExperiment
    from qsq_core.lab.experiment._lengths import parse_lengths
    from qsq_core.lab.experiment._results import archive_again, log_cycle, results_logger
    from qsq_core.lab.experiment._set_up import set_up_lab
else:
    __getattr__, __all__ = door(__name__)
