"""What every report is made of: tables, plots, pages and plain text."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.report.layout._figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, save_plots
    from qsq_core.report.layout._page import render
    from qsq_core.report.layout._parts import Plot, Supplement, Table
    from qsq_core.report.layout._plain_text import format_table, wrap
else:
    __getattr__, __all__ = door(__name__)
