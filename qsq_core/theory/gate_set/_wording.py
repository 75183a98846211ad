"""What is said of a certificate of the gate set."""

import math
from decimal import ROUND_UP, Context

from qsq_core.theory.certify import (
    QUOTED_TERMS,
    UNSEEN_SHARE,
    Assessment,
    Cells,
    Measured,
    Wording,
    ion_text,
    measured_text,
    percent_down,
    scope_text,
)
from qsq_core.theory.counts import TRIMMED_SHARES
from qsq_core.theory.words import alphabet_named

# With less contrast than this, the decay of the words means nothing.
_LEAST_CONTRAST = 0.2


def estimated_error(certificate: Assessment) -> Measured | None:
    """Give the fitted error of a letter, if the words had the contrast to show one."""
    found = certificate.gate_set.estimates if certificate.gate_set else None
    return found.error_per_letter if found and found.readout_error.value <= 1 - _LEAST_CONTRAST else None


def detuning_text(hertz: Measured) -> str:
    """Give a detuning's size. Its sign depends on a lab's phases."""
    return measured_text(hertz.size, "kHz" if abs(hertz.value) + 2 * hertz.error >= 1000 else "Hz")


def z_turn_text(detuning: Measured) -> str:
    """Give the size of a gate's turn about z, which is what a detuning does to a pulse of any shape."""
    return measured_text(detuning.size.times(math.pi / 2), "mrad")


def _fields(certificate: Assessment) -> dict[str, str]:
    alphabet = alphabet_named(certificate.gate_set and certificate.gate_set.alphabet)
    return {"letter": alphabet.noun, "letters": str(len(alphabet.letters))}


def error_text(error: float) -> str:
    """Write an upper bound on an error to three digits, rounded up."""
    mantissa, power = f"{Context(3, ROUND_UP).create_decimal(error):.2e}".split("e")
    return f"{mantissa}e{int(power)}"


def _claim(certificate: Assessment) -> str:
    is_checked = certificate.gate_set and certificate.gate_set.leakage_checked
    assumption = "" if is_checked else ", assuming no leakage"
    return f" per {_fields(certificate)['letter']}{scope_text(certificate)}{assumption}"


def _coverage(certificate: Assessment) -> str:
    """Say what the fidelity is of, and give it as an error too, which is how benchmarking quotes it."""
    sentence = "That is the mean over all {letters} {letter}s: an error per {letter} of at most {}."
    return sentence.format(error_text(1 - (certificate.fidelity_lower_bound or 0)), **_fields(certificate))


def _steady(certificate: Assessment) -> str:
    if not (bound := certificate.gate_set and certificate.gate_set.if_steady):
        return ""
    return (
        f"If the gates are steady, as benchmarking assumes: fidelity ≥ {percent_down(bound)} per "
        f"{_fields(certificate)['letter']}, over all shots."
    )


def _alternative(certificate: Assessment) -> str:
    """Readers take a large share for post-selection, so the steady bound then joins the verdict."""
    is_narrow = certificate.robust and certificate.robust.trimmed_share <= TRIMMED_SHARES[0]
    return "" if is_narrow else _steady(certificate)


def _statements(certificate: Assessment) -> list[str]:
    lines = [] if _alternative(certificate) else [_steady(certificate)]
    if circuits := certificate.gate_set and certificate.gate_set.circuits:
        lines.append(
            f"Whole circuits of {circuits.cliffords:,.0f} Cliffords on average"
            f"{ion_text('on', certificate.ion)}, over all shots, with no memory across their ends: "
            f"error ≤ {math.ceil(1000 * circuits.error_upper_bound) / 10:.1f} %."
        )
    if leaky := certificate.robust and certificate.robust.if_leaky:
        lines.append(
            f"If the ion leaks, whatever its state and with no trace of it: fidelity ≥ {percent_down(leaky)}"
            f"{scope_text(certificate)}. Such a leak costs no factor if the presence check always flags it "
            "and the ion never returns."
        )
    return [line for line in lines if line]


def _quote(certificate: Assessment) -> str:
    gate_set, robust = certificate.gate_set, certificate.robust
    assert gate_set and robust and certificate.fidelity_lower_bound
    alphabet, time = alphabet_named(gate_set.alphabet), gate_set.pulse_time
    pulses = "π/2 pulses" + (f" of {time * 1e6:.4g} µs" if time else "")
    gates = f"the four {pulses}"
    if alphabet.most_pulses > 1:
        each = f"{alphabet.pulses_per_letter:.2f} {pulses} each"
        gates = f"the 24 single-qubit Clifford gates ({each}, on average)"
    share = robust.trimmed_share
    whose = f" on each of {len(certificate.ions)} ions at once" if certificate.ions else ""
    terms = QUOTED_TERMS
    if (chi := certificate.readout_crosstalk) is not None:
        terms += (
            " It also assumes that an ion's gates do not depend on the other ions' states, and that those "
            f"change its chance of reading bright by at most {100 * chi:g} %."
        )
    error = error_text(1 - certificate.fidelity_lower_bound)
    return (
        f"the mean error of {gates} was at most {error}{whose}, averaged over the {100 * (1 - share):.0f} % "
        f"of {robust.shots:,} shots in which it was lowest. One basis serves all the gates, and it may "
        f"differ between shots. {terms}"
    )


def _estimate_rows(certificate: Assessment) -> list[Cells]:
    found = certificate.gate_set.estimates if certificate.gate_set else None
    if not (found and estimated_error(certificate)):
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
    # An ion with no coherence leaves the leakage open, and its limit would exceed 1.
    if found.leakage and found.leakage.error < 0.1:
        rows["leakage in a pulse"] = measured_text(found.leakage.size, "")
    rows["contrast lost in the shortest words"] = measured_text(found.readout_error, "%")
    return [(name, text, "") for name, text in rows.items()]


WORDS_WORDING = Wording(
    subject="gate set",
    truth="true mean fidelity of a {letter}",
    claim=_claim,
    alternative=_alternative,
    statements=_statements,
    quote=_quote,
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
        "cost, unless the presence check always flags it and the ion never returns.",
        "Pulses that are timed in another way than here, or these gates at a later time.",
    ),
    fields=_fields,
    drawn="word",
    estimate_rows=_estimate_rows,
)
