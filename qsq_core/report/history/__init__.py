"""The cycles of Recalibrate: one by itself, or a night of them."""

from qsq_core.report.history._one_cycle import cycle_supplement
from qsq_core.report.history._overview import as_html, as_text, lapse, last_link
