"""Advice that compares the ions: an uneven beam, or which neighbour disturbs which. No bound uses this."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from qsq_core.theory.certify import Assessment, Cause, measured_text
from qsq_core.theory.ions._crosstalk import Disturbance

_FALSE_ALARM_RATE = 0.002
# The advice for the whole run names so many disturbances of other ions than the worst.
_MOST_NAMED = 2


def with_disturbances(ion: Assessment, found: Sequence[Disturbance]) -> Assessment:
    """Add to an addressed ion's causes and advice what its own drive and its neighbours' do to it."""
    own = [each for each in _costliest_first(found) if each.ion == ion.ion]
    if not (own and ion.gate_set and (estimates := ion.gate_set.estimates)):
        return ion
    whole = max(estimates.error_per_letter.value, sum(each.cost for each in own))
    causes = [Cause("area" if each.source == each.ion else "crosstalk", each.cost / whole) for each in own]
    sentences = [
        f"{_sentence(each)}, which causes about {100 * each.cost / whole:.0f} % of its error." for each in own
    ]
    if any(cause.name == "crosstalk" for cause in causes):
        sentences.append("Focus or steer the beams, or use a composite pulse.")
    # With no other cause, the ion's own advice only says that it has found none.
    advice = " ".join([ion.advice] * bool(estimates.causes) + sentences)
    estimates = replace(estimates, causes=(*estimates.causes, *causes))
    return replace(ion, advice=advice, gate_set=replace(ion.gate_set, estimates=estimates))


def advice_for_all(worst: Assessment, ions: Sequence[Assessment], found: Sequence[Disturbance]) -> str:
    others = [each for each in _costliest_first(found) if each.ion != worst.ion]
    sentences = [
        _uneven_beam(ions),
        f"Ion {worst.ion}: {worst.advice}",
        *(f"{_sentence(each)}." for each in others[:_MOST_NAMED]),
    ]
    return " ".join(filter(None, sentences))


def _costliest_first(found: Sequence[Disturbance]) -> list[Disturbance]:
    return sorted((each for each in found if each.is_resolved), key=lambda each: -each.cost)


def _sentence(found: Disturbance) -> str:
    size = measured_text(found.share, "%")
    if found.source == found.ion:
        return f"The pulse area of ion {found.ion} is off by {size}"
    return f"{size} of the drive of ion {found.source} reaches ion {found.ion}"


def _uneven_beam(ions: Sequence[Assessment]) -> str:
    """Say so if the ions' errors of the pulse area differ by more than chance."""
    fits = {ion.ion: ion.gate_set.estimates for ion in ions if ion.gate_set}
    areas = {ion: fit.area_error for ion, fit in fits.items() if fit and fit.area_error}
    if len(areas) < 2:
        return ""
    values, errors = np.array([(area.value, area.error) for area in areas.values()]).T
    scatter = np.sum(np.square((values - np.average(values, weights=errors**-2)) / errors))
    if chdtrc(len(areas) - 1, scatter) > _FALSE_ALARM_RATE:
        return ""
    ends = (pick(areas, key=lambda ion: areas[ion].value) for pick in (min, max))
    least, most = (f"{measured_text(areas[ion], '%', signed=True)} at ion {ion}" for ion in ends)
    return (
        f"The beam is uneven: the error of the pulse area runs from {least} to {most}. No pulse time suits "
        "all the ions, so centre or widen the beam first."
    )
