"""Shots with a dark and a bright ion, on any apparatus, and the check that they differ as they should."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qsq_core.data.record import PhotonCounts
from qsq_core.lab.acquisition import Protocol, Request
from qsq_core.lab.apparatus import Harness, Settings
from qsq_core.theory.tuning import TuningFailed

CHECK_SHOTS = 100


class IonCounts(NamedTuple):
    """Each shot's count with the ion dark, bright, and after no, one and two gates."""

    dark: PhotonCounts
    bright: PhotonCounts
    trains: list[PhotonCounts]


def in_state(
    harness: Harness,
    stage: str,
    shots: int,
    settings: Settings,
    bright: bool,
    ask: Callable[..., Request] = Request,
) -> Request:
    """Ask for bright or dark shots. If no hook prepares them, |0⟩ is one and two gates give the other."""
    if harness.offers(_preparation(bright)):
        return ask(stage, 0, shots, settings, shelve=not bright, dark=not bright)
    return ask(stage, 0 if bright != bool(harness.apparatus.bright_outcome) else 2, shots, settings)


def skipped_in_readout(harness: Harness) -> list[str]:
    """A sentence for each hook that a measurement of the readout has to do without."""
    state = "bright" if harness.apparatus.bright_outcome else "dark"
    lacking = {
        "presence": "Skipped the presence check, so a lost ion reads as dark",
        "set_detection_window": "Skipped the sweep of the window, which is taken to be qsq.detection_window",
        f"initialise_{state}": f"Skipped the {state} preparation, and used two gates, whose error counts as "
        "the readout's",
    }
    return [skipped(harness, step, hook) for hook, step in lacking.items() if hook in harness.missing_hooks()]


def skipped(harness: Harness, step: str, *hooks: str) -> str:
    return f"{step}: it needs {' and '.join(f'{harness.name}.{hook}' for hook in hooks)}."


def check_ion(harness: Harness, settings: Settings) -> Protocol[IonCounts]:
    """See that the ion is bright, can be dark, and flips. No verdict uses the threshold: it may be wrong."""
    if "presence_window" in harness.settings_used():
        settings = replace(
            settings, detection_window=max(settings.detection_window, settings.presence_window)
        )
    one_is_bright = bool(harness.apparatus.bright_outcome)
    prepared = harness.offers(_preparation(one_is_bright))
    requests = [in_state(harness, "check", CHECK_SHOTS, settings, one_is_bright)] if prepared else []
    requests += [Request("check", n, CHECK_SHOTS, settings) for n in range(3)]
    blocks = yield requests
    counts = [
        np.concatenate(
            [b.kept_photons for b in blocks if (b.circuit, b.preparation) == (r.circuit, r.preparation)]
        )
        for r in requests
    ]
    zero, *driven = trains = counts[-3:]
    moved = max(driven, key=lambda photons: abs(photons.mean() - zero.mean()))
    other = counts[0] if prepared else moved
    dark, bright = (zero, other) if one_is_bright else (other, zero)
    figures = f"{dark.mean():.1f} photons against {bright.mean():.1f}"

    if is_brighter(*((zero, moved) if one_is_bright else (moved, zero))):
        raise TuningFailed(
            f"The readout is inverted: the ion gives {zero.mean():.1f} photons with no gate, and "
            f"{moved.mean():.1f} once it is flipped. {harness.cause('inverted')}"
        )
    if not is_brighter(bright, dark):
        raise TuningFailed(_no_contrast(harness, settings, bright.mean(), figures, prepared))
    flipped = max((photons.mean() - zero.mean()) / (other.mean() - zero.mean()) for photons in driven)
    if flipped < 0.25:
        raise TuningFailed(
            f"The gates flip the qubit in only {max(flipped, 0) * 100:.0f} % of shots. "
            + harness.cause("no_flip")
        )
    return IonCounts(dark, bright, trains)


def _preparation(bright: bool) -> str:
    return "initialise_bright" if bright else "initialise_dark"


def is_brighter(first: NDArray[Any], second: NDArray[Any]) -> bool:
    contrast, spread = first.mean() - second.mean(), math.sqrt(first.var() + second.var())
    # A camera's counts have an offset, so there the spread is the measure and not the mean.
    return contrast > max(min(0.3 * first.mean(), 2 * spread), 5 * spread / math.sqrt(CHECK_SHOTS))


def _no_contrast(harness: Harness, settings: Settings, mean: float, figures: str, prepared: bool) -> str:
    """All shots look alike. Only the threshold can suggest which of the two states they show."""
    is_bright, cause = mean >= settings.threshold_of(harness.ion), harness.cause
    # Without a preparation of its own, the other state is reached only by the gates.
    if not prepared and is_bright != bool(harness.apparatus.bright_outcome):
        seen = is_bright or harness.offers("presence")
        return f"The gates do not flip the qubit ({figures}). {cause('no_flip')}" + (
            "" if seen else f" Or the ion is never bright. {cause('not_bright')}"
        )
    if is_bright:
        return f"The ion is never dark ({figures}). {cause('not_dark')}"
    return f"The ion is never bright ({figures}). {cause('not_bright')}"
