"""What is said of a certificate of the gate set."""

import math
from decimal import ROUND_UP, Context

from qsq_core.theory.certify import (
    UNSEEN_SHARE,
    Assessment,
    Cells,
    Measured,
    Wording,
    measured_text,
    scope_text,
)
from qsq_core.theory.words import alphabet_named


def detuning_text(hertz: Measured) -> str:
    """Give a detuning's size. Its sign depends on a lab's phases."""
    return measured_text(hertz.size, "kHz" if abs(hertz.value) + 2 * hertz.error >= 1000 else "Hz")


def z_turn_text(detuning: Measured) -> str:
    """Give the size of a gate's turn about z, which is what a detuning does to a pulse of any shape."""
    return measured_text(detuning.size.times(math.pi / 2), "mrad")


def _fields(certificate: Assessment) -> dict[str, str]:
    alphabet = alphabet_named(certificate.gate_set and certificate.gate_set.alphabet)
    return {"letter": alphabet.noun, "letters": str(len(alphabet.letters))}


def _coverage(certificate: Assessment) -> str:
    """Say what the fidelity is of, and give it as an error too, which is how benchmarking quotes it."""
    error = Context(3, ROUND_UP).create_decimal(1 - (certificate.fidelity_lower_bound or 0))
    mantissa, power = f"{error:.2e}".split("e")
    sentence = "That is the mean over all {letters} {letter}s: an error per {letter} of at most {}e{}."
    return sentence.format(mantissa, int(power), **_fields(certificate))


def _estimate_rows(certificate: Assessment) -> list[Cells]:
    found = certificate.gate_set.estimates if certificate.gate_set else None
    # With no contrast, the decay of the words means nothing.
    if not found or found.readout_error.value > 0.8:
        return []
    letter = _fields(certificate)["letter"]
    rows = {f"error of a {letter}, as in benchmarking": measured_text(found.error_per_letter, "")}
    if found.area_error and found.detuning and found.phase_error and found.decoherence:
        if found.detuning_hz:
            rows["error of the pulse area"] = measured_text(found.area_error, "%", signed=True)
            rows["size of the detuning"] = detuning_text(found.detuning_hz)
        else:
            rows["error of a pulse's angle"] = measured_text(found.area_error, "%", signed=True)
            rows["size of its turn about z"] = z_turn_text(found.detuning)
        rows["error of Y's phase"] = measured_text(found.phase_error.times(180 / math.pi), "°", signed=True)
        rows[f"decoherence and noise in a {letter}"] = measured_text(found.decoherence, "")
    if found.leakage:
        rows["leakage in a pulse"] = measured_text(found.leakage.size, "")
    rows["contrast lost in the shortest words"] = measured_text(found.readout_error, "%")
    return [(name, text, "") for name, text in rows.items()]


WORDS_WORDING = Wording(
    subject="gate set",
    truth="true mean fidelity of a {letter}",
    claim=lambda found: f" per {_fields(found)['letter']}{scope_text(found)}",
    coverage=_coverage,
    guarantees=(
        "Over the {best} of shots, the mean fidelity of a {letter} is at least {bound}. In each shot, one "
        "unitary change of basis serves for all the {letter}s, so detuning and phase errors count.",
        "Gates, preparation and readout may change from shot to shot in any way, so long as they do not "
        "depend on that shot's word.",
    ),
    blind_spots=(
        UNSEEN_SHARE,
        "Any one {letter}. It can have up to {letters} times the mean error.",
        "Gates that worsen along a word, as when the ion heats, or that depend on the pulse before. An error "
        "of only the first pulse counts as preparation.",
        "Leakage too weak for the check, or that reads as either outcome alike. It is charged only half its "
        "cost.",
        "Pulses that are timed in another way than here, or these gates at a later time.",
    ),
    fields=_fields,
    drawn="word",
    estimate_rows=_estimate_rows,
)
