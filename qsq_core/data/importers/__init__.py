"""Readers for other programs' files, one module for each format."""

from typing import TYPE_CHECKING

from qsq_core.base import door

if TYPE_CHECKING:
    from qsq_core.data.importers._files import (
        analyze,
        analyze_all,
        analyze_file,
        files_in,
        read_all,
        read_file,
    )
    from qsq_core.data.importers._labels import describe_labels
    from qsq_core.data.importers._reading import Reading
else:
    __getattr__, __all__ = door(__name__)
