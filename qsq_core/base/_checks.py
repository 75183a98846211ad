"""The error raised for bad input, and the argument checks that raise it."""

import math
from numbers import Real

MAX_LENGTH = 10**9
MAX_SHOTS = 10**12


class InputError(ValueError):
    """An argument or a file is unusable. The message names the cause, and is fit to show to a user.

    Example:
        >>> import qsq_core
        >>> try:
        ...     qsq_core.analyze("counts.csv", confidence=99)
        ... except qsq_core.InputError as error:
        ...     print(error)
        confidence must lie strictly between 0 and 1, not 99
    """


def require_number(name: str, value: object) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or value != value or abs(value) == math.inf:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large") from None


def require_positive(name: str, value: object) -> float:
    number = require_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {value}")
    return number


def require_probability(name: str, value: object) -> float:
    number = require_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value}")
    return number


def require_count(name: str, value: object, minimum: int = 0, maximum: int = MAX_SHOTS) -> int:
    # A large file asks this millions of times, so the usual case comes first.
    if type(value) is int and minimum <= value <= maximum <= MAX_SHOTS:
        return value
    number = require_number(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum:,}, not {value}")
    if number > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {value}")
    return int(number)


def require_even_length(name: str, value: object, minimum: int = 0) -> int:
    length = require_count(name, value, minimum, MAX_LENGTH)
    if length % 2:
        raise InputError(f"{name} must be even, not {length}: only even lengths have a certain outcome")
    return length


def require_odd(name: str, value: object) -> int:
    number = require_count(name, value, 1, MAX_LENGTH)
    if number % 2 == 0:
        raise InputError(f"{name} must be odd, not {number}")
    return number
