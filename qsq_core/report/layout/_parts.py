"""Tables and plots, and the bundle of them that an experiment adds to its run's report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Cells are formatted plain text, with `note` below them. A `prose` row is a name and a sentence."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    prose: bool = False


@dataclass(frozen=True)
class Plot:
    """`draw` fills an empty figure of `size` inches. `name` is the stem of its PNG and PDF files."""

    name: str
    caption: str
    draw: Callable[["Figure"], None]
    size: tuple[float, float] = (6.0, 3.6)


@dataclass(frozen=True, kw_only=True)
class Supplement:
    """`data` goes into the JSON under `key`. Where no certificate is due, `headline` leads the output.

    With `ok` off, the experiment missed its aim, and the exit status is 1. Only the page has the
    `appendices`, and folds them away.
    """

    key: str
    data: Mapping[str, Any] = field(default_factory=dict)
    headline: str
    ok: bool = True
    paragraphs: Sequence[str] = ()
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    appendices: Sequence[Table] = ()
