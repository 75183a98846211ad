"""Readers for other programs' files, one module for each format."""

from qsq_core.data.importers._files import (
    analyze,
    analyze_all,
    analyze_file,
    files_in,
    read_all,
    read_file,
)
from qsq_core.data.importers._labels import describe_labels, is_known_gate
from qsq_core.data.importers._reading import Reading
