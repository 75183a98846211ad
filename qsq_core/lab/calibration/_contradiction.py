"""Whether a later run shows that the gate is worse than the standing verdict says.

A certificate is only a lower bound, so a low one shows nothing. This asks the run's estimates instead. With
a gate that is far off there is nothing to fit, so it also counts the wrong outcomes of the short shots.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import bdtrc

from qsq_core.data.record import TUNED, Block, Run, Verdict
from qsq_core.theory.certify import Assessment, ion_text, percent_down
from qsq_core.theory.words import alphabet_named

# Each fault of the gate is taken to be smaller than its estimate by so many standard errors.
_BENEFIT_OF_DOUBT = 4
# A detuning adds up over neighbouring pulses, so words can decay up to this much faster than the mean error.
_COHERENT_GAIN = 2
_FAULTS = ("angle_error", "angle_spread", "decay")
# This share of the shots may go wrong with no fault of the gate, or more if the certified readout was poorer.
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 0.1, 0.5
# Shots are counted in nested groups, by the chance that a gate at the target spoils them.
_GROUPS = (0.03, 0.1, 0.3, 0.6)
# For each of the twelve counts. A gate at its target is then accused in about one run of 100,000 at most.
_FALSE_ALARM = 1e-6


def contradiction(run: Run, certificate: Assessment, verdict: Verdict) -> str:
    """Say so, if even the best gate that fits the run's headline shots misses the verdict's target."""
    target = verdict.target or (verdict.certificate or {}).get("fidelity_lower_bound")
    if not (verdict.valid and target and verdict.time <= run.start_time and _same_gate(run, verdict)):
        return ""
    certified = verdict.certificate or {}
    named = {item.get("ion") for item in certified.get("ions") or [certified]} - {None}
    ions = [item for item in certificate.ions or [certificate] if not named or item.ion in (*named, None)]
    findings = [_of_one_ion(run, item, target, _allowance(certified)) for item in ions]
    # A verdict that names no ion is from a trap with one, and any ion of this run may stand where that did.
    if not (any(findings) if named else all(findings)):
        return ""
    return f"{run.experiment} (RID {run.rid}) later found {next(filter(None, findings))}"


def _of_one_ion(run: Run, found: Assessment, target: float, allowance: float) -> str:
    where = ion_text("of", found.ion)
    if finding := _of_the_pulses(found, target) or _of_one_gate(found, target):
        return f"the gate{where} below {target * 100:.6g} %: {finding}"
    blocks = [block for block in _headline_blocks(run) if block.ion == (found.ion or 0) and not block.suspect]
    finding = _of_the_outcomes(blocks, 1 - target, allowance)
    return finding and f"that the gate or the readout{where} has failed: {finding}"


def _of_the_pulses(certificate: Assessment, target: float) -> str:
    gate_set = certificate.gate_set
    if not (gate_set and gate_set.estimates):
        return ""
    error = gate_set.estimates.error_per_letter.times(1 / alphabet_named(gate_set.alphabet).pulses_per_letter)
    if 1 - (error.value - _BENEFIT_OF_DOUBT * error.error) / _COHERENT_GAIN >= target:
        return ""
    return f"random words lose about {error.value:.1e} a pulse."


def _of_one_gate(certificate: Assessment, target: float) -> str:
    if not (found := certificate.estimates):
        return ""
    least = {
        name: replace(
            found[name], value=max(0.0, abs(found[name].value) - _BENEFIT_OF_DOUBT * found[name].error)
        )
        for name in _FAULTS
    }
    if 1 - replace(found, **least).infidelity >= target:
        return ""
    angle = abs(found.angle_error.value)
    return f"it estimates {percent_down(1 - found.infidelity)}, with the angle {angle:.2g} rad off."


def _of_the_outcomes(blocks: Sequence[Block], infidelity: float, allowance: float) -> str:
    """Tell if more shots were wrong than a gate with this `infidelity`, and the `allowance`, can explain.

    Each right outcome is also counted by itself: with no light, every shot that should flip is wrong.
    """
    spoilt, due, ones = np.hstack([np.zeros((3, 0)), *_judged_shots(blocks, infidelity)])
    for most, outcomes in product(_GROUPS, ((0, 1), (0,), (1,))):
        chosen = (spoilt <= most) & np.isin(due, outcomes)
        shots, wrong = int(chosen.sum()), int((ones != due)[chosen].sum())
        allowed = allowance + (1 - allowance) * spoilt[chosen].sum() / max(shots, 1)
        # Shots whose chances differ scatter less than the binomial of their mean chance.
        if wrong and bdtrc(wrong - 1, shots, allowed) < _FALSE_ALARM:
            which = f" that should give {outcomes[0]}" * (len(outcomes) == 1)
            return (
                f"{wrong:,} of {shots:,} shots{which} were wrong, where the certified gate and readout allow "
                f"about {allowed * shots:,.0f}. Check the drive's light and frequency, and the detection."
            )
    return ""


def _judged_shots(blocks: Sequence[Block], infidelity: float) -> Iterator[np.ndarray]:
    """Give three rows a block: the chance that the gate spoils a shot, the outcome due, and the one seen."""
    error = _COHERENT_GAIN * infidelity
    for block in blocks:
        shots = block.outcomes()
        lengths, kept = shots.lengths, ~shots.lost
        if block.is_train or set(block.circuit.repeated_pulses) == {0}:
            gates = lengths * max(len(block.circuit.repeated_pulses), 1)
            # At worst, all of the error is in the angle, which adds up from gate to gate.
            spoilt = np.sin(np.minimum(gates * math.sqrt(6 * error), math.pi) / 2) ** 2
            yield np.array([spoilt, gates % 4 == 2, shots.ones])[:, kept & (gates % 2 == 0)]
        elif block.is_word and block.circuit.is_drawn:
            pulses = np.array([block.circuit.gates_in(length) for length in lengths[:, None]])
            spoilt = -np.expm1(-2 * error * pulses) / 2
            yield np.array([spoilt, shots.right_outcomes, shots.ones])[:, kept]


def _allowance(certified: Mapping[str, Any]) -> float:
    """Return how often a shot may be wrong with a perfect gate, given the readout that was certified."""
    fit = (certified.get("gate_set") or {}).get("estimates") or certified.get("estimates") or {}
    if not (loss := fit.get("readout_error")):
        return _MOST_ALLOWANCE
    upper = loss["value"] + _BENEFIT_OF_DOUBT * loss["error"]
    return float(np.clip(upper, _LEAST_ALLOWANCE, _MOST_ALLOWANCE))


def _headline_blocks(run: Run) -> list[Block]:
    headline = run.headline
    return [block for block in run.blocks if headline and block.stage == headline.stage]


def _same_gate(run: Run, verdict: Verdict) -> bool:
    """A pause may have changed the lab's settings, and a protocol may certify a pulse of its own."""
    changes = run.extras.get("settings_changes")
    settings = changes[-1]["settings"] if changes else run.settings
    blocks = _headline_blocks(run)
    played = {name: getattr(blocks[0], name) for name in TUNED if blocks and hasattr(blocks[0], name)}
    if verdict.ion_thresholds:
        played.pop("threshold", None)
    return all(
        played.get(name, settings[name]) == value
        for name, value in verdict.settings.items()
        if name in settings
    )
