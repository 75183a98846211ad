"""The analysis of a detection sweep: errors against the window, and the setting to use."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from qsq_core.base import require_count, require_positive
from qsq_core.theory.counts import clopper_pearson
from qsq_core.theory.readout._diagnosis import (
    MAX_OVERLAP,
    Problem,
    diagnose_counts,
    diagnose_fit,
    errors_are_consistent,
)
from qsq_core.theory.readout._histogram import PhotonTally
from qsq_core.theory.readout._model_fit import ReadoutFit, WindowCounts, fit_readout
from qsq_core.theory.readout._photon_model import LIFETIME, Floats, ReadoutModel, require_rule

PARAMETERS = tuple(parameter.name for parameter in fields(ReadoutModel))
MAX_WINDOWS = 200
INTERVAL_LEVEL = 0.95
_INTERVAL_WIDTH = 1.96  # standard errors


class CountedError(NamedTuple):
    """A probability with its 95 % interval: Clopper–Pearson if counted, from the fit if modelled."""

    value: float
    low: float
    high: float


class WindowErrors(NamedTuple):
    """The errors at one swept window. The paper's formula has its own threshold, √(s̄n̄), built in."""

    window: float
    threshold: int
    measured_dark: CountedError
    measured_bright: CountedError
    model_dark: CountedError
    model_bright: CountedError
    paper_dark: CountedError
    paper_bright: CountedError
    paper_mixed: CountedError


class Recommendation(NamedTuple):
    """`at_edge` means that the window is an end of the sweep, so that a better one may lie beyond."""

    window: float
    threshold: int
    dark_error: CountedError
    bright_error: CountedError
    summed_error: float
    at_edge: bool


@dataclass(frozen=True, eq=False)
class SweepResult:
    """Has either a recommendation or a problem. Some problems leave no fit, and then no errors.

    `misfit` says why the model was not trusted, if the recommendation rests on the counted errors alone.
    With several ions it is the sweep of one `ion`, and `ions` has those of all. They then share one window,
    and a problem of any is the problem of this one.
    """

    counts: Sequence[WindowCounts]
    lost: int
    rule: str
    threshold: int | None
    problem: Problem | None
    fit: ReadoutFit | None = None
    errors: tuple[WindowErrors, ...] = ()
    recommendation: Recommendation | None = None
    misfit: str | None = None
    ion: int | None = None
    ions: "tuple[SweepResult, ...]" = ()

    @property
    def ion_settings(self) -> list[Recommendation]:
        """The recommendation for each of several ions, if there is one."""
        return [each.recommendation for each in self.ions if each.recommendation and self.recommendation]

    @property
    def shots(self) -> int:
        return sum(len(counts.dark) + len(counts.bright) for counts in self.counts)

    def __str__(self) -> str:
        if self.recommendation is None:
            return f"No readout setting recommended. {self.problem.message if self.problem else ''}"
        window, threshold, _, _, summed_error, _ = self.recommendation
        if settings := self.ion_settings:
            errors = [setting.summed_error for setting in settings]
            return (
                f"Recommended readout for {len(settings)} ions: window {window * 1e3:g} ms, bright from "
                f"{', '.join(str(setting.threshold) for setting in settings)} photons (summed error up to "
                f"about {max(errors) * 100:.2g} %, for ion {np.argmax(errors)})"
            )
        return (
            f"Recommended readout: window {window * 1e3:g} ms, bright from {threshold} "
            f"photon{'s' * (threshold != 1)} (summed error about {summed_error * 100:.2g} %)"
        )

    def summed_error(self, window: float, threshold: int) -> float:
        """Return the error of any setting, judged as the recommendation was. NaN if it cannot be."""
        if self.fit and not self.misfit:
            return float(self.fit.model.summed_error(window, threshold))
        for swept, dark, bright in self.counts:
            if math.isclose(swept, window, abs_tol=1e-9):
                return float(np.mean(dark >= threshold) + np.mean(bright < threshold))
        return math.nan

    def parameters(self) -> dict[str, dict[str, Any]]:
        """Each fitted parameter's value, and its standard error unless it was held."""
        if self.fit is None:
            return {}
        model, held = self.fit.model, self.fit.held
        errors = self.fit.standard_error(lambda model: np.array([getattr(model, key) for key in PARAMETERS]))
        return {
            name: {
                "value": getattr(model, name),
                "error": None if name in held else error,
                "held": name in held,
            }
            for name, error in zip(PARAMETERS, errors.tolist(), strict=True)
        }

    def curves(self, points: int) -> dict[str, list[float]]:
        """The model and the paper's formula across the swept range, each window at its own threshold."""
        if self.fit is None:
            return {}
        model = self.fit.model
        windows = np.geomspace(self.counts[0].window, self.counts[-1].window, points)
        dark, bright = model.errors(windows, self.threshold or model.thresholds(windows, self.rule))
        curves = {"window": windows, "dark": dark, "bright": bright, "paper": model.paper_errors(windows)[0]}
        curves["mixed"] = model.paper_mixed_error(windows)
        return {name: [float(f"{value:.4g}") for value in curve] for name, curve in curves.items()}

    def to_dict(self) -> dict[str, Any]:
        fit = self.fit and {
            **self.parameters(),
            "chi_square": self.fit.chi_square,
            "dof": self.fit.dof,
            "p_value": self.fit.p_value,
        }
        return {
            "rule": self.rule,
            "shots": self.shots,
            "lost_shots": self.lost,
            "problem": _plain(self.problem),
            "recommendation": _plain(self.recommendation),
            "misfit": self.misfit,
            "ion": self.ion,
            "ions": [_plain(setting) for setting in self.ion_settings] or None,
            "fit": fit,
            "errors": [_plain(row) for row in self.errors],
        }


