"""Whether the lost shots of a run were lost at all, or only failed a presence check that is too dim."""

from collections.abc import Sequence

import numpy as np
from scipy.special import pdtr

from qsq_core.data.record import PhotonCounts

# Fewer lost shots than this share, or this number, cost the bound little.
_WORTH_NAMING, _FEWEST = 0.002, 5


def dim_presence_check(checks: Sequence[tuple[PhotonCounts, int]]) -> str:
    """Give advice if shot noise explains most losses. `checks` has each block's counts and threshold."""
    if not checks:
        return ""
    counts, threshold = np.concatenate([counts for counts, _ in checks]), checks[-1][1]
    kept = counts[counts >= threshold]
    lost = len(counts) - len(kept)
    # An apparatus with no check of its own always gives the same count.
    if lost < max(_FEWEST, _WORTH_NAMING * len(counts)) or not kept.size or kept.min() == kept.max():
        return ""
    if (by_chance := pdtr(threshold - 1, kept.mean())) < lost / len(counts) / 2:
        return ""
    return (
        f"The presence check is too dim: it counts {kept.mean():.1f} photons against a threshold of "
        f"{threshold}, so about {100 * by_chance:.2g} % of shots fail it although the ion is there. Lengthen "
        "qsq.presence_window, or lower qsq.presence_threshold."
    )
