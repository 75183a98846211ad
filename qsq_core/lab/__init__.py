"""What a lab writes its experiments with; see docs/writing-experiments.md.

The names are listed in `__init__.pyi`, and each loads on first use. Where ARTIQ is not installed, `import *`
gives only the names that work without it.
"""

from typing import Any

import lazy_loader

from qsq_core.base import load_experiment

_load, _, _lazy_names = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return sorted([*_lazy_names, "load_experiment"])


def __getattr__(name: str) -> Any:
    # Worked out each time, because importing `qsq_core.sim` later can add a stand-in for ARTIQ.
    if name == "__all__":
        return [each for each in __dir__() if each in globals() or _loads(each)]
    return _load(name)


def _loads(name: str) -> bool:
    try:
        _load(name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "artiq":
            raise
        return False
    return True
