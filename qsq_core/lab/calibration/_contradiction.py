"""Whether a later run shows that the gate is worse than the standing verdict says.

A certificate is only a lower bound, so a low one shows nothing. This asks the run's estimates instead.
"""

from dataclasses import replace

from qsq_core.data.record import TUNED, Run, Verdict
from qsq_core.theory.certify import percent_down
from qsq_core.theory.methods import Certificate
from qsq_core.theory.words import alphabet_named

# Each fault of the gate is taken to be smaller than its estimate by so many standard errors.
_BENEFIT_OF_DOUBT = 4
# A detuning adds up over neighbouring pulses, so words can decay up to this much faster than the mean error.
_COHERENT_GAIN = 2
_FAULTS = ("angle_error", "angle_spread", "decay")


def contradiction(run: Run, certificate: Certificate, verdict: Verdict) -> str:
    """In words, if even the best gate that fits the run's headline shots misses the verdict's target."""
    target = verdict.target or (verdict.certificate or {}).get("fidelity_lower_bound")
    if not (verdict.valid and target and verdict.time <= run.start_time and _same_gate(run, verdict)):
        return ""
    finding = _of_the_pulses(certificate, target) or _of_one_gate(certificate, target)
    lead = f"{run.experiment} (RID {run.rid}) later found the gate below {target * 100:.6g} %"
    return finding and f"{lead}: {finding}"


def _of_the_pulses(certificate: Certificate, target: float) -> str:
    gate_set = certificate.gate_set
    if not (gate_set and gate_set.estimates):
        return ""
    error = gate_set.estimates.error_per_letter.times(1 / alphabet_named(gate_set.alphabet).pulses_per_letter)
    if 1 - (error.value - _BENEFIT_OF_DOUBT * error.error) / _COHERENT_GAIN >= target:
        return ""
    return f"random words lose about {error.value:.1e} a pulse."


def _of_one_gate(certificate: Certificate, target: float) -> str:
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


def _same_gate(run: Run, verdict: Verdict) -> bool:
    """A pause may have changed the lab's settings, and a protocol may certify a pulse of its own."""
    changes = run.extras.get("settings_changes")
    settings = changes[-1]["settings"] if changes else run.settings
    blocks = [block for block in run.blocks if run.headline and block.stage == run.headline.stage]
    played = {name: getattr(blocks[0], name) for name in TUNED if blocks and hasattr(blocks[0], name)}
    return all(
        played.get(name, settings[name]) == value
        for name, value in verdict.settings.items()
        if name in settings
    )
