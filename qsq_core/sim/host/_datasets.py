"""The master's dataset database, in memory."""

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from copy import deepcopy
from typing import Any


class HostDatasets(MutableMapping[str, Any]):
    """Broadcast values, which outlive runs. Values are copied in and out, as if they crossed a process.

    Each of `listeners` is called with the key and the value after a run has set a dataset.
    """

    def __init__(self, initial: Mapping[str, Any]) -> None:
        self.listeners: list[Callable[[str, Any], None]] = []
        self.entries: dict[str, tuple[bool, Any, dict[str, Any]]] = {}
        self.update(initial)

    @property
    def persistent(self) -> dict[str, Any]:
        """What would survive a restart of the master."""
        return {key: self[key] for key, (persist, _, _) in self.entries.items() if persist}

    def __getitem__(self, key: str) -> Any:
        return deepcopy(self.entries[key][1])

    def __setitem__(self, key: str, value: Any) -> None:
        persist, _, metadata = self.entries.get(key, (True, None, {}))
        self.entries[key] = (persist, deepcopy(value), metadata)

    def __delitem__(self, key: str) -> None:
        del self.entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)


class DatasetLink:
    """The database as ARTIQ's DatasetManager expects it."""

    def __init__(self, datasets: HostDatasets) -> None:
        self._datasets = datasets

    def get(self, key: str) -> Any:
        return self._datasets[key]

    def get_metadata(self, key: str) -> dict[str, Any]:
        return dict(self._datasets.entries[key][2])

    def update(self, mod: dict[str, Any]) -> None:
        target: Any = self._datasets.entries
        for step in mod["path"]:
            target = target[step]
        if mod["action"] == "delitem":
            del target[mod["key"]]
            return
        if mod["action"] == "append":
            target.append(deepcopy(mod["x"]))
        else:
            target[mod["key"]] = deepcopy(mod["value"])
        key = mod["path"][0] if mod["path"] else mod["key"]
        for listener in self._datasets.listeners:
            listener(key, self._datasets[key])
