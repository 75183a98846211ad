"""Does one detector see another's ion? A dead ion would then pass on its neighbour's outcomes.

After one pulse every ion is a coin of its own, so no two detectors should agree by more than the allowance.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from qsq_core.theory.certify import Caveat
from qsq_core.theory.counts import Options, Shots

_FALSE_ALARM_RATE = 0.002
# With fewer shots, even a detector that only copies another could pass.
_FEWEST_COINS = 45
# Detectors that hardly ever change would seem to agree after a single coincidence.
_LEAST_VARIANCE = 0.15


def stolen_light(
    coins: Sequence[Sequence[Shots]], options: Options, ions: Sequence[int]
) -> list[list[Caveat]]:
    """Give the caveats of each of the `ions`, from its coins. Either of a pair may be at fault."""
    no_shots = np.zeros((2, 0), bool)
    tossed = np.array([np.hstack([no_shots, *([b.ones, b.lost] for b in own)]) for own in coins])
    ones = tossed[:, 0, ~tossed[:, 1].any(axis=0)]
    if (shots := ones.shape[1]) < _FEWEST_COINS:
        message = "Too few shots checked that no detector sees another ion, so that is only assumed."
        return [[Caveat("stolen_light", message)] for _ in coins]
    # A detector that copies another in a share of the shots has that share here.
    spreads = np.sqrt(np.maximum(ones.var(axis=1), _LEAST_VARIANCE))
    copied = np.abs(np.cov(ones, bias=True)) / np.outer(spreads, spreads)
    np.fill_diagonal(copied, 0)
    pairs = math.comb(len(coins), 2)
    limit = options.readout_crosstalk - ndtri(_FALSE_ALARM_RATE / 2 / pairs) / math.sqrt(shots)
    return [
        [_tracking(ions[row.argmax()], row.max(), options)] if row.max() > limit else [] for row in copied
    ]


def _tracking(other: int, share: float, options: Options) -> Caveat:
    return Caveat(
        "stolen_light",
        f"Its detector tracks that of ion {other} in about {100 * min(share, 1):.0f} % of shots, where "
        f"{100 * options.readout_crosstalk:g} % is allowed, so its outcomes may not be its own. Separate the "
        "two detectors' regions, or raise their thresholds.",
    )
