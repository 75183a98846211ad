"""Results for people to read. The numerical studies are here, and the rest is in the folders below."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.report._studies import fit_study, gauge_study, nines_study, shots_study, subsample_study
else:
    __getattr__, __all__ = door(__name__)
