"""Runs experiments without a master: scheduler, datasets, and a whole simulated night."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.sim.host._datasets import Datasets
    from qsq_core.sim.host._night import DARK_SPELL, DEFAULT_DRIFT, Night, play_night, troubled_lab
    from qsq_core.sim.host._runner import Arguments, Host, Outcome, unused_path
else:
    __getattr__, __all__ = door(__name__)
