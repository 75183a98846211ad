"""An experiment's arguments, from the `name=value` words of a command line. No text is ever evaluated."""

import re
import traceback
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any
from unittest.mock import MagicMock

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


def checked_arguments(
    experiment: str | type, words: Iterable[str], datasets: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The arguments as ARTIQ takes them. The experiment's own `prepare` has accepted them."""
    kind = load_experiment(experiment) if isinstance(experiment, str) else experiment
    name, defaults = kind.__name__, Arguments({})
    _build(kind, defaults, datasets or {})
    arguments = {}
    for key, text in _pairs(words).items():
        if key not in defaults.requested:
            hint = f" For the setting, write qsq.{key}." if key in LIMITS else ""
            raise InputError(
                f"{name} has no argument {quoted(key)}; it has {', '.join(defaults.requested)}.{hint}"
            )
        arguments[key] = _value(key, text, defaults.requested[key].describe())
    _build(kind, Arguments(arguments), datasets or {}).prepare()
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


def _build(kind: type, arguments: Arguments, datasets: Mapping[str, Any]) -> Any:
    """Without devices, as in the master's scan of the repository."""
    stored = SimpleNamespace(get=lambda key, archive=False: datasets[key])
    try:
        return kind((MagicMock(), stored, arguments, {}))
    except InputError:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)
        own = next((frame for frame in reversed(place) if frame.name == "build"), place[-1])
        raise InputError(
            f"build failed in {own.filename}, line {own.lineno}: {type(error).__name__}: {error}"
        ) from error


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
