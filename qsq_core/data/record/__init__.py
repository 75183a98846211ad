"""What a run stores: its blocks, results file and checkpoint, and the calibration record."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.data.record._calibration import (
        READOUT,
        RECORD_KEY,
        TUNED,
        Entry,
        Record,
        Verdict,
        certificate_summary,
        show_setting,
    )
    from qsq_core.data.record._checkpoint import SIGNATURE, SUFFIX, Checkpoint, read_checkpoint
    from qsq_core.data.record._circuit import Circuit, DrawnTrain, Preparation, RamseyPair, Train
    from qsq_core.data.record._cycle import (
        CONTRADICTION_KEY,
        EXPERIMENT,
        EXTRAS_KEY,
        HISTORY_KEY,
        MEASURED,
        OUTCOMES,
        Cycle,
        lost_commit,
        published_cycles,
    )
    from qsq_core.data.record._file_faults import ForeignFile, located, quoted
    from qsq_core.data.record._hdf5 import Datasets, open_results, read_hdf5
    from qsq_core.data.record._header import member, require_fidelity, require_time, to_json
    from qsq_core.data.record._limits import (
        MAX_LINE_CHARACTERS,
        MAX_PHOTONS,
        MAX_RECORDS,
        MAX_RESULTS,
        MAX_STORED_SHOTS,
        MAX_TEXT_BYTES,
        MAX_TEXT_LINES,
        MAX_TIME,
    )
    from qsq_core.data.record._run import Block, Certification, Ending, PhotonCounts, Run
    from qsq_core.data.record._schedule import (
        DEFAULT_EVERY,
        DEFAULT_WINDOW,
        Schedule,
        duration,
        local_time,
        overdue,
    )
    from qsq_core.data.record._schema import SCHEMA_KEY, from_datasets, to_datasets
else:
    __getattr__, __all__ = door(__name__)
