"""The measurements of Recalibrate. Each is a protocol, and those that tune return the new settings."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qsq_core.data.record import Block
from qsq_core.lab.acquisition import MIN_RAMSEY_WAIT, Protocol, Request
from qsq_core.lab.apparatus import Harness, Settings, TimingFault
from qsq_core.lab.experiment import QsqExperiment
from qsq_core.lab.protocols._detection_sweep import DetectionSweep, histograms, windows_around
from qsq_core.lab.protocols._ion_check import in_state, skipped, skipped_in_readout
from qsq_core.theory.circuits import RamseyPair, Train
from qsq_core.theory.tuning import (
    FEWEST_ANGLE_SHOTS,
    RAMSEY_TURNS,
    SHOTS_PER_SETTING,
    Estimate,
    Flips,
    TuningFailed,
    angle_plan,
    estimate_angle_error,
    estimate_detuning,
    fit_pulse,
    probe_detuning,
    ramsey_waits,
    tilt_infidelity,
)

# Takes a sentence for the cycle's record, and any figures that belong in it.
Note = Callable[..., None]

READOUT_SHOTS = 400
SWEEP_SHOTS = 4000
ANGLE_SHOTS = 1700
AREA_PASSES = 3
# For each wait and phase, when a gate has passed and its detuning is wanted only for the history.
GLANCE_SHOTS = 12
# A correction up to this angle needs no second look: a pulse whose edges take a fifth of it misses by 1e-3.
SMALL_CORRECTION = 5e-3
# A change that gains less than these shares, of the readout error and of the allowed infidelity, is not made.
WORTHWHILE_READOUT_GAIN = 0.1
WORTHWHILE_TILT_GAIN = 0.01
# Each step that tunes the gate, with the hooks that it needs.
FREQUENCY, LIGHT_SHIFT, AREA = (
    ("set_frequency", "set_phase"),
    ("set_frequency", "set_phase", "set_pi2_time"),
    ("set_pi2_time",),
)


def note_skipped_steps(harness: Harness, note: Note) -> None:
    for sentence in skipped_in_readout(harness):
        note(sentence)
    for step, hooks in (("drive frequency", FREQUENCY), ("light shift", LIGHT_SHIFT), ("pulse area", AREA)):
        if lacking := _lacking(harness, hooks):
            note(skipped(harness, f"Skipped the {step}", *lacking))


def _lacking(harness: Harness, hooks: tuple[str, ...]) -> list[str]:
    if hooks == AREA and harness.offers("set_amplitude"):
        return []
    return [hook for hook in hooks if not harness.offers(hook)]


def measure_readout_error(harness: Harness, settings: Settings) -> Protocol[tuple[float, float]]:
    """The summed share of wrong outcomes of a bright and a dark ion as prepared, and its standard error."""
    blocks = yield [in_state(harness, "readout", READOUT_SHOTS, settings, bright) for bright in (False, True)]
    wrong = sum(block.count_record().wrong for block in blocks)
    return wrong / READOUT_SHOTS, math.sqrt(wrong + 1) / READOUT_SHOTS


def tune_readout(
    settings: Settings, max_factor: float, experiment: QsqExperiment, note: Note
) -> Protocol[Settings]:
    """A sweep that cannot be trusted leaves the readout as it is; the gate may still be certified with it."""
    present = settings.detection_window
    windows = np.clip(windows_around(present), present / max_factor, present * max_factor).tolist()
    result = yield from histograms(DetectionSweep(windows=windows, shots=SWEEP_SHOTS), experiment, settings)
    if result.recommendation is None or result.fit is None:
        note(f"{result} The readout is kept.")
        return settings
    error = result.summed_error(present, settings.threshold)
    best = result.recommendation
    # The least of several counted errors is low by chance, so only its upper limit shows a gain.
    reached = best.dark_error.high + best.bright_error.high if result.misfit else best.summed_error
    if reached > (1 - WORTHWHILE_READOUT_GAIN) * error:
        note(f"The readout is kept: its summed error of {error * 100:.2g} % is near the best.")
        return settings
    note(f"{result}, down from {error * 100:.2g} %.")
    return replace(settings, detection_window=best.window, threshold=best.threshold)


def gate_steps(
    settings: Settings,
    tried: Settings,
    target_fidelity: float,
    trim: Callable[[Settings], Settings],
    experiment: QsqExperiment,
    note: Note,
) -> list[Callable[[Settings], Protocol[Settings]]]:
    """List the steps that the apparatus has the hooks for. `tried` is the gate last certified.

    `trim` holds the frequency to the cycle's limit. It comes before the area, which depends on the frequency.
    """
    harness = experiment.harness
    if _lacking(harness, FREQUENCY) and _lacking(harness, AREA) and settings == tried:
        raise TuningFailed(f"{harness.name} has no hook to tune the gate with: start with set_pi2_time.")
    period = experiment.costs.of(settings)[1]
    steps: list[Callable[[Settings], Protocol[Settings]]] = []
    if not _lacking(harness, FREQUENCY):
        steps.append(partial(tune_frequency, waits=_waits(settings, experiment), note=note))
    if not _lacking(harness, LIGHT_SHIFT) and not harness.plays_plain_pulse:
        note("Skipped the light shift: it can be measured only if the gate is a plain pulse.")
    elif not _lacking(harness, LIGHT_SHIFT):
        gap = settings.gate_gap if "gate_gap" in harness.settings_used() else period - settings.pi2_time
        steps.append(partial(tune_light_shift, gap=max(gap, 0.0), target_fidelity=target_fidelity, note=note))

    def finish(found: Settings) -> Protocol[Settings]:
        found = trim(found)
        return found if _lacking(harness, AREA) else (yield from tune_area(found, harness, note))

    return [*steps, finish]


def glance_at_detuning(settings: Settings, experiment: QsqExperiment, note: Note) -> Protocol[None]:
    """Note the detuning of pulses that have passed. It changes nothing, so it may fail."""
    if not _lacking(experiment.harness, FREQUENCY):
        # These pulses are near resonance, and need no short wait. The longest would need more shots.
        first, _, *longer, _ = _waits(settings, experiment)
        with suppress(TuningFailed, TimingFault):
            yield from tune_frequency(settings, [first, *longer], note, GLANCE_SHOTS)


def _waits(settings: Settings, experiment: QsqExperiment) -> list[float]:
    knows_pulse = experiment.harness.offers("set_pi2_time")
    pulse = settings.pi2_time if knows_pulse else experiment.costs.of(settings)[1]
    return ramsey_waits(pulse, MIN_RAMSEY_WAIT)


def tune_frequency(
    settings: Settings, waits: Sequence[float], note: Note, shots: int = SHOTS_PER_SETTING
) -> Protocol[Settings]:
    """Put the drive on the qubit's frequency in the dark."""
    blocks = yield [
        Request("ramsey", 2, shots, settings, ramsey_wait=wait, ramsey_phase=turns)
        for wait in waits
        for turns in RAMSEY_TURNS
    ]
    detuning = estimate_detuning(
        {
            wait: [
                _flips(b for b in blocks if b.circuit == RamseyPair(wait, turns)) for turns in RAMSEY_TURNS
            ]
            for wait in waits
        }
    )
    frequency = round(settings.raman_frequency - detuning.value, 1)
    note(
        f"Ramsey: the drive was {detuning.value:+,.0f} ± {detuning.error:.0f} Hz from the qubit "
        f"(waits up to {detuning.depth * 1e6:,.0f} µs).",
        qubit_frequency=frequency,
        detuning_bar=detuning.error,
    )
    return replace(settings, raman_frequency=frequency)


