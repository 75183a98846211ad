"""Gives an experiment its apparatus: which class that is, its arguments, and its settings."""

import logging
from collections.abc import Collection
from typing import Any

from qsq_core.base import BUILT_IN_APPARATUS, InputError
from qsq_core.lab.apparatus import (
    SETTERS,
    Apparatus,
    Harness,
    NamedDevices,
    Settings,
    require_device,
    vet_kernels,
    vet_methods,
)
from qsq_core.lab.apparatus.calcium import Optical, Raman
from qsq_core.lab.calibration import DatasetAccess, Store, settings_in_force
from qsq_core.lab.experiment._arguments import Checked

logger = logging.getLogger(__name__)

_BUILT_IN: dict[str, type[Apparatus]] = dict(zip(BUILT_IN_APPARATUS, (Raman, Optical), strict=True))


class _Arguments:
    """The argument manager of an apparatus and its children. `values` has what they asked for."""

    def __init__(self, manager: Any, taken: Collection[str]) -> None:
        self._manager = manager
        self._taken = taken
        self.values: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._manager, name)

    def get(self, key: str, processor: Any, group: str | None, tooltip: str | None) -> Any:
        if key in self._taken:
            raise InputError(f"the experiment has an argument {key!r} already: rename that of the apparatus")
        self.values[key] = self._manager.get(key, Checked(key, processor), group or "Apparatus", tooltip)
        return self.values[key]


def build_apparatus(choice: Any, managers: Any, taken: Collection[str]) -> tuple[Harness, dict[str, Any]]:
    """The harnessed apparatus, and its entry in the record. `taken` names the experiment's own arguments.

    The apparatus gets the managers and no parent, so that ARTIQ does not call its `prepare` or `analyze`.
    """
    kind, harness_kind = _classes_of(choice)
    if not isinstance(managers, tuple):
        return harness_kind(kind(managers), {}), {"name": kind.__name__}
    devices, arguments = NamedDevices(managers[0]), _Arguments(managers[2], taken)
    harness = harness_kind(kind((devices, managers[1], arguments, {})), devices.asked)
    return harness, {"name": harness.name, "arguments": arguments.values}


def open_apparatus(harness: Harness) -> None:
    """Call this in `run`. If it returns, call `harness.close` at the end."""
    # A framework's `core` may be a property that cannot be set.
    if not hasattr(harness.apparatus, "core"):
        harness.apparatus.core = require_device(harness.apparatus, "core", "the core device", ["precompile"])
    vet_methods(harness)
    harness.open()
    try:
        vet_kernels(harness)
    except InputError:
        harness.close()
        raise


def read_settings(experiment: Any, harness: Harness) -> Settings:
    """A dataset, or else its last committed value, the apparatus's default, or the built-in default."""
    apparatus, datasets = harness.apparatus, DatasetAccess.of(experiment)
    store = Store.on(datasets)
    record, tuned = store.read()
    if record.datasets != apparatus.dataset_names:
        for key in apparatus.dataset_names.values():
            if datasets.get(key) is None:
                logger.warning("%s.dataset_names has %s, which does not exist yet.", harness.name, key)
        store.keep_in(apparatus.dataset_names)
        record, tuned = store.read()
    for name, hook in SETTERS.items():
        # The built-in defaults must not reach a lab's own devices.
        if harness.offers(hook) and name not in tuned and name not in apparatus.defaults:
            raise InputError(
                f"{harness.name}.{hook} needs a value to start from: put {name!r} in "
                f"{harness.name}.defaults, or create the dataset {record.key(name)}"
            )
    return settings_in_force(datasets.get, record, tuned, apparatus.defaults)


def _classes_of(choice: Any) -> tuple[type[Apparatus], type[Harness]]:
    if isinstance(choice, str) and choice in _BUILT_IN:
        return _BUILT_IN[choice], Harness
    if isinstance(choice, type) and issubclass(choice, Apparatus):
        return choice, Harness
    if isinstance(choice, type) and any(_is_fragment(base) for base in choice.__mro__):
        from qsq_core.lab.apparatus import FragmentHarness, adapt

        return adapt(choice), FragmentHarness
    raise InputError(
        f"the apparatus must be {', '.join(map(repr, _BUILT_IN))}, an Apparatus or an ndscan fragment, "
        f"not {choice!r}"
    )


def _is_fragment(kind: type) -> bool:
    return kind.__name__ == "Fragment" and kind.__module__.startswith("ndscan.")
