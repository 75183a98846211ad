"""The protocol that a lab runs first: does its apparatus compile, keep time, and show a qubit?"""

import json
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError
from qsq_core.data.record import Block
from qsq_core.lab.acquisition import MIN_RAMSEY_WAIT, Protocol, Request, request_for
from qsq_core.lab.apparatus import LIMITS, SETTERS, LabFault, Settings, explain_exception
from qsq_core.lab.experiment import QsqExperiment, results_logger
from qsq_core.lab.protocols._ion_check import CHECK_SHOTS, check_ion
from qsq_core.lab.protocols._ions_check import MOST_WRONG, ONE_ION_EACH, check_ions, require_lone_ions
from qsq_core.theory.circuits import RamseyPair, Train
from qsq_core.theory.readout import PhotonTally
from qsq_core.theory.tuning import TuningFailed

logger = logging.getLogger(__name__)

CHECK_KEY = "qsq.check"
# Replays every trace, and the longest twice. A slow gate gets fewer, to keep the ion cold.
_LONG_TRAIN, _LONGEST_TIME, _LONG_SHOTS = 3071, 0.05, 5
_TURNS = np.arange(8) / 8
# A fall in χ² that chance gives less than once in a million checks.
_CLEAR_GAIN = 30


class ApparatusCheck:
    """The protocol of `qsq check`: does the apparatus compile, keep time and show a qubit?

    Attributes:
        passed: A sentence for each step that went well.
        fault: What ended the check. It is empty if nothing did.

    Example:
        >>> from qsq_core.lab import ApparatusCheck, QsqExperiment
        >>> class Check(QsqExperiment):
        ...     def run(self):
        ...         self.check = ApparatusCheck()
        ...         self.check.run(self, super().run)
        ...     def protocol(self, settings):
        ...         yield from self.check.measure(self, settings)
    """

    def __init__(self) -> None:
        self.passed: list[str] = []
        self.fault = ""

    def run(self, experiment: QsqExperiment, check: Callable[[], None]) -> None:
        """Play the check, and publish its verdict. A fault is not raised: it becomes the message in `fault`.

        Args:
            experiment: The experiment that is running.
            check: What runs the protocol with `measure` in it; usually `super().run`.
        """
        try:
            check()
        except (InputError, LabFault, TuningFailed) as error:
            self.fault = str(error)
        except OSError as error:
            self.fault = f"{explain_exception(experiment.harness, error)}. Check core's host in device_db.py."
        except Exception as error:
            logger.debug("The check ended with an exception", exc_info=True)
            self.fault = explain_exception(experiment.harness, error)
        run = experiment.recorder.run
        self.fault = self.fault or run.ending_message
        if hasattr(experiment, "acquisition") and experiment.acquisition.has_compiled:
            simulated = (
                "The kernels run as Python on the simulated core. Only a real device_db.py compiles them."
            )
            self.passed.insert(0, "The kernels compile." if run.simulation is None else simulated)
        self._publish(experiment)

    def measure(self, experiment: QsqExperiment, settings: Settings) -> Protocol[None]:
        """Take the check's shots. Run it with `yield from`.

        Args:
            experiment: The experiment whose `protocol` is running.
            settings: The lab's present settings.
        """
        settings = replace(settings, reload_timeout=0)
        ion = experiment.harness.named_ion
        if ion is not None and (seen := (yield from check_ions(experiment.harness, settings))):
            self.passed.append(seen)
        yield from self._time_a_train(experiment, settings)
        counts = yield from check_ion(experiment.harness, settings)
        if ion is None:
            yield from require_lone_ions([np.array([train]) for train in counts.trains], Request, settings)
        self.passed.append(
            f"{'The ion' if ion is None else f'Ion {ion}'} is bright and can be dark: "
            f"{counts.bright.mean():.1f} photons against {counts.dark.mean():.1f}."
        )
        contrast = yield from self._flip(experiment, settings)
        if experiment.harness.offers("set_phase"):
            yield from self._turn_axis(experiment.harness.name, settings, contrast)
        yield []
        if any(block.suspect for block in experiment.recorder.blocks):
            raise LabFault(
                "The core logged a collision, a busy error or a sequence error, so "
                f"{experiment.harness.name} loses events. The core log names the channel. Look for two "
                "events on one channel within 8 ns, overlapping writes to one Urukul, or many events at once."
            )

    def _time_a_train(self, experiment: QsqExperiment, settings: Settings) -> Protocol[None]:
        """The kernel itself refuses a train that does not last its length times the period."""
        shot_time, period = experiment.costs.of(settings)
        length = min(_LONG_TRAIN, max(int(_LONGEST_TIME / period), 3))
        blocks = yield [Request("check", length, _LONG_SHOTS, settings)]
        retries = sum(block.retries for block in blocks)
        self.passed.append(
            f"A train of {length:,} gates lasts {length:,} × {period * 1e6:.3f} µs, and the rest of a shot "
            f"{shot_time * 1e3:.2f} ms." + (f" It took {retries + 1} tries." if retries else "")
        )

    def _flip(self, experiment: QsqExperiment, settings: Settings) -> Protocol[float]:
        """With the window and the threshold that a certificate would use. Returns the contrast."""
        blocks = yield [Request("check", n, CHECK_SHOTS, settings) for n in range(3)]
        trains = [[block for block in blocks if block.circuit == Train(n)] for n in range(3)]
        zero, one, two = (sum(block.ones for block in train) / CHECK_SHOTS for train in trains)
        shares = (
            f"outcome 1 in {zero * 100:.0f}, {one * 100:.0f} and {two * 100:.0f} % of shots after 0, 1 and 2 "
            "gates"
        )
        if max(zero, 1 - two) <= MOST_WRONG:
            self.passed.append(f"The gate flips the qubit: {shares}, where 0, 50 and 100 % are ideal.")
            return two - zero
        harness = experiment.harness
        unflipped, flipped = _tally(trains[0]), _tally(trains[1] + trains[2] if one > two else trains[2])
        dark, bright = (unflipped, flipped) if harness.apparatus.bright_outcome else (flipped, unflipped)
        best = dark.separating_threshold(bright)
        # The share of wrong outcomes at the best threshold, with no gate and with two.
        below = [_tally(trains[n]).below(best) / CHECK_SHOTS for n in (0, 2)]
        wrong = (1 - below[0], below[1]) if harness.apparatus.bright_outcome else (below[0], 1 - below[1])
        if max(wrong) <= MOST_WRONG:
            key = f"qsq.ion_thresholds[{harness.ion}]" if settings.ion_thresholds else "qsq.threshold"
            raise LabFault(
                f"{key} = {settings.threshold_of(harness.ion)} does not tell dark from bright: {shares}. "
                f"Set it to {best}."
            )
        if wrong[0] > MOST_WRONG:
            raise LabFault(f"|0⟩ is not read reliably: {shares}. {harness.cause('not_dark')}")
        raise LabFault(
            f"The gate is far from π/2: {shares}, where 0, 50 and 100 % are ideal. {harness.cause('area')}"
        )

    def _turn_axis(self, name: str, settings: Settings, contrast: float) -> Protocol[None]:
        """One turn of the second gate's phase must give one period of a Ramsey fringe.

        The fringe may lie anywhere, since detuning shifts it, and a reversed sign is just another choice of
        basis. Poor readout lowers it, so its height is held against the `contrast` of two plain gates.
        """
        pairs = [RamseyPair(MIN_RAMSEY_WAIT, turns) for turns in _TURNS.tolist()]
        blocks = yield [request_for("check", pair, CHECK_SHOTS, settings) for pair in pairs]
        ones = np.array([sum(b.ones for b in blocks if b.circuit == pair) for pair in pairs]) / CHECK_SHOTS
        misfits = {step / 50: _misfit(ones, step / 50) for step in range(201)}
        factor = min(misfits, key=misfits.__getitem__)
        # What a fringe of half that contrast takes off χ².
        least_gain = CHECK_SHOTS * contrast**2
        if misfits[0] - misfits[1] > least_gain and misfits[1] - misfits[factor] < _CLEAR_GAIN:
            self.passed.append("set_phase turns the axis: one turn gives one period of a Ramsey fringe.")
            return
        if misfits[0] - misfits[factor] < max(least_gain, _CLEAR_GAIN):
            fault, cure = "hardly turns the axis, if at all", "It must set the phase of the gate's own drive."
        elif abs(factor - 2) < 0.2:
            fault, cure = (
                "turns the axis twice as far as it is told",
                "Behind a double pass, halve the phase.",
            )
        else:
            fault, cure = f"turns the axis about {factor:.1f} times as far as it is told", "Check its scale."
        raise LabFault(
            f"{name}.set_phase {fault}. {cure} Its argument is in turns. With 0, 1/8, … 7/8 of a turn "
            f"between two gates, outcome 1 came in {', '.join(f'{share * 100:.0f}' for share in ones)} % of "
            "shots, which should be one period of a cosine."
        )

    def _publish(self, experiment: QsqExperiment) -> None:
        harness, run = experiment.harness, experiment.recorder.run
        simulated = run.simulation is not None
        remarks = []
        shown: dict[str, Callable[[Any], str]] = {name: LIMITS[name].show for name in (*SETTERS, "threshold")}
        if "ion_thresholds" in run.settings:
            shown = {name: shown[name] for name in SETTERS} | {"ion_thresholds": str}
        if values := [
            f"qsq.{name} = {show(run.settings[name])}" for name, show in shown.items() if name in run.settings
        ]:
            remarks.append(f"In force: {', '.join(values)}.")
        ions = run.apparatus.get("ions", 1)
        if ions > 1:
            remarks.append(f"The checks of one ion use ion {harness.ion}. The argument ion picks another.")
        if not self.fault:
            remarks.append(ONE_ION_EACH)
        if not self.fault and (lacking := harness.missing_hooks()):
            remarks.append(
                f"SweepDetection and Recalibrate could do more with the hooks {', '.join(lacking)}."
            )
        where = f" on the simulated {'ion' if ions == 1 else 'crate'}" if simulated else ""
        ready = f"{harness.name} is ready to certify{f' {ions} ions' * (ions > 1)}{where}."
        verdict = f"Check failed{where}. {self.fault}" if self.fault else ready
        result = {
            "passed": not self.fault,
            "verdict": verdict,
            "steps": self.passed,
            "remarks": remarks,
            "simulated": simulated,
        }
        experiment.set_dataset(CHECK_KEY, json.dumps(result), broadcast=True)
        (results_logger.error if self.fault else results_logger.info)(
            "\n".join([verdict, *self.passed, *remarks])
        )
        if hasattr(experiment, "dashboard"):
            experiment.dashboard.show_verdict(
                "failed" if self.fault else "done", verdict, [*self.passed, *remarks]
            )


def _misfit(shares: NDArray[np.float64], periods: float) -> float:
    """χ² about the best cosine with that many periods in a turn, at the largest variance that a share has."""
    angles = 2 * np.pi * periods * _TURNS
    basis = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    fitted = basis @ np.linalg.lstsq(basis, shares, rcond=1e-9)[0]
    return 4 * CHECK_SHOTS * float(np.sum((shares - fitted) ** 2))


def _tally(blocks: list[Block]) -> PhotonTally:
    return PhotonTally(np.concatenate([block.kept_photons for block in blocks]))
