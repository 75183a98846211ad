"""Certify a π/2 gate with quantum system quizzing (QSQ).

The public API is `__all__` here, in `qsq_core.bounds`, `qsq_core.lab` and `qsq_core.sim`. Every other
folder is private.
"""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core import bounds
    from qsq_core.base import InputError, __version__
    from qsq_core.data.importers import analyze
    from qsq_core.theory.certify import Certificate
    from qsq_core.theory.counts import CountRecord
    from qsq_core.theory.planning import run_protocol, run_shots
else:
    __getattr__, __all__ = door(__name__)
