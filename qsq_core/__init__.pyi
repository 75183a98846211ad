from . import bounds as bounds
from .base import InputError as InputError, __version__ as __version__
from .data.importers import analyze as analyze
from .theory.certify import Certificate as Certificate
from .theory.counts import CountRecord as CountRecord
from .theory.planning import run_protocol as run_protocol, run_shots as run_shots
