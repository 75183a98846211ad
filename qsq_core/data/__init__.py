"""Stored data: the folders below read it, and the modules here export it and gather a night's cycles."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.data._cycle_history import History, read_history, recent_cycles, write_history_csv
    from qsq_core.data._export import counts_of, record_count, write_csv, write_jsonl
else:
    __getattr__, __all__ = door(__name__)
