from ._coins import COINS_STAGE as COINS_STAGE
from ._doubts import (
    BRIGHT_BIT as BRIGHT_BIT,
    NOT_TAKEN as NOT_TAKEN,
    doubts as doubts,
    shot_byte as shot_byte,
)
from ._one_ion import chosen_ion as chosen_ion
from ._overrides import AS_STORED as AS_STORED, Overrides as Overrides
from ._platform_check import (
    ALWAYS_LONG_ENOUGH as ALWAYS_LONG_ENOUGH,
    shows_decay as shows_decay,
    telling_length as telling_length,
)
from ._result import (
    Result as Result,
    analyze_counts as analyze_counts,
    analyze_run as analyze_run,
    certify_stage as certify_stage,
    describe_early_end as describe_early_end,
)
from ._stage_counts import GateCounts as GateCounts, main_stage as main_stage, stage_counts as stage_counts
from ._sweep_counts import (
    SWEEP_STAGE as SWEEP_STAGE,
    WindowCertificates as WindowCertificates,
    analyze_sweep_blocks as analyze_sweep_blocks,
    certification_stages as certification_stages,
    is_suspect as is_suspect,
    sweep_advice as sweep_advice,
    sweep_result as sweep_result,
    window_certificates as window_certificates,
)
from ._word_counts import (
    IonPoint as IonPoint,
    LengthBin as LengthBin,
    WrongByLength as WrongByLength,
    bounded_errors as bounded_errors,
    fitted_shares as fitted_shares,
    ion_points as ion_points,
)
