from ._calibration import (
    READOUT as READOUT,
    RECORD_KEY as RECORD_KEY,
    TUNED as TUNED,
    Entry as Entry,
    Record as Record,
    Scope as Scope,
    Verdict as Verdict,
    certificate_summary as certificate_summary,
    show_setting as show_setting,
)
from ._checkpoint import (
    CANNOT_SAVE as CANNOT_SAVE,
    SIGNATURE as SIGNATURE,
    SUFFIX as SUFFIX,
    Checkpoint as Checkpoint,
    cannot_save as cannot_save,
    full_disk as full_disk,
    read_checkpoint as read_checkpoint,
    write_fault as write_fault,
)
from ._cycle import (
    CONTRADICTION_KEY as CONTRADICTION_KEY,
    EXPERIMENT as EXPERIMENT,
    HISTORY_KEY as HISTORY_KEY,
    MEASURED as MEASURED,
    OUTCOMES as OUTCOMES,
    PULSE_FIGURES as PULSE_FIGURES,
    WAITING_KEY as WAITING_KEY,
    Cycle as Cycle,
    lost_commit as lost_commit,
    published_cycles as published_cycles,
)
from ._file_faults import ForeignFile as ForeignFile, located as located, quoted as quoted
from ._hdf5 import (
    ResultsFile as ResultsFile,
    open_results as open_results,
    read_hdf5 as read_hdf5,
    write_results as write_results,
)
from ._header import (
    as_fidelity as as_fidelity,
    member as member,
    require_fidelity as require_fidelity,
    require_time as require_time,
    to_json as to_json,
)
from ._limits import (
    MAX_IMPORTED_BLOCKS as MAX_IMPORTED_BLOCKS,
    MAX_LINE_CHARACTERS as MAX_LINE_CHARACTERS,
    MAX_PHOTONS as MAX_PHOTONS,
    MAX_RECORDS as MAX_RECORDS,
    MAX_RESULTS as MAX_RESULTS,
    MAX_STORED_SHOTS as MAX_STORED_SHOTS,
    MAX_TEXT_BYTES as MAX_TEXT_BYTES,
    MAX_TEXT_LINES as MAX_TEXT_LINES,
    MAX_TIME as MAX_TIME,
)
from ._run import (
    CYCLE_KEY as CYCLE_KEY,
    DECAY_STAGE as DECAY_STAGE,
    PLATFORM_KEY as PLATFORM_KEY,
    Block as Block,
    CertifiedStage as CertifiedStage,
    Ending as Ending,
    PhotonCounts as PhotonCounts,
    Preparation as Preparation,
    Run as Run,
)
from ._schedule import (
    DEFAULT_EVERY as DEFAULT_EVERY,
    DEFAULT_WINDOW as DEFAULT_WINDOW,
    Schedule as Schedule,
    duration as duration,
    local_time as local_time,
    overdue as overdue,
)
from ._schema import SCHEMA_KEY as SCHEMA_KEY, from_datasets as from_datasets, to_datasets as to_datasets
