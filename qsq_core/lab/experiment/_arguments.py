"""Dashboard arguments, and messages that name the one at fault."""

from typing import Any

from artiq.experiment import NumberValue

from qsq_core.base import InputError, require_number


def whole_number(default: int, low: int, high: int, step: int = 1) -> Any:
    """A dashboard argument that is an integer under ARTIQ 8 and 9 alike.

    Args:
        default: The value that the dashboard starts with.
        low: The least value that the dashboard offers.
        high: The greatest.
        step: How far one click moves it.

    Example:
        >>> from qsq_core.lab import whole_number
        >>> whole_number(4400, 100, 10**6, step=100).default()
        4400
    """
    return NumberValue(default, type="int", precision=0, scale=1, step=step, min=low, max=high)


class Checked:
    """An argument processor that names its argument, and refuses 2.5 where ARTIQ would make 2 of it."""

    def __init__(self, name: str, processor: Any) -> None:
        self._name = name
        self._processor = processor

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self._processor, attribute)

    def process(self, value: Any) -> Any:
        description = self._processor.describe()
        if description["ty"] == "NumberValue":
            is_whole = require_number(self._name, value).is_integer()
            if description["type"] == "int" and not is_whole:
                raise InputError(f"{self._name} must be a whole number, not {value}")
        try:
            return self._processor.process(value)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{self._name} must be {_expected(description)}, not {value!r}") from None


def _expected(description: dict[str, Any]) -> str:
    if "choices" in description:
        return " or ".join(map(repr, description["choices"]))
    kinds = {
        "BooleanValue": "True or False",
        "Scannable": 'a scan, such as {"ty": "ExplicitScan", "sequence": [0.5e-3, 1e-3]}',
    }
    return kinds.get(description["ty"], description["ty"])
