"""An experiment's arguments, from the `name=value` words of a command line. No text is ever evaluated."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from qsq_core.base import InputError, load_experiment, require_number
from qsq_core.data.record import quoted
from qsq_core.lab.apparatus import LIMITS, Settings
from qsq_core.sim.host import Arguments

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


def checked_arguments(name: str, words: Iterable[str]) -> dict[str, Any]:
    """The arguments as ARTIQ takes them. The experiment's own `prepare` has accepted them."""
    kind = load_experiment(name)
    defaults = Arguments({})
    kind((_NoDevices(), None, defaults, {}))
    arguments = {}
    for key, text in _pairs(words).items():
        if key not in defaults.requested:
            hint = f" For the setting, write qsq.{key}." if key in LIMITS else ""
            raise InputError(
                f"{name} has no argument {quoted(key)}; it has {', '.join(defaults.requested)}.{hint}"
            )
        arguments[key] = _value(key, text, defaults.requested[key].describe())
    kind((_NoDevices(), None, Arguments(arguments), {})).prepare()
    return arguments


def checked_settings(words: Iterable[str]) -> dict[str, float]:
    """Datasets from words such as `qsq.detection_window=0.5e-3`."""
    values = {}
    for key, text in _pairs(words).items():
        name = key.removeprefix("qsq.")
        if name not in LIMITS:
            raise InputError(
                f"there is no setting {quoted(key)}; after qsq. comes one of {', '.join(LIMITS)}"
            )
        values[name] = _number(key, text)
    settings = Settings(**values)  # type: ignore[arg-type]
    return {f"qsq.{name}": getattr(settings, name) for name in values}


class _NoDevices:
    def get(self, name: str) -> None:
        return None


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
    return text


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
