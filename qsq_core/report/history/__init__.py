"""The cycles of Recalibrate: one by itself, or a night of them."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.report.history._one_cycle import cycle_supplement
    from qsq_core.report.history._overview import as_html, as_text, lapse, last_link
else:
    __getattr__, __all__ = door(__name__)
