"""Exit statuses, and printing that a file's own text cannot turn into terminal commands."""

import codecs
import re
import sys
import unicodedata

import click

CERTIFIED, NOT_CERTIFIED, BAD_INPUT = 0, 1, 2
_IN_ASCII = {"≥": ">=", "≤": "<=", "≈": "~", "±": "+/-", "∓": "-/+", "−": "-", "–": "-", "×": "x", "·": "*"}
_IN_ASCII |= {"√": "sqrt", "⟨": "<", "⟩": ">", "’": "'", "°": " deg", "µ": "u", "λ": "lambda", "∈": "in"}
_MARKS = {"superscript": "^", "subscript": "_"}


def spell_out_symbols() -> None:
    """Output to a file on Windows is in a code page such as cp1252, which has no ≥ or π. Write >= and pi."""
    codecs.register_error("qsq", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="qsq")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    symbol = error.object[error.start]
    name = unicodedata.name(symbol, "").lower()
    if symbol not in _IN_ASCII and re.fullmatch(r"greek \w+ letter \w+", name):
        return name.split()[-1].title() if symbol.isupper() else name.split()[-1], error.start + 1
    # Raised and lowered characters become plain ones, and 10⁴ must not become 104.
    before = unicodedata.name(error.object[error.start - 1 : error.start] or " ", "")
    mark = next((sign for kind, sign in _MARKS.items() if kind in name and kind not in before.lower()), "")
    plain = _IN_ASCII.get(symbol) or unicodedata.normalize("NFKC", symbol).replace("−", "-").replace("⁄", "/")
    return mark + plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def printable(text: object) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", str(text))


def print_note(message: object) -> None:
    """To standard error, which leaves standard output to the results."""
    click.echo(printable(message), err=True)


def print_error(message: object) -> None:
    print_note(f"Error: {message}")
