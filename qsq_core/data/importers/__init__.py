"""Readers for other programs' files, one module for each format."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.data.importers._files import analyze, analyze_file, files_in, read_file
else:
    __getattr__, __all__ = door(__name__)
