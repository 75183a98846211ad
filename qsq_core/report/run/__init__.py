"""The result of one run or file, as text, JSON, figures and a page."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.report.run._html import as_html
    from qsq_core.report.run._plots import plots_of
    from qsq_core.report.run._summary import Summary, summarize
    from qsq_core.report.run._text import as_text
else:
    __getattr__, __all__ = door(__name__)
