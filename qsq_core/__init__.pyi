from . import bounds as bounds
from .base import InputError as InputError, __version__ as __version__
from .data.importers import analyze as analyze
from .data.platform import run_shots as run_shots, run_words as run_words
from .theory.counts import CountRecord as CountRecord
from .theory.methods import (
    Certificate as Certificate,
    run_protocol as run_protocol,
)
