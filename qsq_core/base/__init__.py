"""What lies below every layer: InputError, the argument checks, and where the package's own files are."""

from qsq_core.base._checks import (
    MAX_LENGTH,
    MAX_SHOTS,
    InputError,
    require_count,
    require_even_length,
    require_number,
    require_odd,
    require_positive,
    require_probability,
)
from qsq_core.base._json_record import JsonRecord
from qsq_core.base._master_files import (
    BUILT_IN_APPARATUS,
    EXPERIMENTS,
    MOST_SIMULATED_IONS,
    load_device_db,
    load_experiment,
    master_folder,
    require_simulated_ions,
    simulated_device_db,
)
from qsq_core.base._root_cause import root_cause
from qsq_core.base._version import __version__
