"""The calibration record: its entries, the latest verdict on the gate, and its stored form."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from qsq_core.base import InputError, require_count, require_number, require_probability
from qsq_core.data.record._header import as_fidelity, member, require_time
from qsq_core.theory.certify import best_text, ion_text
from qsq_core.theory.methods import METHODS, Certificate

RECORD_KEY = "qsq.calibration"
RECORD_FORMAT = 1


class Display(NamedTuple):
    label: str
    unit: str
    scale: float


# The settings that change as one unit. Each has a dataset `qsq.<name>`, in SI units.
TUNED = {
    "raman_frequency": Display("drive frequency", "MHz", 1e6),
    "raman_amplitude": Display("drive amplitude", "", 1.0),
    "pi2_time": Display("π/2 time", "us", 1e-6),
    "detection_window": Display("detection window", "ms", 1e-3),
    "threshold": Display("threshold", "", 1.0),
}
READOUT = ("detection_window", "threshold")


class Scope(NamedTuple):
    """What a bound speaks of: the four pulses or else one gate, and all shots but the `trimmed_share`.

    `ion` is the only one that it speaks of, where the trap holds several.
    """

    four_pulses: bool
    trimmed_share: float | None
    ion: int | None = None

    @classmethod
    def of(cls, stored: Mapping[str, Any] | None) -> "Scope":
        """Read the scope of a certificate or a cycle, as JSON. One that names no method is of one gate."""
        stored = stored or {}
        method, robust = METHODS.get(str(stored.get("method"))), stored.get("robust")
        share = (robust if isinstance(robust, Mapping) else stored).get("trimmed_share")
        ion = stored["ion"] if isinstance(stored.get("ion"), int) else None
        four_pulses = method is not None and method.plays_words
        return cls(four_pulses, share if isinstance(share, float) else None, ion)

    @property
    def on_ion(self) -> str:
        return ion_text("on", self.ion)

    @property
    def subject(self) -> str:
        return "four pulses" if self.four_pulses else "one gate"

    @property
    def shots(self) -> str:
        return best_text(self.trimmed_share) if self.trimmed_share else "if steady"

    @property
    def in_full(self) -> str:
        shots = f"over the {self.shots} of shots" if self.trimmed_share else "if it is steady"
        if self.four_pulses:
            return f"the four pulses{self.on_ion}, {shots}"
        return f"one gate{self.on_ion} about its own axis, {shots}; detuning is unchecked"

    @property
    def explained(self) -> str:
        """Explain the share, since readers take "the best 90 %" for post-selection."""
        if not self.trimmed_share:
            return ""
        return (
            f"No shot is discarded for its outcome. The bound speaks of the {self.shots[5:]} of shots in "
            "which the gates themselves were best, since a few failed shots look just like readout errors."
        )

    def __str__(self) -> str:
        return f"{self.subject}{self.on_ion}, {self.shots}"


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One set of tuned values that was, or is, the current one."""

    number: int
    time: float
    rid: int | None
    source: str
    values: Mapping[str, float]
    certificate: Mapping[str, Any] | None = None
    ion_thresholds: tuple[int, ...] = ()

    @property
    def bound(self) -> float | None:
        """The fidelity to which these values were certified when they were first committed."""
        return as_fidelity(self._proof.get("fidelity_lower_bound"))

    @property
    def scope(self) -> Scope:
        return Scope.of(self._proof)

    @property
    def _proof(self) -> Mapping[str, Any]:
        """The certificate. An improved gate may have a bound only at a larger share, which then stands in."""
        stored = self.certificate or {}
        wider = stored.get("wider_bound")
        if stored.get("fidelity_lower_bound") is None and isinstance(wider, dict):
            return {"method": stored.get("method"), "ion": stored.get("ion"), **wider}
        return stored


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What was last found out about the gate. It holds only while `settings` are those in use.

    So must the `ion_thresholds` be, and the trap must hold as many `ions`.
    """

    time: float
    rid: int | None
    valid: bool
    reason: str
    settings: Mapping[str, float] = field(default_factory=dict)
    certificate: Mapping[str, Any] | None = None
    target: float | None = None
    ions: int = 1
    ion_thresholds: tuple[int, ...] = ()


@dataclass(frozen=True)
class Record:
    """The whole store. The last entry is the current one.

    While a commit is copying its values into the single datasets, `replacing` holds what they contained
    before. That tells a dataset which the commit has not reached yet from one that was edited by hand.

    `datasets` names the lab's own dataset of each setting that has one, for readers who see no apparatus.
    """

    entries: tuple[Entry, ...] = ()
    verdict: Verdict | None = None
    replacing: Mapping[str, float | str] = field(default_factory=dict)
    datasets: Mapping[str, str] = field(default_factory=dict)

    def key(self, name: str) -> str:
        """Return the dataset in which a setting lives."""
        return self.datasets.get(name, f"qsq.{name}")

    def to_json(self) -> str:
        return json.dumps({"format": RECORD_FORMAT, **asdict(self)}, allow_nan=False)

    @classmethod
    def from_json(cls, text: Any) -> "Record":
        try:
            stored = json.loads(text)
            if stored["format"] == RECORD_FORMAT:
                return cls(
                    tuple(_entry(entry) for entry in stored["entries"]),
                    None if stored["verdict"] is None else _verdict(stored["verdict"]),
                    dict(stored["replacing"]),
                    {name: str(key) for name, key in stored.get("datasets", {}).items()},
                )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"the dataset {RECORD_KEY} is damaged ({type(error).__name__}: {error}). "
                "Delete it to carry on from the single qsq.* datasets"
            ) from None
        raise InputError(f"the dataset {RECORD_KEY} has format {stored['format']!r}: upgrade artiq-qsq")


def certificate_summary(certificate: Certificate) -> dict[str, Any]:
    """The certificate without its working, which stays in the run's own file."""
    whole = certificate.to_dict()
    return {key: whole[key] for key in whole if key not in ("conditions", "checks", "advice")}


def show_setting(name: str, value: float) -> str:
    display = TUNED[name]
    return f"{value / display.scale:.11g} {display.unit.replace('u', 'µ')}".strip()


def _entry(stored: Mapping[str, Any]) -> Entry:
    values = _numbers(stored["values"])
    return Entry(
        number=require_count("number", stored["number"]),
        time=require_time("time", stored["time"]),
        rid=stored["rid"],
        source=str(stored["source"]),
        values={name: values[name] for name in TUNED},
        certificate=member(stored, "certificate", dict, optional=True),
        ion_thresholds=_ion_thresholds(stored),
    )


def _verdict(stored: Mapping[str, Any]) -> Verdict:
    return Verdict(
        time=require_time("time", stored["time"]),
        rid=stored["rid"],
        valid=stored["valid"] is True,
        reason=str(stored["reason"]),
        settings=_numbers(stored["settings"]),
        target=None if stored.get("target") is None else require_probability("target", stored["target"]),
        ions=require_count("ions", stored.get("ions", 1), 1),
        ion_thresholds=_ion_thresholds(stored),
        certificate=member(stored, "certificate", dict, optional=True),
    )


def _ion_thresholds(stored: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(require_count("ion_thresholds", value, 1) for value in stored.get("ion_thresholds", ()))


def _numbers(stored: Mapping[str, Any]) -> dict[str, float]:
    for name, value in stored.items():
        require_number(name, value)
    return dict(stored)
