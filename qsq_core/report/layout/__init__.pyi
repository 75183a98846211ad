from ._figures import (
    BLUE as BLUE,
    GREEN as GREEN,
    GREY as GREY,
    ORANGE as ORANGE,
    PURPLE as PURPLE,
    RED as RED,
    save_plots as save_plots,
)
from ._page import render as render
from ._parts import Plot as Plot, Supplement as Supplement, Table as Table
from ._plain_text import format_table as format_table, wrap as wrap