def tune_light_shift(
    settings: Settings, gap: float, target_fidelity: float, note: Note
) -> Protocol[Settings]:
    """From a drive on the qubit's frequency, detune so as to level the rotation axis, if that matters."""
    probe = probe_detuning(settings.pi2_time, gap)
    sides = [replace(settings, raman_frequency=settings.raman_frequency + side * probe) for side in (-1, 1)]
    below, above = yield from _measure_angles("light shift", sides, FEWEST_ANGLE_SHOTS)
    pulse, error = fit_pulse(settings.pi2_time, gap, below, above)
    _, tilt = pulse.angle_and_tilt(0.0)
    resolved = abs(pulse.light_shift) > 3 * error
    matters = resolved and tilt_infidelity(tilt) > WORTHWHILE_TILT_GAIN * (1 - target_fidelity)
    detuning = round(pulse.level_detuning(), 1) if matters else 0.0
    note(
        f"Light shift: {pulse.light_shift:+,.0f} ± {error:.0f} Hz, "
        + (f"compensated by detuning {detuning:+,.0f} Hz." if matters else "too small to matter."),
        light_shift=pulse.light_shift,
    )
    return replace(settings, raman_frequency=settings.raman_frequency + detuning)


def tune_area(settings: Settings, harness: Harness, note: Note) -> Protocol[Settings]:
    """Bring the rotation angle to π/2, measuring again after any large correction."""
    for _ in range(AREA_PASSES):
        (angle,) = yield from _measure_angles("area", [settings], ANGLE_SHOTS)
        note(
            f"Area: the angle was {angle.value * 1e3:+.2f} ± {angle.error * 1e3:.2f} mrad from π/2 "
            f"(trains of up to {angle.depth:.0f} gates)."
        )
        settings = _corrected(settings, angle, harness)
        if abs(angle.value) < SMALL_CORRECTION:
            break
    return settings


def _corrected(settings: Settings, angle: Estimate, harness: Harness) -> Settings:
    """Changes the duration, in which the area is linear and the light shift constant.

    The amplitude takes up only what is finer than one machine unit, and only if that was resolved.
    """
    ref_period, amplitude = harness.apparatus.core.ref_period, settings.raman_amplitude
    excess = 1 + angle.value / (math.pi / 2)
    if not harness.offers("set_pi2_time"):
        return replace(settings, raman_amplitude=min(round(amplitude / excess, 6), 1.0))
    wanted_mu = round(settings.pi2_time / ref_period) / excess
    rest = wanted_mu / round(wanted_mu)
    if harness.offers("set_amplitude") and abs(rest - 1) * math.pi / 2 > angle.error:
        amplitude = min(round(amplitude * rest, 6), 1.0)
    return replace(settings, pi2_time=round(round(wanted_mu) * ref_period, 15), raman_amplitude=amplitude)


def _measure_angles(stage: str, pulses: list[Settings], shots: int) -> Protocol[list[Estimate]]:
    """The pulses differ in frequency. Their trains are shuffled together, so that drift hits all alike."""
    plan = angle_plan(shots)
    blocks = yield [Request(stage, n, count, pulse) for pulse in pulses for n, count in plan.items()]
    groups = [
        [block for block in blocks if len(pulses) == 1 or block.raman_frequency == pulse.raman_frequency]
        for pulse in pulses
    ]
    return [
        estimate_angle_error({n: _flips(b for b in group if b.circuit == Train(n)) for n in plan})
        for group in groups
    ]


def _flips(blocks: Iterable[Block]) -> Flips:
    taken = list(blocks)
    return Flips(sum(block.shots for block in taken), sum(block.ones for block in taken))