def analyze_sweep(
    counts: Sequence[WindowCounts],
    *,
    lost: int = 0,
    lifetime: float = LIFETIME,
    rule: str = "best",
    threshold: int | None = None,
) -> SweepResult:
    """Fit, diagnose, and recommend the setting with the least summed error inside the swept range.

    `threshold` replaces the rule's in the errors of each window. The recommendation keeps to the rule.
    """
    rule, lifetime = require_rule(rule), require_positive("lifetime", lifetime)
    if threshold is not None:
        threshold = require_count("threshold", threshold, 1)
    require_count("the number of windows", len(counts), 0, MAX_WINDOWS)
    counts = sorted(counts, key=lambda item: require_positive("window", item.window))
    if problem := diagnose_counts(counts, lost):
        return SweepResult(counts, lost, rule, threshold, problem)
    fit = fit_readout(counts, lifetime)
    thresholds = [fit.model.threshold(item.window, rule) for item in counts]
    problem, recommendation, misfit = diagnose_fit(counts, fit), None, None
    if problem is None:
        best = fit.model.best_setting(counts[0].window, counts[-1].window, rule)
        recommendation = _recommend(counts, *best, *_modelled(fit, lambda model: model.errors(*best)))
    elif problem.code == "poor_fit":
        if rule == "best":
            thresholds = [PhotonTally(c.dark).separating_threshold(PhotonTally(c.bright)) for c in counts]
        if recommendation := _least_counted(counts, thresholds):
            misfit, problem = problem.message, None
    errors = tuple(
        _window_errors(fit, item, threshold or own) for item, own in zip(counts, thresholds, strict=True)
    )
    return SweepResult(counts, lost, rule, threshold, problem, fit, errors, recommendation, misfit)


