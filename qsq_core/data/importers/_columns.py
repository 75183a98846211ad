"""What a column, a JSON key or a dataset means, going by its name. Every format uses this one table."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from qsq_core.base import InputError
from qsq_core.data.importers._reading import Reading
from qsq_core.data.importers._text import simplified
from qsq_core.data.record import quoted

_NAMES = {
    "length": "n length len depth gates pulses sequencelength seqlength seqlen circuitdepth circuitlength",
    "shots": "shots shot total totalshots trials repetitions reps samples",
    "wrong": "wrong wrongoutcomes wrongshots errors error failures fails failed incorrect",
    "right": "right correct successes success",
    "zeros": "0 zero zeros outcome0 dark",
    "ones": "1 one ones outcome1 bright",
    "wrong_share": "errorrate failurerate pfail",
    "right_share": "successrate",
    "share": "p prob probability population pop excitation pexc pexcited excitationprobability",
    "survival": "survival survived survivors survivalprobability survivalprob survivalrate psurvival",
    "photons": "photons photon photoncounts photoncount pmt pmtcounts pmtcount",
    "counts": "counts count",
    "outcome": "outcome outcomes state result bit measurement",
    "lost": "lost lostshots",
    "time": "unixtime timestamp time datetime",
    "theta": "theta θ angle",
    "basis": "measurementbasis basis",
    "gate": "gate gatename gatelabel",
    "true_fidelity": "truefidelity",
    "run": "run rid",
    "qubit": "qubit ion",
    "setting": "setting config configuration condition dataset axis mode channel zone site trap gatetype",
    **{role: role for role in ("round", "suspect", "phi", "backend", "drawnlengths", "qsqlabels")},
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
# Names of the length that give way to those above.
_OTHER_LENGTHS = ("lengths", "depths", "ns", "sequencelengths", "xval")
# Where two columns have one role, these win. QSQlab has a time stamp for people beside its Unix time.
_PREFERRED = ("unixtime", "amountofgates", "measurementbasis")
# Any of these words makes a column a "parameter": a setting, unless its values show it to be a reading.
_PARAMETER = re.compile(
    r"(?<![a-z])(detuning|amp|amplitude|freq|frequency|power|phase|att|attenuation|field|window|threshold"
    r"|delay|gap|wait|(pi.?2?|pulse|gate|detection).?(time|duration))(?![a-z])"
)
# "number of gates", "n_shots", "counts_0" and "1 count" all name what is left in the middle.
_COUNT_OF = re.compile(r"(?:(?:number|amount|num|no|counts?)(?:of)?|n)?(.+?)(counts?)?")
_SHARE = "probability|prob|population|pop|fraction|frac|frequency|freq|share|percent|p"
_SHARE_OF = re.compile(rf"(?:{_SHARE})(?:of)?(.+)|(.+?)(?:{_SHARE})")
_CLIFFORDS = re.compile(r"(n|num|no|number)?(of)?clifford(s|gates|count|length|depth)")
_NUMBERED = re.compile(r"(.+?)(?:id|index|idx|number|num|no|nr|name|label)")
_UNIT = re.compile(r"(?<=\S)\s*[(\[].*[)\]]\s*$")

COUNT_ROLES = ("wrong", "right", "zeros", "ones")
COUNTS = ("shots", *COUNT_ROLES)
SHARES = tuple(f"{role}_share" for role in COUNT_ROLES)
# What can stand in for counts, in order of preference.
STAND_INS = (*SHARES, "share", "photons", "counts", "outcome", "survival")
_LABELS = ("gate", "qubit", "run", "backend", "setting")


class Row(NamedTuple):
    """Raw values: by role, and by the name of their column for those that have no role to themselves."""

    values: Mapping[str, Any]
    settings: Mapping[str, Any] = {}
    parameters: Mapping[str, Any] = {}
    ignored: Mapping[str, Any] = {}


@lru_cache(4096)
def role_of(name: str) -> str | None:
    if len(name) > 100:
        return None
    role = _plain_role(simplified(name)) or _plain_role(simplified(_UNIT.sub("", name)))
    if "%" in name and role not in (*SHARES, "share", "survival"):
        # A rate is not a count, whatever it is called, and "error (%)" may be an error bar.
        role = f"{role}_share" if role in COUNT_ROLES and "error" not in name.casefold() else None
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return role or ("parameter" if _PARAMETER.search(words) else None)


def _plain_role(name: str) -> str | None:
    if name in _ROLES or name in _OTHER_LENGTHS:
        return _ROLES.get(name, "length")
    if _CLIFFORDS.fullmatch(name):
        return "length"
    if match := _COUNT_OF.fullmatch(name):
        role = "length" if match[1] == "gate" else _ROLES.get(match[1])
        if role in (*COUNTS, "length", "lost", "photons"):
            return role
    match = _SHARE_OF.fullmatch(name)
    # "p_error" is as often an error bar.
    if match and name != "perror" and (role := _ROLES.get(match[1] or match[2])) in COUNT_ROLES:
        return f"{role}_share"
    match = _NUMBERED.fullmatch(name)
    return role if match and (role := _ROLES.get(match[1])) in _LABELS[1:] else None


def roles_of(names: Sequence[str], reading: Reading) -> list[str | None]:
    """The role of each name, where the user's word goes before the table's."""
    roles = list(map(role_of, names))
    for chosen, new, rivals in (
        (reading.lengths, "length", ("length",)),
        (reading.counts, "counts", (*COUNT_ROLES, *STAND_INS)),
        (reading.shots_name, "shots", ("shots",)),
    ):
        if chosen is not None:
            index = next((i for i, name in enumerate(names) if simplified(name) == simplified(chosen)), None)
            kept = None if index is None else roles[index]
            roles = [None if role in rivals else role for role in roles]
            if index is not None:
                roles[index] = kept if kept in rivals else new
    return roles


def can_give_counts(roles: Sequence[str | None], reading: Reading) -> bool:
    counts = {*roles, "shots" if reading.shots_number else None}.intersection(COUNTS)
    return "length" in roles and (len(counts) >= 2 or any(role in (*STAND_INS, "ones") for role in roles))


def survival_role(reading: Reading, is_count: bool) -> str:
    """Give the role of a column of survivors, the shots that end as prepared: a count, or a share."""
    return ("ones" if reading.prepared == "bright" else "zeros") + "_share" * (not is_count)


class Columns:
    """Turns cells into rows. `sample` holds the first rows, for names that have two meanings."""

    def __init__(self, names: Sequence[str], reading: Reading, sample: Sequence[Sequence[Any]] = ()) -> None:
        self.names = names
        self.notes: list[str] = []
        self.roles: dict[str, int] = {}
        self._others: list[dict[str, int]] = [{}, {}, {}]
        self._shots = {} if reading.shots_number is None else {"shots": reading.shots_number}
        roles = roles_of(names, reading)
        self._settle_measures(roles, reading, sample)
        settings, parameters, ignored = self._others
        for index in sorted(range(len(names)), key=lambda index: _rank(names[index])):
            name, role = names[index] or f"column {index + 1}", roles[index]
            if role == "setting" or (role in _LABELS and role in self.roles):
                settings[name if name not in settings else f"column {index + 1}"] = index
            elif role == "parameter":
                parameters[name if name not in parameters else f"column {index + 1}"] = index
            elif role is None:
                ignored[name] = index
            elif (first := self.roles.setdefault(role, index)) != index and role != "time":
                if _rank(names[first]) == _rank(name):
                    raise InputError(
                        f"the columns {quoted(names[first])} and {quoted(name)} are ambiguous: both could "
                        f"be the {role} column. Rename or remove one"
                    )
                ignored[name] = index
        if self._shots and "shots" in self.roles:
            raise InputError(f"--shots does not apply: {quoted(names[self.roles['shots']])} gives the shots")
        self._in_per_cent = [
            role for role in (*SHARES, "survival") if re.search("%|percent", self._name(role).casefold())
        ]
        self._reading = reading

    def row(self, cells: Sequence[Any]) -> Row:
        values, *others = (
            {key: cells[index] if index < len(cells) else "" for key, index in places.items()}
            for places in (self.roles, *self._others)
        )
        for role in self._in_per_cent:
            values[role] = re.sub(r"(?<=\d)$", "%", str(values[role]))
        if "survival" in values:
            is_count = re.fullmatch(r"([2-9]|[1-9]\d+)([.,]0*)?", str(values["survival"])) is not None
            values[survival_role(self._reading, is_count)] = values.pop("survival")
        return Row(values | self._shots, *others)

    def _name(self, role: str) -> str:
        return self.names[self.roles[role]] if role in self.roles else ""

    def _settle_measures(self, roles: list[Any], reading: Reading, sample: Sequence[Sequence[Any]]) -> None:
        """Leave roles only to the columns that give the counts: counts if there are two, or one stand-in."""
        for index, role in enumerate(roles):
            name = simplified(self.names[index])
            cells = [str(cells[index]) for cells in sample if index < len(cells)]
            is_index = name == "shot" and cells[:1] in (["0"], ["1"]) and len(set(cells)) > 1
            is_error_bar = role == "wrong" and any(re.fullmatch(r"0?[.,]0*[1-9]\d*", cell) for cell in cells)
            if is_index or (is_error_bar and any(other in (*SHARES, "share") for other in roles)):
                roles[index] = None
        has_shots = "shots" in roles or bool(self._shots)
        if not has_shots and set(roles).intersection((*COUNT_ROLES, "outcome")) == {"ones"}:
            roles[roles.index("ones")] = "outcome"
        usable = STAND_INS if has_shots else ("photons", "counts", "outcome", *STAND_INS)
        if has_shots + len(set(roles).intersection(COUNT_ROLES)) >= 2:
            usable = ()
        elif not has_shots and reading.threshold is None and "outcome" in roles:
            usable = ("outcome",)
        chosen = next((role for role in usable if role in roles), None)
        for index, role in enumerate(roles):
            if role != chosen and role in (*STAND_INS, *(COUNT_ROLES if chosen else ())):
                roles[index] = None
            elif role == "share" or (role == "counts" and has_shots):
                roles[index] = "ones_share" if role == "share" else "ones"
                if reading.counts is None:
                    self.notes.append(f"{quoted(self.names[index])} was taken to be of outcome 1 (bright).")
            elif role == "counts":
                roles[index] = "photons"


def _rank(name: str) -> int:
    plain = simplified(name)
    return (plain in _OTHER_LENGTHS) - (plain in _PREFERRED or bool(_CLIFFORDS.fullmatch(plain)))
