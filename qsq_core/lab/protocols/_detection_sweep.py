"""The protocol that sweeps the detection window, for SweepDetection and for Recalibrate."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qsq_core.base import InputError, require_count, require_positive
from qsq_core.data.analysis import (
    SWEEP_STAGE,
    WindowCertificates,
    analyze_sweep_blocks,
    certification_stages,
    is_suspect,
    sweep_advice,
)
from qsq_core.lab.acquisition import MAX_RUN_SHOTS, Protocol, Request
from qsq_core.lab.apparatus import LIMITS, Settings
from qsq_core.lab.calibration import CalibrationChanged, Store, tuned_values
from qsq_core.lab.experiment import QsqExperiment
from qsq_core.lab.protocols._certification import GateCertification
from qsq_core.lab.protocols._ion_check import in_state, skipped_in_readout
from qsq_core.theory.bounds import SHORT_LENGTHS
from qsq_core.theory.counts import Budget, Claim, Options, Round
from qsq_core.theory.methods import method_named
from qsq_core.theory.planning import Steps
from qsq_core.theory.readout import (
    LIFETIME,
    MAX_WINDOWS,
    MIN_SHOTS_PER_STATE,
    SweepResult,
    require_rule,
)


@dataclass(frozen=True, kw_only=True)
class DetectionSweep:
    """The protocol that finds the best detection window and threshold, as `SweepDetection` does.

    For several ions it finds one window, and a threshold for each.

    Attributes:
        windows: The detection windows to try, in seconds.
        shots: The whole budget, shared equally among the windows and the dark and the bright state.
        rule: "best" takes the threshold with the least summed error. "paper" takes the first count above the
            geometric mean of the dark and the bright count.
        lifetime: Of the dark state, in seconds. The fit holds this value unless the data fix or reject it.
        certification: If given, the gate is then certified at each window, on fresh shots.
        write_calibration: Whether a good recommendation becomes the lab's window and threshold.

    Example:
        >>> from qsq_core.lab import DetectionSweep, QsqExperiment
        >>> class FindWindow(QsqExperiment):
        ...     def protocol(self, settings):
        ...         sweep = DetectionSweep(windows=[0.5e-3, 1e-3], shots=400)
        ...         best = yield from sweep.measure(self, settings)
        ...         self.set_dataset("window", best.detection_window)
    """

    # The best window is near 16 bright photons, so these serve bright rates from about 4 to 400 kHz.
    windows: Sequence[float] = (0.03e-3, 0.06e-3, 0.12e-3, 0.25e-3, 0.5e-3, 0.7e-3, 1e-3, 1.3e-3, 2e-3, 4e-3)
    shots: int = 20_000
    rule: str = "best"
    lifetime: float = LIFETIME
    certification: GateCertification | None = None
    write_calibration: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "windows", checked_windows(self.windows))
        fewest = 2 * len(self.windows) * math.ceil(MIN_SHOTS_PER_STATE / len(self.windows))
        require_count("shots", self.shots, fewest, MAX_RUN_SHOTS)
        require_rule(self.rule)
        require_positive("lifetime", self.lifetime)

    def measure(self, experiment: QsqExperiment, settings: Settings) -> Protocol[Settings]:
        """Take the sweep. Run it with `yield from`.

        Args:
            experiment: The experiment whose `protocol` is running.
            settings: What the shots use for everything but the window.

        Returns:
            `settings` with the recommended window and threshold, or unchanged if there is no recommendation.
        """
        experiment.recorder.extras["skipped"] = skipped = skipped_in_readout(experiment.harness)
        result = yield from histograms(self, experiment, settings)
        best = result.recommendation
        if self.certification and best:
            yield from _certify_each_window(self.certification, experiment, result, settings)
        # Only once the kernel has ended does the core say whether it lost an event.
        yield []
        # Last, so that a run that is cut short changes nothing.
        remarks = [*sweep_advice(result, experiment.recorder.run.settings), *skipped]
        if self.write_calibration:
            remarks.append(_write_calibration(experiment, result, settings))
        experiment.dashboard.show_verdict("done" if best else "failed", str(result), remarks)
        return replace(settings, **_recommended(result))


def histograms(sweep: DetectionSweep, experiment: QsqExperiment, settings: Settings) -> Protocol[SweepResult]:
    """The shots go out as one request, so the acquisition loop shuffles windows and states together."""
    harness = experiment.harness
    windows = sweep.windows if harness.offers("set_detection_window") else [settings.detection_window]
    each = sweep.shots // (2 * len(windows))
    experiment.dashboard.expect(SWEEP_STAGE, 2 * len(windows) * each)
    ask = partial(Request, all_ions=True)
    readouts = [replace(settings, detection_window=window, ion_thresholds=()) for window in windows]
    blocks = yield [
        in_state(harness, SWEEP_STAGE, each, readout, bright, ask)
        for readout in readouts
        for bright in (False, True)
    ]
    result = analyze_sweep_blocks(blocks, harness.ion, lifetime=sweep.lifetime, rule=sweep.rule)
    experiment.dashboard.show_sweep(result)
    return result


def _recommended(result: SweepResult) -> dict[str, Any]:
    """Return the settings that the sweep would change, by name."""
    if (best := result.recommendation) is None:
        return {}
    thresholds = tuple(setting.threshold for setting in result.ion_settings)
    return {"detection_window": best.window, "threshold": best.threshold, "ion_thresholds": thresholds}


def windows_around(window: float) -> list[float]:
    """A short sweep for retuning, from a quarter to four times the present window."""
    low, high, _ = LIMITS["detection_window"]
    return checked_windows(min(max(window * factor, low), high) for factor in (0.25, 0.5, 1, 2, 4))


def checked_windows(windows: Iterable[float]) -> list[float]:
    """The distinct windows in order, to the nanosecond."""
    distinct = sorted({round(require_positive("each window τ", window), 9) for window in windows})
    if not 1 <= len(distinct) <= MAX_WINDOWS:
        raise InputError(f"a sweep takes 1 to {MAX_WINDOWS} different windows, not {len(distinct)}")
    limits = LIMITS["detection_window"]
    for window in distinct[0], distinct[-1]:
        if not limits.low <= window <= limits.high:
            raise InputError(
                f"each window τ must lie between {limits.show(limits.low)} and {limits.show(limits.high)}, "
                f"not {limits.show(window)} (windows are given in seconds)"
            )
    return distinct


def _short_sequences(options: Options, budget: Budget) -> Steps:
    """A planner for the short-sequence bound alone, on which the adaptive planner spends few shots.

    Only the upper ends of ε₀ and ε₂ enter that bound, so they share δ.
    """
    shots = dict.fromkeys(SHORT_LENGTHS, budget.shots // len(SHORT_LENGTHS))
    yield Round("short", shots, (Claim(0, 0.0, 0.5), Claim(2, 0.0, 0.5)))


def _certify_each_window(
    plan: GateCertification, experiment: QsqExperiment, result: SweepResult, settings: Settings
) -> Protocol[None]:
    """Each threshold comes from the sweep's shots, and so from none of the certificate's own."""
    steady = replace(plan, method="sharp") if method_named(plan.method).draws else plan
    for row in result.errors:
        readout = replace(settings, detection_window=row.window, threshold=row.threshold, ion_thresholds=())
        short_stage, long_stage = certification_stages(row.window)
        short = yield from steady._follow(_short_sequences, experiment, readout, short_stage, headline=False)
        long = yield from plan.measure(experiment, readout, long_stage, headline=False)
        experiment.dashboard.show_window_certificates(
            WindowCertificates(row.window, row.threshold, short, long)
        )


def _write_calibration(experiment: QsqExperiment, result: SweepResult, settings: Settings) -> str:
    entry, best = None, result.recommendation
    if best is None:
        message = "The calibration was not changed."
    elif is_suspect(experiment.recorder.blocks):
        message = "The calibration was not changed, because the core logged an RTIO error."
    else:
        experiment.recorder.secure()
        try:
            entry = Store.of(experiment).commit(
                _recommended(result),
                based_on={**tuned_values(settings), "ion_thresholds": settings.ion_thresholds},
                source=type(experiment).__name__,
                time=experiment.now(),
                rid=experiment.scheduler.rid,
            )
            message = f"The recommendation was written as calibration entry {entry.number}."
        except CalibrationChanged as change:
            message = f"The calibration was not written: {change}."
    experiment.recorder.extras["calibration"] = {"written": entry is not None, "message": message}
    experiment.recorder.save()
    return message
