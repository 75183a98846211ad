"""A stand-in for the few ARTIQ names that the experiments use, for machines without ARTIQ.

It has no master, dashboard or compiler, and no drivers for hardware.
"""

import importlib.machinery
import importlib.util
import logging
import sys
from types import ModuleType
from typing import Any

from qsq_core.sim.host.standin import _arguments, _environment, _language, _managers

VERSION = "stand-in"
NOTICE = "ARTIQ is not installed, so a stand-in for it is in use. It drives simulated devices only."


def in_use() -> bool:
    return getattr(sys.modules.get("artiq"), "__version__", None) == VERSION


def install() -> None:
    """Make `artiq` importable in this process, unless it already is."""
    if "artiq" in sys.modules or _is_installed():
        return
    logging.getLogger(__name__).info(NOTICE)
    language = {
        "core": _names(_language),
        "units": _language.ARTIQ_UNITS,
        "types": _language.TYPES,
        "environment": _names(_environment) | _names(_arguments),
        "scan": _names(_arguments),
    }
    everything = {name: value for names in language.values() for name, value in names.items()}
    errors = {error.__name__: error for error in _language.CORE_ERRORS}

    _register("artiq", {"__version__": VERSION})
    _register("artiq.experiment", everything | errors)
    _register("artiq.language", everything)
    for name, names in language.items():
        _register(f"artiq.language.{name}", names)
    _register("artiq.coredevice", {})
    _register("artiq.coredevice.exceptions", errors)
    _register("artiq.coredevice.edge_counter", {"CounterOverflow": _language.CounterOverflow})
    _register("artiq.master", {})
    _register("artiq.master.worker_db", _names(_managers))


def _is_installed() -> bool:
    # Python takes any folder named artiq for a package, but such a one has no origin.
    spec = importlib.util.find_spec("artiq")
    return spec is not None and spec.origin is not None


def _names(module: ModuleType) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def _register(name: str, contents: dict[str, Any]) -> None:
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None, is_package=True))
    vars(module).update(contents, __all__=list(contents))
    sys.modules[name] = module
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(sys.modules[parent], child, module)
