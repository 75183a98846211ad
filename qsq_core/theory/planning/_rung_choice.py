"""Which rung to measure next, and with how many shots: the first step of the cheapest ladder."""

import math

import numpy as np

from qsq_core.theory.bounds import MAX_PHASE_ERROR
from qsq_core.theory.certify import Knowledge
from qsq_core.theory.counts import Round, SignalFit
from qsq_core.theory.planning._forecast import Outlook
from qsq_core.theory.planning._rung_forecast import Combs, Forecast, FourPointRungs

# Each rung takes some δ from the last round. That costs as much as losing this share of its shots.
_ROUND_COST = 0.01
# The largest share of the remaining shots that a rung may take, so that some are left for the modulus.
_MAX_USE = 0.7
# A rung singles out its branch even if its angle comes out this many times wider than forecast.
_ROOM = 1.25


def best_rung(
    kinds: tuple[Combs, FourPointRungs],
    gate: SignalFit,
    known: Knowledge,
    hoped: Knowledge,
    outlook: Outlook,
    price: float,
    share: float,
) -> Round | None:
    """The next rung of the ladder, or None if it is better to spend the rest on the modulus.

    A rung with a long span fixes the phase error Δ tightly, but only up to whole turns. It is of use once
    shorter rungs have left a single branch open. So the ladders are paths through the candidate rungs, in
    order of span. Every rung takes shots from the last round, which bounds the modulus, and a ladder's cost
    is that loss plus the infidelity certified at its top. Working down from the longest span gives each
    rung the cost of the cheapest ladder that starts with it. Only the first step is returned: its counts
    will change the forecast.

    `gate` is the best fit. `hoped` is what will be `known` once the last round has bounded the modulus, which
    sharpens every rung. `price` is the certified infidelity that the last round loses, per share of the
    allowance taken from it. `share` is the allowance's share of δ.
    """

    def forecast(modulus: float, phase_error: float) -> Forecast:
        parts = (kind.forecast(modulus, phase_error) for kind in kinds)
        return Forecast(*map(np.concatenate, zip(*parts, strict=True)))

    now, later = forecast(known.modulus, known.phase_error), forecast(outlook.modulus, 0.0)
    (usable,) = np.nonzero((later.angle < math.pi) & (later.used <= _MAX_USE))
    if not len(usable):
        return None
    span, signed, used, angle, _ = Forecast._make(column[usable] for column in later)
    # A signed rung confines Δ about its true value, and the others confine |Δ| about whole turns.
    middle = np.where(
        signed, gate.angle_error, math.tau * np.round(span * gate.angle_error / math.tau) / span
    )
    width = angle / span
    # A rung picks out one branch if Δ is already known to within `window`: of its true value for a signed
    # rung, and of 0 for the others. `follows[a, b]` says that rung a leaves Δ inside the window of rung b.
    window = math.tau / span - _ROOM * width + ~signed * middle
    from_zero = np.where(signed, np.inf, middle + 1.05 * width)
    from_truth = 1.05 * width + ~signed * (middle + gate.angle_error)
    follows = (span > span[:, None]) & (np.where(signed, from_truth[:, None], from_zero[:, None]) < window)

    # Discount the forecast radius: one that only just met the modulus bound's conditions would fail half
    # the time.
    gaps = 1 - np.fmax(known.modulus, (0.8 * now.radius[usable]) ** (1 / span))
    own_cost = price * (_ROUND_COST - np.log1p(-0.9 * used) / 0.9)
    costs = own_cost + outlook.cost(gaps, middle + width)
    for rung in np.unique(span)[::-1]:
        here = span == rung
        onward = np.where(follows[here], costs, np.inf).min(axis=1)
        costs[here] = np.minimum(costs[here], own_cost[here] + onward)

    unsure = max(abs(end - gate.sign * gate.angle_error) for end in hoped.angles)
    narrows = np.where(signed, width < unsure, middle + width < hoped.phase_error)
    is_next = narrows & (np.where(signed, unsure, hoped.ladder_error) < window)
    if known.phase_error > MAX_PHASE_ERROR:
        # The modulus bound does not apply yet, so the rung must find its branch without that bound's help.
        is_next &= known.phase_error < window + _ROOM * (width - now.angle[usable] / span)
    # A rung also bounds the modulus, which can make it worth taking even if it does not narrow Δ.
    for_modulus = own_cost + outlook.cost(gaps, np.full(len(span), hoped.phase_error))
    costs = np.minimum(np.where(is_next, costs, np.inf), for_modulus)
    if costs.min() >= outlook.cost(np.array([1 - known.modulus]), np.array([hoped.phase_error]))[0]:
        return None
    index, (combs, others) = int(usable[costs.argmin()]), kinds
    return combs.round(index, share) if index < len(combs) else others.round(index - len(combs), share)
