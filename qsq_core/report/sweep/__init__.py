"""What a detection sweep adds to its run's report."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.report.sweep._tables import sweep_supplement
else:
    __getattr__, __all__ = door(__name__)
