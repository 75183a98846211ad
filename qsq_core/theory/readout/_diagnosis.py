"""Why a sweep cannot be trusted to set the readout, with the likely cause in the lab."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtr, gammainc

from qsq_core.base import require_count, require_positive
from qsq_core.theory.readout._model_fit import ReadoutFit, WindowCounts
from qsq_core.theory.readout._photon_model import ReadoutModel

MIN_SHOTS_PER_STATE = 200
_DIMMEST_ION = 1e3  # Hz
MAX_OVERLAP = 0.10
# An ion that is pumped dark within this many detected photons is misread in several per cent of shots.
_FEWEST_PHOTONS = 30
_MAX_STATE_ERROR = 0.25
_MAX_FALSE_LOSS = 0.01
# A lost ion is noticed a few shots late if the background passes the check, so this may be far from zero.
_MAX_MISSED_LOSS = 0.1
_FALSE_ALARM = 1e-3
_CERTAIN = 1e-7
# Enough shots reject any model. This much excess χ² per shot, a variance that is 10 % off, is tolerated.
_HARMLESS_MISFIT = 0.005

_SHELVING_CAUSES = "Check the 729 nm frequency and pulse, optical pumping, and 854 nm light leaking in."
_ION_CAUSES = "Load an ion, and check the 397 and 866 nm light and the PMT."
_OVERLAP_CAUSES = "Sweep longer windows, or raise the fluorescence and cut stray light."


class Problem(NamedTuple):
    code: Literal[
        "no_ion", "no_shelving", "no_bright_state", "overlap", "saturated", "poor_fit", "too_few_shots"
    ]
    message: str


def diagnose_counts(sweep: Sequence[WindowCounts], lost: int) -> Problem | None:
    """What is plain without a fit. If this finds nothing, the unshelved ion is the brighter one."""
    dark, bright = sum(len(c.dark) for c in sweep), sum(len(c.bright) for c in sweep)
    if min(dark, bright) < MIN_SHOTS_PER_STATE:
        if lost > dark + bright:
            return Problem("no_ion", f"No ion: most shots failed the presence check. {_ION_CAUSES}")
        return Problem(
            "too_few_shots",
            f"Too few shots: {dark:,} shelved and {bright:,} bright, where a fit needs "
            f"{MIN_SHOTS_PER_STATE} of each.",
        )
    for window, *states in sweep:
        if any(map(_is_saturated, states)):
            return Problem(
                "saturated",
                f"The counter is saturated or stuck: counts at {window * 1e3:g} ms spread less than photon "
                f"statistics allow, and end at {max(map(np.max, states)):,}. Check the PMT and its "
                "discriminator, or lower the count rate.",
            )
    return None if _contrast(sweep) > 5 else _without_contrast(sweep)


def diagnose_fit(sweep: Sequence[WindowCounts], fit: ReadoutFit) -> Problem | None:
    model = fit.model
    ideal = model.perfectly_prepared()
    overlap = float(ideal.summed_error(*ideal.best_setting(sweep[0].window, sweep[-1].window)))
    if overlap > MAX_OVERLAP:
        if model.dark_pumping_rate * _FEWEST_PHOTONS > model.bright_rate:
            return Problem(
                "overlap",
                f"The histograms overlap: the bright ion is pumped dark after about "
                f"{model.bright_rate / model.dark_pumping_rate:.2g} photons. Check the polarisation and the "
                "repumpers, and lower the detection light's intensity.",
            )
        if sweep[-1].window > model.lifetime and not model.dark_pumping_rate:
            return Problem(
                "no_shelving",
                f"The shelved ion turns bright after about {model.lifetime * 1e3:.2g} ms. {_SHELVING_CAUSES}",
            )
        return Problem(
            "overlap",
            f"The histograms overlap: with {model.bright_rate / 1e3:.3g} kHz bright and "
            f"{model.background_rate / 1e3:.3g} kHz dark, the summed error is {overlap * 100:.0f} % at best. "
            + _OVERLAP_CAUSES,
        )
    if model.shelving_error > _MAX_STATE_ERROR:
        share = f"{model.shelving_error * 100:.0f} %"
        return Problem(
            "no_shelving", f"Shelving fails: {share} of shelved shots are bright. {_SHELVING_CAUSES}"
        )
    if model.preparation_error > _MAX_STATE_ERROR:
        return Problem(
            "no_bright_state",
            f"{model.preparation_error * 100:.0f} % of unshelved shots are dark. Check the 854 and 866 nm "
            "repumpers, and 729 nm light leaking in.",
        )
    if misfit := _misfit(sweep, fit):
        return Problem(
            "poor_fit",
            f"The Poisson model does not fit: {misfit}. The count rate may be fluctuating: check the laser "
            "locks, stray light and the ion's temperature.",
        )
    return None


def errors_are_consistent(sweep: Sequence[WindowCounts], thresholds: Sequence[int]) -> bool:
    """Whether the counted errors can be trusted with no model. Each window's shots must be in time order.

    Early and late shots must be misread alike, and a longer window must not reach a threshold less often.
    """
    pairs = []
    for (_, *states), longer, threshold in zip(sweep, [*sweep[1:], None], thresholds, strict=True):
        for state, photons in enumerate(states):
            early, late = np.array_split(photons >= threshold, 2)
            pairs += [(early, late), (late, early)]
            if longer:
                pairs.append((photons >= threshold, (longer.dark, longer.bright)[state] >= threshold))
    return all(_chance_of_excess(*pair) > _FALSE_ALARM / len(pairs) for pair in pairs)


def _chance_of_excess(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> float:
    """Fisher's exact test: the chance that `first` has at least so many hits, if both have one rate."""
    from scipy.stats import hypergeom

    hits = first.sum() + second.sum()
    return float(hypergeom.sf(first.sum() - 1, len(first) + len(second), hits, len(first)))


