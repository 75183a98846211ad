"""An experiment's arguments, from the `name=value` words of a command line. No text is ever evaluated."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from qsq_core.base import InputError, load_device_db, load_experiment, require_number
from qsq_core.cli._master_client import Master
from qsq_core.data.record import quoted
from qsq_core.lab.apparatus import LIMITS, Settings
from qsq_core.sim.host import Host

_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


class TypedValue(NamedTuple):
    """The text of an argument. Only `build` knows its type, so the host calls this with its processor."""

    key: str
    text: str

    def __call__(self, processor: Any) -> Any:
        return _value(self.key, self.text, processor.describe())

    @property
    def hint(self) -> str:
        """For a name that is no argument."""
        return f" For the setting, write qsq.{self.key}." if self.key in LIMITS else ""

    @property
    def is_true(self) -> bool:
        return _TRUTH.get(self.text.lower(), False)


def given_arguments(words: Iterable[str]) -> dict[str, TypedValue]:
    return {key: TypedValue(key, text) for key, text in _pairs(words).items()}


def checked_arguments(
    experiment: str | type, words: Iterable[str], lab: Host | None = None
) -> dict[str, Any]:
    """The arguments of a later run, once `prepare` has accepted them. `lab` defaults to the simulated one."""
    kind = load_experiment(experiment) if isinstance(experiment, str) else experiment
    with (lab or Host(load_device_db(), Path())).at_desk(kind, given_arguments(words)) as built:
        built.experiment.prepare()
    return built.arguments


def checked_on_master(
    kind: Any, words: Sequence[str], connection: AbstractContextManager[Master]
) -> dict[str, Any]:
    """A lab's own apparatus may read its devices and datasets in `build`, so it gets those of the master."""
    if isinstance(kind.apparatus_class, str):
        return checked_arguments(kind, words)
    with ExitStack() as stack:
        try:
            master = stack.enter_context(connection)
        except InputError:
            # A mistake in the words can be named without a master. A failed build, which has a cause, cannot.
            try:
                checked_arguments(kind, words)
            except InputError as mistake:
                if mistake.__cause__ is None:
                    raise
            raise
        lab = Host(master.call("device_db", "get_device_db"), Path())
        lab.datasets.entries = _MastersDatasets(master)
        return checked_arguments(kind, words, lab)


class _MastersDatasets(dict[str, Any]):
    """Fetches each entry when it is first read. Nothing is written back."""

    def __init__(self, master: Master) -> None:
        self._master = master

    def __missing__(self, key: str) -> tuple[bool, Any, Any]:
        if (value := self._master.datasets.get(key)) is None:
            raise KeyError(key)
        return self.setdefault(key, (True, value, self._master.call("dataset_db", "get_metadata", key)))


def checked_settings(words: Iterable[str]) -> dict[str, float]:
    """Datasets from words such as `qsq.detection_window=0.5e-3`."""
    values: dict[str, Any] = {}
    for key, text in _pairs(words).items():
        name = key.removeprefix("qsq.")
        if name == "ion_thresholds":
            values[name] = [_number(key, part) for part in re.findall(r"[^][,\s]+", text)]
            continue
        if name not in LIMITS:
            raise InputError(
                f"there is no setting {quoted(key)}; after qsq. comes one of {', '.join(LIMITS)}"
            )
        values[name] = _number(key, text)
    settings = Settings(**values)
    return {f"qsq.{name}": getattr(settings, name) for name in values}


def _pairs(words: Iterable[str]) -> Mapping[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        if not key or not equals:
            raise InputError(f"expected name=value, with no spaces around the =, not {quoted(word)}")
        if key in pairs:
            raise InputError(f"{quoted(key)} is given twice")
        # artiq_run needs quotes around text, so people bring them along.
        pairs[key] = re.sub(r"""^(["'])(.*)\1$""", r"\2", text)
    return pairs


def _value(key: str, text: str, description: Mapping[str, Any]) -> Any:
    match description["ty"]:
        case "NumberValue":
            return _number(key, text)
        case "BooleanValue":
            return _choice(key, text, _TRUTH, "True or False")
        case "EnumerationValue":
            choices = description["choices"]
            return _choice(key, text, {choice.lower(): choice for choice in choices}, " or ".join(choices))
        case "Scannable":
            points = re.findall(r"[^,;\s]+", text.strip("[]()"))
            return {"ty": "ExplicitScan", "sequence": [_number(key, point) for point in points]}
        case "StringValue":
            return text
    raise InputError(f"{key} is a {description['ty']}, which only the dashboard or artiq_client can set")


def _number(key: str, text: str) -> float:
    try:
        number = require_number(key, float(text))
    except ValueError:
        raise InputError(
            f"{key} must be a plain finite number with no unit, such as 4400 or 0.5e-3, not {quoted(text)}"
        ) from None
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _choice(key: str, text: str, choices: Mapping[str, Any], expected: str) -> Any:
    if text.lower() not in choices:
        raise InputError(f"{key} must be {expected}, not {quoted(text)}")
    return choices[text.lower()]
