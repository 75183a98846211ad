"""Lets a folder list its names without loading them, since some need ARTIQ, h5py or Matplotlib."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def door(package: str) -> tuple[Callable[[str], Any], list[str]]:
    """`__getattr__` and `__all__` for the names that the package imports under `if TYPE_CHECKING`."""
    module = sys.modules[package]
    guarded = [node for node in ast.parse(module.__loader__.get_source(package)).body if type(node) is ast.If]  # type: ignore[union-attr]
    homes = {
        alias.name: str(node.module)
        for node in guarded[0].body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return import_module(f"{package}.{name}")
        setattr(module, name, getattr(import_module(homes[name]), name))
        return getattr(module, name)

    # So that a notebook completes the names that are not loaded yet.
    vars(module)["__dir__"] = lambda: sorted({*vars(module), *homes})
    return load, sorted(homes)
