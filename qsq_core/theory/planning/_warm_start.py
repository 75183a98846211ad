"""What a planner may learn from an earlier certificate. It steers the plan, and enters no bound."""

import math
from collections.abc import Mapping
from typing import Any

from qsq_core.base import InputError, require_number
from qsq_core.theory.counts import Prior

_ESTIMATED = ("angle_error", "angle_spread", "decay", "readout_error")


def prior_of(previous: Mapping[str, Any] | None) -> Prior | None:
    """The steady gate that is nearest to an earlier certificate's estimates."""
    if not (found := estimates_of(previous)):
        return None
    angle, spread, decay, readout = ((found[name]["value"], abs(found[name]["error"])) for name in _ESTIMATED)
    # A spread of the angle is a decay too. Both together leave 1/e of the signal after 1/`fading` gates.
    fading = max(1e-9, decay[0] / 2 + math.sqrt(decay[0] ** 2 / 4 + spread[0] ** 2 / 2))
    # The decay's own error bar is wide because the spread can stand in for it. Their sum is known better.
    return Prior(
        decay=(fading, min(max(decay[1], 0.05 * fading), 0.15 * fading)),
        angle=(angle[0], max(angle[1], 0.02 * fading)),
        contrast=(1 - readout[0], readout[1]),
        signed=found["signed"],
    )


def estimates_of(previous: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """None for a certificate that has none, such as one that found no bound."""
    if previous is None:
        return None
    try:
        if "fidelity_lower_bound" not in previous:
            raise KeyError("fidelity_lower_bound")
        if (found := previous.get("estimates")) is None:
            return None
        return {"signed": bool(found["signed"])} | {
            name: {key: min(max(require_number(name, found[name][key]), -2), 2) for key in ("value", "error")}
            for name in _ESTIMATED
        }
    except (AttributeError, KeyError, TypeError, InputError):
        raise InputError("previous must be an earlier Certificate, or its JSON object") from None
