"""How readers say where a fault is."""

from collections.abc import Iterator
from contextlib import contextmanager

from qsq_core.base import InputError


class ForeignFile(InputError):
    """A file that is not QSQ data at all. Results folders are full of these, so a folder scan passes them."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the file, line or dataset, if there is one, in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise (error if place is None else type(error)(f"{place}: {error}")) from None


def quoted(value: object) -> str:
    """A value from a file, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
