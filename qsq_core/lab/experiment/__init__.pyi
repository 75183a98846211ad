from ._arguments import whole_number as whole_number
from ._base import QsqExperiment as QsqExperiment
from ._compiling import compile_kernels as compile_kernels
from ._lengths import parse_lengths as parse_lengths
from ._results import archive_again as archive_again, log_cycle as log_cycle, results_logger as results_logger
from ._set_up import set_up_lab as set_up_lab