def diagnose_presence_check(model: ReadoutModel, window: object, threshold: object) -> str | None:
    """Whether the ion-presence check, which has a window and a threshold of its own, suits these rates."""
    seconds = require_positive("presence_window", window)
    photons = require_count("presence_threshold", threshold, 1)
    ion, background = model.bright_rate * seconds, model.background_rate * seconds
    counts = f"It counts about {ion:.3g} photons with an ion and {background:.2g} without"
    if (false_loss := 1 - gammainc(photons, ion)) > _MAX_FALSE_LOSS:
        return (
            f"The presence check throws away {false_loss * 100:.2g} % of good shots. {counts}: "
            "lengthen qsq.presence_window, or lower qsq.presence_threshold."
        )
    if (missed_loss := gammainc(photons, background)) > _MAX_MISSED_LOSS:
        return (
            f"With no ion, the presence check still passes {missed_loss * 100:.0f} % of shots. {counts}: "
            "raise qsq.presence_threshold."
        )
    return None


def _is_saturated(photons: NDArray[np.integer]) -> bool:
    """Poisson counts of any mixture of means have at least the tail and the variance of their mean."""
    shots, mean = len(photons), float(np.mean(photons))
    if shots < 2 or mean == 0:
        return False
    missing_above_top = shots * gammainc(float(photons.max()) + 1, mean)
    fano = float(np.var(photons, ddof=1)) / mean
    narrow = mean > 1 and fano < 0.8 and chdtr(shots - 1, (shots - 1) * fano) < _CERTAIN
    return bool(narrow or math.exp(-missing_above_top) < _CERTAIN)


def _contrast(sweep: Sequence[WindowCounts]) -> float:
    """By how many standard errors the unshelved ion is brighter than the shelved one."""
    difference = variance = 0.0
    for _, dark, bright in sweep:
        weight = min(len(dark), len(bright))
        difference += weight * (bright.mean() - dark.mean())
        variance += weight**2 * sum(max(part.var(), part.mean()) / len(part) for part in (dark, bright))
    return difference / math.sqrt(variance + 1)


def _without_contrast(sweep: Sequence[WindowCounts]) -> Problem:
    exposure = sum(len(counts.bright) * counts.window for counts in sweep)
    photons = sum(float(counts.bright.sum()) for counts in sweep)
    rate = photons / exposure
    if photons + 5 < _DIMMEST_ION * exposure:
        return Problem(
            "no_ion", f"No ion fluoresces: unshelved shots count only {rate:.0f} Hz. {_ION_CAUSES}"
        )
    if rate * sweep[-1].window < 1:
        return Problem(
            "overlap", f"The histograms overlap: no window collects even one photon a shot. {_OVERLAP_CAUSES}"
        )
    return Problem(
        "no_shelving",
        f"No shelving: shelved shots are as bright as unshelved ones ({rate / 1e3:.3g} kHz). "
        f"{_SHELVING_CAUSES} Stray light with no ion looks the same.",
    )


def _misfit(sweep: Sequence[WindowCounts], fit: ReadoutFit) -> str | None:
    shots = sum(len(counts.dark) + len(counts.bright) for counts in sweep)
    if fit.p_value < _FALSE_ALARM and fit.chi_square - fit.dof > _HARMLESS_MISFIT * shots:
        return f"χ² = {fit.chi_square:.0f} on {fit.dof} degrees of freedom"
    # χ² hardly sees the few shots that cross the threshold, and they are the ones that matter.
    for window, dark, bright in sweep:
        threshold = fit.model.threshold(window)
        seen = np.count_nonzero(dark >= threshold), np.count_nonzero(bright < threshold)
        for photons, wrong, error in zip(
            (dark, bright), seen, fit.model.errors(window, threshold), strict=True
        ):
            expected = len(photons) * float(error)
            surprising = bdtrc(wrong - 1, len(photons), error) < _FALSE_ALARM / (2 * len(sweep))
            if surprising and wrong > 1.5 * expected + 3:
                return f"{wrong} shots at {window * 1e3:g} ms are misread, where it expects {expected:.1f}"
    return None
