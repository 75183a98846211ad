"""Lists of train lengths, as people type them into the dashboard."""

import re

from qsq_core.base import InputError, require_even_length

MAX_POINTS = 10_000


def parse_lengths(text: object) -> list[int]:
    """The distinct train lengths that a text names, in rising order.

    Args:
        text: Even numbers, and ranges as first:last:step with the last included. A number or a list is taken
            too, because artiq_run passes those on as such.

    Raises:
        InputError: A length is odd or not a number, or there are none or over 10,000.

    Example:
        >>> from qsq_core.lab import parse_lengths
        >>> parse_lengths("0, 2, 10:30:10")
        [0, 2, 10, 20, 30]
    """
    words = re.sub(r"\s*:\s*", ":", str(text).strip("[]() "))
    lengths: set[int] = set()
    for word in re.findall(r"[^,;\s]+", words):
        numbers = [require_even_length("lengths", _number(part)) for part in word.split(":")]
        if len(numbers) == 1:
            lengths.update(numbers)
        elif len(numbers) == 3 and numbers[0] <= numbers[1] and numbers[2] > 0:
            lengths.update(range(numbers[0], numbers[1] + 1, numbers[2])[: MAX_POINTS + 1])
        else:
            raise InputError(f"lengths: {word!r} must be first:last:step, rising, such as 0:100:10")
        if len(lengths) > MAX_POINTS:
            raise InputError(f"lengths may name {MAX_POINTS:,} points at most")
    if not lengths:
        raise InputError("lengths is empty: give even numbers such as '0, 2, 10:100:10'")
    return sorted(lengths)


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        raise InputError(f"lengths: {word!r} is not a number") from None
    return int(number) if number.is_integer() else number
