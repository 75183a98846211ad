"""The one path from a run, or from imported counts, to a result."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.data.analysis._result import (
        AS_STORED,
        Counts,
        Overrides,
        Result,
        analyze_counts,
        analyze_run,
        certify_stage,
        describe_early_end,
        main_stage,
        stage_counts,
    )
    from qsq_core.data.analysis._sweep_counts import (
        SWEEP_STAGE,
        WindowCertificates,
        certification_stages,
        is_suspect,
        sweep_advice,
        sweep_counts,
        sweep_result,
        window_certificates,
    )
else:
    __getattr__, __all__ = door(__name__)
