"""One ion out of a run of several, as the option `qubit` picks it."""

from dataclasses import replace

from qsq_core.base import InputError
from qsq_core.data.analysis._stage_counts import SIMULATED_SHOTS
from qsq_core.data.record import Run, quoted
from qsq_core.theory.methods import Certificate


def chosen_ion(run: Run, qubit: str | int | None) -> int | None:
    """Give the number of the ion that `qubit` names, and refuse one that the run did not certify."""
    if qubit is None:
        return None
    options = run.headline.options if run.headline else None
    if options is None or not options.names_ions:
        raise InputError("--qubit does not apply: this run has no certificate that names an ion")
    ions = options.certified_ions
    if str(qubit) not in map(str, ions):
        held = f"ions 0 to {ions[-1]}" if len(ions) > 1 else f"only ion {ions[0]}"
        raise InputError(f"this run has no ion {quoted(str(qubit))}: it certified {held}")
    return int(qubit)


def certificate_of(ion: int, whole: Certificate) -> Certificate:
    """Give one ion's certificate, with whatever was said only of the run as a whole."""
    if not whole.ions:
        return whole
    own, said = whole.ions[ion], {caveat.code for each in whole.ions for caveat in each.caveats}
    caveats = (*own.caveats, *(caveat for caveat in whole.caveats if caveat.code not in said))
    if whole.simulation and not own.simulation:
        caveats += (SIMULATED_SHOTS,)
    assert isinstance(own, Certificate)
    return replace(own, caveats=caveats)
