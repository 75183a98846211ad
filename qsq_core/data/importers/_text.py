"""Text as people and spreadsheets save it: encodings, line ends, names and numbers. Nothing is evaluated."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal

from qsq_core.base import MAX_SHOTS, InputError, require_count, require_number
from qsq_core.data.record import MAX_LINE_CHARACTERS, MAX_TEXT_LINES, MAX_TIME, ForeignFile, quoted

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_PACKED = {
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
}
_INVISIBLE = re.compile("[\ufeff\u200b]")
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ,.'’_])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII)
_TWO_READINGS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)

# A smaller number in a time column is a duration or a spreadsheet's day number.
_EARLIEST_TIME = 1e8
# Dates that have one reading. 01/02/2024 has two.
_DATE_FORMATS = [
    date + clock for date in ("%Y/%m/%d", "%d.%m.%Y", "%d %b %Y") for clock in (" %H:%M:%S", " %H:%M", "")
]


def decode(raw: bytes) -> str:
    """A file's text, with \\n at the end of each line."""
    for signature, kind in _PACKED.items():
        if raw.startswith(signature):
            raise InputError(f"the file is {kind}")
    # Only ASCII carries meaning in these formats, so a legacy code page can garble nothing but a label.
    text = raw.decode(_encoding(raw), errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        fault = InputError if line > 2 and "\ufffd" not in text[:100] else ForeignFile
        raise fault(f"line {line}: binary data, in a file that is not HDF5")
    text = _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_TEXT_LINES:
        raise InputError(f"a text file may hold {MAX_TEXT_LINES:,} lines at most")
    return _CODE_FENCE.sub("", text) if "```" in text else text


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: nearly every other byte is zero.
    even, odd = raw[0:200:2], raw[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def lines(text: str) -> Iterator[str]:
    """Each line with its line end, one at a time."""
    for number, match in enumerate(re.finditer(r"[^\n]*\n|[^\n]+", text), 1):
        if match.end() - match.start() > MAX_LINE_CHARACTERS:
            raise InputError(f"line {number}: longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
        yield match.group()


def simplified(name: str) -> str:
    """A name without case, spaces and punctuation: "Amount of gates" and "amount_of_gates" are the same."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def number(name: str, value: object) -> float:
    """A JSON number, or text with a decimal point or comma and perhaps grouped digits."""
    if isinstance(value, str):
        text = unicodedata.normalize("NFKC", value).strip().replace("−", "-").removeprefix("'")
        if _PLAIN.fullmatch(text):
            value = float(text.replace(",", "."))
        elif grouped := _GROUPED.fullmatch(text):
            value = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if not isinstance(value, int | float):
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    return require_number(name, value)


def written_number(name: str, text: str) -> Decimal:
    """A number with as many digits as were written."""
    value, plain = number(name, text), text.strip().replace(",", ".")
    return Decimal(plain if re.fullmatch(r"[\d.]{1,30}([eE][-+]?\d\d?)?", plain, re.ASCII) else repr(value))


def count(name: str, value: object, maximum: int = MAX_SHOTS) -> int:
    # Plain digits are the usual case, and a table of single shots has millions of them.
    if isinstance(value, str) and value.isdecimal() and len(value) < 10 and int(value) <= maximum:
        return int(value)
    if isinstance(value, str) and _TWO_READINGS.fullmatch(value.strip()):
        raise InputError(
            f"{name} is {value.strip()}, which is ambiguous: the mark could be a decimal mark or a thousands "
            "separator. Write counts as whole numbers without either"
        )
    parsed = number(name, value)
    return require_count(name, int(parsed) if abs(parsed) < 1e15 and parsed % 1 == 0 else parsed, 0, maximum)


def moment(value: object) -> float | None:
    """Unix seconds from a Unix time in s, ms, µs or ns, or from a date with one reading. Otherwise None."""
    try:
        stamp = number("time", value)
    except InputError:
        date = _date(str(value).strip())
        readings = [date.replace(tzinfo=date.tzinfo or UTC).timestamp()] if date else []
    else:
        # The narrow range keeps 20250615170640 from passing as milliseconds.
        readings = [stamp, *(stamp / scale for scale in (1e3, 1e6, 1e9) if 1e9 < stamp / scale < 4e9)]
    return next((seconds for seconds in readings if _EARLIEST_TIME <= seconds <= MAX_TIME), None)


def _date(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(text, form)
    return None