def share_window(sweeps: Sequence[SweepResult], ion: int) -> SweepResult:
    """Give each ion its best threshold at the window that is best on average. Return the sweep of `ion`."""
    sweeps = [replace(sweep, ion=index) for index, sweep in enumerate(sweeps)]
    if failed := [(sweep.ion, sweep.problem) for sweep in sweeps if sweep.problem]:
        names = f"Ion{'s' * (len(failed) > 1)} {', '.join(str(index) for index, _ in failed)}"
        problem = failed[0][1]._replace(message=f"{names}: {failed[0][1].message}")
        return replace(sweeps[ion], problem=problem, recommendation=None, ions=tuple(sweeps))
    windows = {counts.window for counts in sweeps[ion].counts}
    # Counted errors are known at the swept windows only.
    if not any(sweep.misfit for sweep in sweeps):
        windows |= {sweep.recommendation.window for sweep in sweeps if sweep.recommendation}
    best = min(
        sorted(windows),
        key=lambda window: sum(sweep.summed_error(window, _threshold_at(sweep, window)) for sweep in sweeps),
    )
    sweeps = [replace(sweep, recommendation=_recommend_at(sweep, best)) for sweep in sweeps]
    return replace(sweeps[ion], ions=tuple(sweeps))


def _threshold_at(sweep: SweepResult, window: float) -> int:
    assert sweep.fit is not None
    if not sweep.misfit or sweep.rule != "best":
        return sweep.fit.model.threshold(window, sweep.rule)
    _, dark, bright = next(counts for counts in sweep.counts if counts.window == window)
    return PhotonTally(dark).separating_threshold(PhotonTally(bright))


def _recommend_at(sweep: SweepResult, window: float) -> Recommendation:
    assert sweep.fit is not None
    threshold = _threshold_at(sweep, window)
    if sweep.misfit:
        dark, bright = _measured(next(item for item in sweep.counts if item.window == window), threshold)
    else:
        dark, bright = _modelled(sweep.fit, lambda model: model.errors(window, threshold))
    return _recommend(sweep.counts, window, threshold, dark, bright)


def _least_counted(counts: Sequence[WindowCounts], thresholds: Sequence[int]) -> Recommendation | None:
    """Recommend the swept window that misread fewest shots, if such counting can be trusted."""
    settings = [
        _recommend(counts, item.window, threshold, *_measured(item, threshold))
        for item, threshold in zip(counts, thresholds, strict=True)
    ]
    best = min(settings, key=lambda setting: setting.summed_error)
    return best if best.summed_error <= MAX_OVERLAP and errors_are_consistent(counts, thresholds) else None


def _recommend(
    counts: Sequence[WindowCounts], window: float, threshold: int, dark: CountedError, bright: CountedError
) -> Recommendation:
    at_edge = window in (counts[0].window, counts[-1].window)
    return Recommendation(window, threshold, dark, bright, dark.value + bright.value, at_edge)


def _measured(counts: WindowCounts, threshold: int) -> tuple[CountedError, CountedError]:
    _, dark, bright = counts
    wrong_dark, wrong_bright = int(np.sum(dark >= threshold)), int(np.sum(bright < threshold))
    return counted(wrong_dark, len(dark)), counted(wrong_bright, len(bright))


def _window_errors(fit: ReadoutFit, counts: WindowCounts, threshold: int) -> WindowErrors:
    window = counts.window
    return WindowErrors(
        window,
        threshold,
        *_measured(counts, threshold),
        *_modelled(
            fit,
            lambda model: (
                *model.errors(window, threshold),
                *model.paper_errors(window),
                model.paper_mixed_error(window),
            ),
        ),
    )


def counted(wrong: int, shots: int) -> CountedError:
    tail = (1 - INTERVAL_LEVEL) / 2
    low, high = clopper_pearson(wrong, shots, tail, tail)
    return CountedError(wrong / shots, float(low), float(high))


def _modelled(fit: ReadoutFit, quantities: Callable[[ReadoutModel], Sequence[Floats]]) -> list[CountedError]:
    values = np.array(quantities(fit.model))
    widths = _INTERVAL_WIDTH * fit.standard_error(lambda model: np.array(quantities(model)))
    rows = np.clip([values, values - widths, values + widths], 0, 1).T.tolist()
    return [CountedError(*row) for row in rows]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return {name: _plain(item) for name, item in value._asdict().items()}  # type: ignore[attr-defined]
    return value
