"""The check that each detector sees one ion, and that each addressing beam drives the ion of its detector."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.data.record import Block
from qsq_core.lab.acquisition import Protocol, Request, RollCall
from qsq_core.lab.apparatus import Harness, LabFault, Settings
from qsq_core.lab.protocols._ion_check import CHECK_SHOTS, in_state, is_brighter

ONE_ION_EACH = "Each detector must see one ion only: several ions on one PMT void every certificate."
# With more wrong outcomes than this a certificate is hopeless. Below it, tuning is the cure.
MOST_WRONG = 0.25
# Enough to tell a correlation of one half from none, by seven standard errors.
_COIN_SHOTS = 200
# Two ions of a dozen photons each then show by about ten standard errors.
_SETTLING_SHOTS = 500
_AIMED_SHOTS = 30


def check_ions(harness: Harness, settings: Settings) -> Protocol[str]:
    """Raise `LabFault` for a fault of some ions, and else say what was seen.

    A fault of all the ions is left to the check of one ion, which can tell its cause.
    """
    ask = partial(RollCall, all_ions=True)
    states = [in_state(harness, "check", CHECK_SHOTS, settings, bright, ask) for bright in (False, True)]
    trains = [ask("check", n, _COIN_SHOTS if n == 1 else CHECK_SHOTS, settings) for n in range(3)]
    blocks = yield list(dict.fromkeys([*states, *trains]))
    dark, bright, zero, one, two = (_counts(blocks, request, harness.ions) for request in [*states, *trains])
    ions = range(harness.ions)
    blind = [ion for ion in ions if not is_brighter(bright[ion], dark[ion])]
    if len(blind) == harness.ions:
        return ""
    if blind:
        raise LabFault(
            f"The detector of {_named(blind)} does not tell bright from dark ({bright[blind[0]].mean():.1f} "
            f"photons against {dark[blind[0]].mean():.1f}), though the others do. Check that it is connected "
            "and aligned, and that the ion is there"
            + (", and is driven." if any(request.length for request in states) else ".")
        )
    _require_own_ions(one)
    unflipped, flipped = (dark, bright) if harness.apparatus.bright_outcome else (bright, dark)
    start, contrast = zero.mean(axis=1), flipped.mean(axis=1) - unflipped.mean(axis=1)
    undriven = [ion for ion in ions if (two[ion].mean() - start[ion]) / contrast[ion] < 0.5]
    if len(undriven) == harness.ions:
        return ""
    if undriven:
        raise LabFault(
            f"Two gates flip {_named(undriven)} in less than half of the shots, though they flip the others. "
            f"Check the {'switch and the aim of each beam' if harness.addressed else 'pointing of the beam'}."
        )
    yield from require_lone_ions([zero, one, two], ask, settings)
    for ion in ions:
        threshold = settings.threshold_of(ion)
        if max(np.mean(dark[ion] >= threshold), np.mean(bright[ion] < threshold)) > MOST_WRONG:
            raise LabFault(
                f"The threshold {threshold} does not tell dark from bright for ion {ion} "
                f"({dark[ion].mean():.1f} photons against {bright[ion].mean():.1f}). Run SweepDetection with "
                "write_calibration, which finds a threshold for each ion."
            )
    if harness.addressed:
        aimed = [ask("check", 2, _AIMED_SHOTS, settings, round=1 + ion, aimed_at=ion) for ion in ions]
        blocks = yield aimed
        for ion, request in enumerate(aimed):
            flips = (_counts(blocks, request, harness.ions).mean(axis=1) - start) / contrast
            _require_aim(ion, np.flatnonzero(flips > 0.5).tolist())
    beams = ", and each beam flips that ion alone" if harness.addressed else ", and the gate flips them all"
    return f"Each of the {harness.ions} detectors sees an ion of its own{beams}."


def require_lone_ions(
    trains: Sequence[NDArray[Any]], ask: Callable[..., Request], settings: Settings
) -> Protocol[None]:
    """Refuse a detector that sees several ions. A doubt is settled on fresh shots, which `ask` requests.

    `trains` are the counts after 0, 1 and 2 gates, with a row for each detector.
    """
    if not any(_sees_several(*counts, sigmas=2) for counts in zip(*trains, strict=True)):
        return
    requests = [ask("check", gates, _SETTLING_SHOTS, settings) for gates in range(3)]
    blocks = yield requests
    trains = [_counts(blocks, request, len(trains[0])) for request in requests]
    for ion, counts in enumerate(zip(*trains, strict=True)):
        if _sees_several(*counts, sigmas=5):
            raise LabFault(
                f"The detector{f' of ion {ion}' * (len(trains[0]) > 1)} seems to see several ions: after one "
                f"gate its counts lie between dark and bright, where one ion gives either. {ONE_ION_EACH} "
                "Keep one ion, or count each by itself."
            )


def _sees_several(zero: NDArray[Any], one: NDArray[Any], two: NDArray[Any], *, sigmas: float) -> bool:
    """Tell whether counts after 0, 1 and 2 gates are no mixtures of the same two kinds of shot.

    For one ion they are, however poor its gate and readout. The mean of any function of the count then lies
    on a straight line against the mean count.
    """
    low, high = zero.mean(), two.mean()
    share = (one.mean() - low) / (high - low) if is_brighter(zero, two) or is_brighter(two, zero) else 0.0
    if not 0.25 < share < 0.75:
        return False
    # This function is largest halfway between dark and bright.
    middling = [(counts - low) * (high - counts) for counts in (zero, one, two)]
    weights = np.array([share - 1, 1, -share])
    excess = weights @ [values.mean() for values in middling]
    error = math.sqrt(weights**2 @ [values.var() / len(values) for values in middling])
    # With n ions the excess is 1 − 1/n of the most that it can be.
    return bool(excess > max(0.3 * share * (1 - share) * (high - low) ** 2, sigmas * error))


def _require_own_ions(coins: NDArray[np.float64]) -> None:
    """Refuse detectors that agree after one gate, which makes each ion a coin of its own."""
    spread = coins - coins.mean(axis=1, keepdims=True)
    spread /= np.maximum(np.linalg.norm(spread, axis=1, keepdims=True), 1e-9)
    for first, second in np.argwhere(np.triu(spread @ spread.T, 1) > 0.5):
        raise LabFault(
            f"The detectors of ions {first} and {second} see the same ion: their counts rise and fall "
            "together after one gate. Check their channels or regions, and the imaging."
        )


def _require_aim(ion: int, flipped: list[int]) -> None:
    if flipped == [ion]:
        return
    seen = f"The gate that is aimed at ion {ion} flips {_named(flipped) if flipped else 'no ion'}."
    if ion in flipped:
        raise LabFault(f"{seen} Check select and the focus.")
    raise LabFault(f"{seen} Beams or detectors are crossed: both must count the ions in the same order.")


def _counts(blocks: Iterable[Block], request: Request, ions: int) -> NDArray[np.float64]:
    """Return the counts that `request` asked for, with a row for each ion."""
    kind = request.circuit, request.preparation, request.round
    own = [block.kept_photons for block in blocks if (block.circuit, block.preparation, block.round) == kind]
    return np.array([np.concatenate(own[ion::ions]) for ion in range(ions)], float)


def _named(ions: Sequence[int]) -> str:
    *others, last = ions
    return f"ions {', '.join(map(str, others))} and {last}" if others else f"ion {last}"
