"""What a run of words means, and what to do about it. This rests on estimates, which no bound uses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import bdtr

from qsq_core.theory.certify import (
    FIND_THE_LEAK,
    Assessment,
    Cause,
    Caveat,
    GateSetEstimates,
    measured_text,
    with_caveats,
)
from qsq_core.theory.circuits import Germ
from qsq_core.theory.counts import TRIMMED_SHARES, Options, Shots
from qsq_core.theory.gate_set._decay import Decay
from qsq_core.theory.gate_set._germs import NO_PULSE, PAIRS
from qsq_core.theory.gate_set._pulse_errors import with_pulse_errors
from qsq_core.theory.gate_set._wording import detuning_text, z_turn_text
from qsq_core.theory.tuning import Flips
from qsq_core.theory.words import Alphabet, alphabet_named

# A loss of contrast is named once it takes up a quarter of the smallest trimmed share.
_LARGE_LOSS = TRIMMED_SHARES[0] / 4
# Beyond this error of a pulse, a detuning may have turned the qubit by a whole circle more than it seems.
_FAR_OFF = 0.1
_LEAKS = (
    "Long words give outcome {} more often than a qubit would, whichever is due. That is how leakage of "
    "roughly {:.0e} a pulse looks. The bound assumes a qubit, and charges leakage only half its cost."
)
_TOO_MANY_WRONG = (
    "Too many outcomes are wrong, and these shots do not show why. Check that the drive is on resonance, "
    "that two pulses flip the qubit, and that it stays coherent; then take more shots."
)
_UNRESOLVED = "These shots do not show what causes the pulses' error. More shots{} may."


def explain(found: Assessment, options: Options, played: Sequence[Shots], ions: int) -> Assessment:
    """Add the estimates, the leakage check and the advice, whether or not there is a bound."""
    alphabet = alphabet_named(options.alphabet)
    played, decay, spell = _without_a_spell(played)
    flips, gate_set = _count_flips(played), found.gate_set
    if not (gate_set and decay.has_shots):
        return replace(found, advice=spell or "Too few shots gave an outcome to tell what limits the gates.")
    estimates = GateSetEstimates(decay.error, decay.loss)
    # Each fault's name and its advice. A gross one leaves nothing for the other fits to measure.
    if not (faults := _no_flips(decay, flips) or _wrong_phases(flips)):
        if leakage := decay.leakage(ions):
            check, rate = leakage[0], leakage[1].times(1 / alphabet.pulses_per_letter)
            found, estimates = replace(found, checks=(check,)), replace(estimates, leakage=rate)
            gate_set = replace(gate_set, leakage_checked=leakage[2])
            if check.rejected:
                caveat = Caveat("leakage", _LEAKS.format(int(rate.value > 0), abs(rate.value)))
                found, faults = with_caveats(found, caveat), {"leakage": FIND_THE_LEAK}
        if (lost := found.lost_shots / (found.shots + found.lost_shots)) > _LARGE_LOSS / 2:
            faults["lost_shots"] = f"Find out why {100 * lost:.0f} % of shots were lost: they count as wrong."
        faults |= _lost_contrast(decay, flips, alphabet)
        timing = next((b.timing for b in played if b.timing and 0 < b.timing[0] <= b.timing[1]), None)
        # The fit of the pulses would mistake so poor a readout for errors of theirs.
        if "readout" not in faults or decay.loss.value < 0.3:
            estimates = with_pulse_errors(estimates, alphabet, flips, timing)
    faults = {"spell": spell} | faults if spell else faults
    sentences = [*faults.values(), *(_mend(cause, estimates) for cause in estimates.causes)]
    far_off = decay.error.value > _FAR_OFF * alphabet.pulses_per_letter
    if not sentences:
        unresolved = _UNRESOLVED.format(", with no target," * bool(options.target_fidelity))
        if options.addressed and ions > 1:
            unresolved = f"These shots do not show the cause of its error. A run with ion={found.ion} may."
        sentences = [unresolved if found.fidelity_lower_bound or found.wider_bound else _TOO_MANY_WRONG]
    elif far_off and estimates.causes:
        sentences.append("These pulses are so far off that a drive far from resonance could look the same.")
    if not faults and found.robust and found.robust.trimmed_share > TRIMMED_SHARES[0]:
        sentences.append("With more shots, or a better readout or pulses, fewer shots would be set aside.")
    estimates = replace(estimates, causes=(*map(Cause, faults), *estimates.causes))
    return replace(found, gate_set=replace(gate_set, estimates=estimates), advice=" ".join(sentences))


def _without_a_spell(played: Sequence[Shots]) -> tuple[Sequence[Shots], Decay, str]:
    """Leave out the shots of a spell of failures, which the fits would blame on the readout.

    Return the other shots, their fit, and the advice about the spell, if any. The bound keeps every shot.
    """
    decay = Decay(played)
    if not (decay.has_shots and (spell := decay.spell())):
        return played, decay, ""
    # The place in the run of each word that the fit has used.
    fitted = np.flatnonzero(np.concatenate([~block.lost & block.circuit.is_drawn for block in played]))
    first, last = fitted[spell[0]], fitted[spell[1] - 1]
    ends = np.cumsum([len(block.lost) for block in played])
    places = np.split(np.arange(ends[-1]), ends[:-1])
    rest = [
        b._replace(lost=b.lost | (first <= at) & (at <= last)) for b, at in zip(played, places, strict=True)
    ]
    advice = (
        f"The gates failed in a spell: from about shot {first + 1:,} to {last + 1:,} of {ends[-1]:,}, the "
        "outcomes were little better than chance. Look for a beam that dropped out or a laser that unlocked, "
        "and run again. The estimates leave those shots out, and the bound does not."
    )
    return rest, Decay(rest), advice


def _count_flips(played: Sequence[Shots]) -> dict[Germ, Flips]:
    flips: dict[Germ, Flips] = {}
    for block in played:
        if (pulses := block.circuit.repeated_pulses) and (kept := block.ones[~block.lost]).size:
            germ = Germ(pulses, block.circuit.row.length)
            shots, ones = flips.get(germ, (0, 0))
            flips[germ] = Flips(shots + len(kept), ones + int(kept.sum()))
    return flips


def _no_flips(decay: Decay, flips: Mapping[Germ, Flips]) -> dict[str, str]:
    # Half of the random words should give 1, and then the mean excess is 0.
    bias, limit = decay.excess.mean(), 0.3 + 0.75 / math.sqrt(len(decay.excess))
    if bias > limit:
        return {"readout": "Nearly every shot gave 1. Check the detector, its threshold and the preparation."}
    trains = [counts for germ, counts in flips.items() if set(germ.pulses) == {0} and germ.repeats]
    shots, ones = np.sum([(0, 0), *trains], axis=0)
    if bias < -limit or ones < 0.15 * shots - 3:
        detector = ", or the detector is stuck at 0" if bias < -limit else ""
        advice = f"The pulses hardly flip the qubit. The drive is off, weak or far from resonance{detector}."
        return {"no_flips": advice}
    return {}


def _wrong_phases(flips: Mapping[Germ, Flips]) -> dict[str, str]:
    # A readout that often gives 1 with no pulse would look like pulses that always flip.
    if not flips.keys() >= {NO_PULSE, *PAIRS} or flips[NO_PULSE].ones > 0.2 * flips[NO_PULSE].shots:
        return {}
    same, quarter, opposite, back = rates = [flips[pair].ones / flips[pair].shots for pair in PAIRS]
    noise = 1 / math.sqrt(min(flips[pair].shots for pair in PAIRS))
    # Whatever the area and the detuning, the four lie on a fringe whose mean and amplitude are at most 1/2.
    if same + opposite > 1.15 + 2 * noise:
        hints = ("Each phase may be doubled, as by a double pass", "−X acts like X", "No phase has an effect")
        hint = hints[round(quarter + back)]
    elif math.hypot(same - opposite, quarter - back) > 1.1 + noise:
        hint = f"Y acts like {'X' if quarter > back else '−X'}"
    else:
        return {}
    seen = ", ".join(f"{100 * rate:.0f}" for rate in rates)
    return {
        "phase": "The pulses do not have the phases asked for. X followed by X, Y, −X or −Y flips the qubit "
        f"in {seen} % of shots, where 100, 50, 0, 50 % are due. {hint}: check how the phase is set."
    }


def _lost_contrast(decay: Decay, flips: Mapping[Germ, Flips], alphabet: Alphabet) -> dict[str, str]:
    """Say why even the shortest words are often wrong, if they are."""
    # The opening and closing pulses lose some contrast too, which is no fault of the readout.
    loss, by_pulses = decay.loss, 10 * decay.error.value / alphabet.pulses_per_letter
    shots, ones = flips.get(NO_PULSE, (0, 0))
    if loss.value - 2 * loss.error < _LARGE_LOSS + by_pulses and ones < 0.1 * shots + 3:
        return {}
    # How often short words give 1 where 0 is due. A poor readout would do the same with no pulse at all.
    false_ones = loss.value / 2 + float(decay.excess.mean())
    if shots and bdtr(ones, shots, np.clip(false_ones - 0.75 * loss.error - by_pulses / 2, 0, 1)) < 0.01:
        return {
            "failed_shots": f"About {200 * min(0.5, false_ones - ones / shots):.0f} % of shots fail although "
            f"the readout is good: with no pulse, {ones} of {shots} were wrong. Look for a fault that comes "
            "and goes, such as a laser that unlocks, a hot ion or a burst of noise."
        }
    return {
        "readout": f"Even the shortest words lose {measured_text(loss, '%')} of their contrast, and the "
        "bound must set aside more than that share of the shots. Check the preparation, and sweep the "
        "detection window. If both are good, then some shots fail outright."
    }


def _mend(cause: Cause, found: GateSetEstimates) -> str:
    assert found.area_error and found.detuning and found.phase_error
    area, phase = found.area_error, found.phase_error.times(180 / math.pi)
    cost = f"causes about {max(1, round(100 * (cause.share or 0)))} % of the error"
    too_much = f"{measured_text(area.size, '%')} too {'large' if area.value > 0 else 'small'}"
    which_way = (
        "Which way depends on the handedness of your phases: if a larger phase advances the drive, as on a "
        f"DDS, the drive at the ion is too {'high' if found.detuning.value > 0 else 'low'}"
    )
    if found.detuning_hz:
        hertz = detuning_text(found.detuning_hz)
        of_area = f"The pulse area is {too_much}, which {cost}. Correct the pulse time or the power."
        of_detuning = f"A detuning of {hertz} {cost}. Retune the drive frequency. {which_way}."
    else:
        # The pulse may be composite or shaped, so only what the whole of it does is known.
        of_area = (
            f"The angle of a π/2 pulse is {too_much}, which {cost}. If the pulse is a plain one, correct its "
            "time or its power."
        )
        of_detuning = (
            f"Each pulse also turns the qubit about z by {z_turn_text(found.detuning)}, as a detuning or a "
            f"light shift does. That {cost}. Retune the drive frequency. {which_way}, if the pulse is plain."
        )
    return {
        "area": of_area,
        "detuning": of_detuning,
        "phase": f"The phase of Y is {measured_text(phase.size, '°')} too "
        f"{'large' if phase.value > 0 else 'small'}, which {cost}. Correct it, and that of −Y.",
        "decoherence": f"Decoherence, or noise from shot to shot, {cost}. Tuning will not remove it: look at "
        "scattering, and at noise of the magnetic field and of the drive's phase and power.",
    }[cause.name]
