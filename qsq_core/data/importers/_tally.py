"""Shots and wrong outcomes from whatever a row gives: counts, a probability, or a single shot."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from qsq_core.base import InputError
from qsq_core.data.analysis import shot_byte
from qsq_core.data.importers._columns import COUNT_ROLES, COUNTS, SHARES
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._text import count, number, written_number
from qsq_core.data.record import MAX_PHOTONS, quoted
from qsq_core.theory.certify import Caveat
from qsq_core.theory.counts import ideal_outcome

ONE_SHOT = ("photons", "outcome")
_NOT_MEASURED = {"nan", "na", "n/a", "#n/a", "none", "null", "-", "--", "–"}
_IS_BRIGHT = {"bright": 1, "dark": 0, "true": 1, "false": 0}
# Six digits, or single precision.
_SHARE_TOLERANCE = 1e-6
_NOMINAL_SHOTS = 10**4


class Share(NamedTuple):
    """A probability with the digits that it was written with."""

    value: Decimal
    shots: int
    place: str


def is_missing(value: object) -> bool:
    return value == "" or str(value).casefold() in _NOT_MEASURED


def was_measured(values: Mapping[str, Any]) -> bool:
    outcomes = [role for role in (*COUNT_ROLES, *SHARES, *ONE_SHOT) if role in values]
    if not all(is_missing(values[role]) for role in outcomes):
        return True
    # A single empty count beside the shots may as well mean zero, so it is left to be refused.
    is_one_blank = len(outcomes) == 1 and outcomes[0] in COUNT_ROLES and values[outcomes[0]] == ""
    return is_one_blank and not is_missing(values.get("shots")) and values["shots"] != "0"


def share_in(values: Mapping[str, Any], place: str) -> tuple[dict[str, int], Share] | None:
    """The count that a row's probability stands for, if it has one."""
    role = next((role for role in SHARES if role in values), None)
    if role is None:
        return None
    if is_missing(values.get("shots")):
        raise InputError("a probability needs the number of shots: add a column of shots, or give --shots")
    shots, text = count("shots", values["shots"]), str(values[role])
    value = written_number("the probability", text.removesuffix("%")).scaleb(-2 * text.endswith("%"))
    if not 0 <= value <= 1:
        raise InputError(f"a probability must lie between 0 and 1, not {quoted(values[role])}")
    nearest = round(value * shots)
    if abs(value * shots - nearest) > max(10.0 ** -_decimals(value) / 2 + 1e-12, _SHARE_TOLERANCE) * shots:
        raise InputError(
            f"a probability of {value} in {shots:,} shots is not a whole number of counts. Give raw data, "
            "with no fit and no correction for readout"
        )
    return {role.removesuffix("_share"): nearest}, Share(value, shots, place)


def nominal_counts(values: Mapping[str, Any]) -> dict[str, int] | None:
    """Counts for a probability that `share_in` refuses, good enough for a fit. None if it is out of range."""
    role = next(role for role in SHARES if role in values)
    text = str(values[role])
    share = number("the probability", text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    counts = {"shots": _NOMINAL_SHOTS, role.removesuffix("_share"): round(share * _NOMINAL_SHOTS)}
    return counts if 0 <= share <= 1 else None


def rounding_caveats(shares: Sequence[Share]) -> list[Caveat]:
    """Whether the digits fix the counts. Programs drop final zeros, so the whole column shows the digits."""
    between = [share.value for share in shares if 0 < share.value < 1]
    if not between:
        return []
    decimals = max(map(_decimals, between))
    significant = max(len(value.as_tuple().digits) for value in between)
    caveats: list[Caveat] = []
    for value, shots, place in shares:
        kept = min(decimals, significant - min(value.adjusted(), -1) - 1) if value else decimals
        middle, reach = value * shots, Decimal(shots).scaleb(-kept) / 2
        low, high = max(math.ceil(middle - reach), 0), min(math.floor(middle + reach), shots)
        if high <= low:
            continue
        doubt = f"a probability of {value} in {shots:,} shots fits any count from {low:,} to {high:,}"
        if abs(middle - round(middle)) > _SHARE_TOLERANCE * shots:
            raise InputError(f"{place}: {doubt}. Give the counts, or more digits")
        message = f"The probabilities were taken as exact, but look rounded: on {place}, {doubt}."
        caveats = caveats or [Caveat("rounded", f"{message} Give the counts, or more digits.")]
    return caveats


def _decimals(value: Decimal) -> int:
    return min(max(-int(value.as_tuple().exponent), 0), 30)


def one_shot(values: Mapping[str, Any], reading: Reading) -> dict[str, int]:
    if "shots" in values and number("shots", values["shots"]) != 1:
        raise InputError(
            "photons or an outcome must be those of a single shot, but the row has several shots"
        )
    if "outcome" in values:
        named = _IS_BRIGHT.get(str(values["outcome"]).casefold())
        bright = count("the outcome", values["outcome"]) if named is None else named
        if bright > 1:
            raise InputError(
                f"the outcome of one shot is 0 or 1, not {bright}. If it counts shots, give --shots"
            )
        return {"shots": 1, "ones": bright, "byte": shot_byte(bright, 1)}
    if reading.threshold is None:
        raise InputError(
            "for photons of single shots, give --threshold, from which a shot is bright; for counts of "
            "bright shots, give --shots"
        )
    photons = count("the photons of one shot", values["photons"], MAX_PHOTONS)
    return {
        "shots": 1,
        "ones": int(photons >= reading.threshold),
        "byte": shot_byte(photons, reading.threshold),
    }


def right_outcome(length: int, reading: Reading) -> int:
    """In the file's own labels, where bright is 1."""
    return ideal_outcome(length) ^ (reading.prepared == "bright")


def names_outcomes(values: Mapping[str, Any]) -> bool:
    """Whether the counts of outcome 0 and 1 follow without a column of right or wrong ones."""
    return sum(values.get(role) not in (None, "") for role in ("shots", "zeros", "ones")) >= 2


def tally(length: int, values: Mapping[str, Any], reading: Reading) -> tuple[int, int]:
    """Shots and wrong outcomes from any two counts that fix them. Further counts must agree."""
    names = {"zeros": "the count of outcome 0", "ones": "the count of outcome 1"}
    given = {
        role: count(names.get(role, role), values[role])
        for role in COUNTS
        if values.get(role) not in (None, "")
    }
    is_overruled = length % 2 and names_outcomes(values)
    found = {role: None if is_overruled else given.get(role) for role in ("right", "wrong")}
    outcomes = ("ones", "zeros") if right_outcome(length, reading) else ("zeros", "ones")
    for role, outcome in zip(found, outcomes, strict=True):
        if outcome in given:
            if found[role] not in (None, given[outcome]) and length % 2 == 0:
                raise InputError(
                    f"{role} is {found[role]}, but {names[outcome]}, which is {role} after {length} gates, "
                    f"is {given[outcome]}"
                )
            found[role] = given[outcome]
    right, wrong, shots = found["right"], found["wrong"], given.get("shots")
    known = [value for value in (right, wrong) if value is not None]
    if len(known) + (shots is not None) < 2:
        raise InputError(
            "a count is missing: a row needs both outcomes, or one outcome and the shots. Write 0 for none, "
            "and NaN if the row was never measured"
        )
    if shots is None:
        shots = sum(known)
    if sum(known) > shots:
        raise InputError(f"the counts ({sum(known):,}) exceed the {shots:,} shots")
    if len(known) == 2 and sum(known) < shots:
        raise InputError(f"the counts add up to {sum(known):,}, not to the {shots:,} shots")
    return shots, shots - known[0] if wrong is None else wrong
