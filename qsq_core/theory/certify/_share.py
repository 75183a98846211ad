"""What the two drift-proof methods have in common: the trimmed share to report, and the verdict at it."""

from collections.abc import Callable, Sequence

from qsq_core.theory.bounds import InfidelityBounds
from qsq_core.theory.certify._assessment import Assessment, Caveat, RobustResult, WiderBound
from qsq_core.theory.certify._explain import missed_target
from qsq_core.theory.certify._wording import best_text, percent_down
from qsq_core.theory.counts import TRIMMED_SHARES, Options, Shots

# A bound on the fidelity, and what goes with it.
TrimmedBound = tuple[float, RobustResult]

# More shots are set aside only if that tightens the bound by more than this factor. The second holds where
# the user has said how many may be.
_WORTH_A_LARGER_SHARE, _WORTH_AN_ALLOWED_SHARE = 1.25, 1.01
# A bound that is this many times looser than at a larger share has collapsed. It is still true, but it
# reflects the readout or a few failed shots, and a reader would take it for the gate's fidelity.
_COLLAPSED = 5


def trimmed_result(
    bounds: InfidelityBounds,
    shots: int,
    share_limit: float | None = None,
    offered: Sequence[float] = TRIMMED_SHARES,
    worth_a_larger_share: float = _WORTH_A_LARGER_SHARE,
) -> TrimmedBound:
    """Give the bound at the least `offered` share that is about as good as the best one allowed."""
    shares = [share for share in offered if share <= (share_limit or 1)]
    trimmed = bounds.trimmed(shares)
    good_enough = trimmed[-1] * (_WORTH_AN_ALLOWED_SHARE if share_limit else worth_a_larger_share)
    infidelity, share = next(pair for pair in zip(trimmed, shares, strict=True) if pair[0] <= good_enough)
    return 1 - infidelity, RobustResult(share, shots, 1 - bounds.mean, 1 - min(bounds.if_steady, infidelity))


def within_share(
    result: Callable[[float | None], TrimmedBound | None], limit: float | None, target: float | None
) -> tuple[TrimmedBound | None, WiderBound | None]:
    """Give the bound that sets aside at most `limit`, and one at a larger share if the limit costs much.

    One count proves the bounds at all shares together, so quoting a second costs no confidence.
    """
    found, wider = result(limit), result(None)
    is_met = found and target and found[0] >= target
    if is_met or not (limit and wider and wider[1].trimmed_share > limit):
        return found, None
    is_useful = found and 1 - found[0] < _COLLAPSED * (1 - wider[0])
    return found if is_useful else None, WiderBound(wider[0], wider[1].trimmed_share)


def assess_count(
    result: Callable[[float | None], TrimmedBound | None],
    limit: float | None,
    options: Options,
    counted: Sequence[Shots],
    played: Sequence[Shots],
) -> tuple[Assessment, list[Caveat]]:
    """Return the verdict and its caveats. `played` holds every block, and `counted` those in the bound."""
    trimmed, wider = within_share(result, limit, options.target_fidelity)
    bound, robust = trimmed or (None, None)
    caveats = _share_too_small(wider, limit) + missed_target(bound, options, robust)
    if lost := sum(int(block.lost.sum()) for block in counted):
        message = f"{lost:,} of the counted shots lost the ion or were cut short. They count as wrong."
        caveats.insert(0, Caveat("lost_shots", message))
    found = Assessment(
        status="not_certified" if bound is None else "certified",
        fidelity_lower_bound=bound,
        confidence=options.confidence,
        method=options.method,
        shots=sum(int((~block.lost).sum()) for block in played),
        lost_shots=sum(int(block.lost.sum()) for block in played),
        robust=robust,
        wider_bound=wider,
    )
    return found, caveats


def _share_too_small(wider: WiderBound | None, limit: float | None) -> list[Caveat]:
    if not (wider and limit):
        return []
    message = (
        f"The bound must cover {100 * (1 - limit):.0f} % of the shots, and the wrong outcomes are too many "
        f"for that. Over the {best_text(wider.trimmed_share)} of shots, the fidelity is "
        f"≥ {percent_down(wider.fidelity_lower_bound)}. If the cause is a readout or a gate error that you "
        f"accept, set trimmed_share={wider.trimmed_share}."
    )
    return [Caveat("share_too_small", message)]
