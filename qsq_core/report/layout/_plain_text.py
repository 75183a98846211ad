"""Tables and paragraphs for a terminal."""

import textwrap

from qsq_core.report.layout._parts import Table

_WIDTH = 100


def format_table(table: Table) -> str:
    """The first column is set left and the others right."""
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if table.prose:
        lines = [wrap(text, f"  {name:{widths[0]}}  ", " " * (widths[0] + 4)) for name, text in table.rows]
        return "\n".join([table.title, *lines])
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]
    note = textwrap.wrap(table.note, _WIDTH - 2)
    return "\n  ".join([table.title, *lines, *note])


def wrap(text: str, first: str = "", further: str = "") -> str:
    """Lines that never part a number from its per cent sign."""
    lines = textwrap.fill(
        text.replace(" %", "\N{NO-BREAK SPACE}%"),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=further,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return lines.replace("\N{NO-BREAK SPACE}%", " %")
