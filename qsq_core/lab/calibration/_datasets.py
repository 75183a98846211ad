"""The master's datasets as a run or a command reaches them, and how the two take turns to write."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_RUN_WRITES, _COMMAND_WRITES = "qsq.live.run_writes", "qsq.live.command_writes"
# A turn takes milliseconds, so a flag that stands this many seconds was left by a process that was killed.
STALE_FLAG = 10.0
_PAUSE = 0.02


@dataclass(frozen=True)
class DatasetAccess:
    """The master's datasets, reached in the same way from a run and from a command.

    Attributes:
        get: Gives the dataset of a key, or None.
        persist: Writes a key, value and unit that survive a restart of the master. A dataset of the lab's
            own keeps the unit, scale and precision that it has.
        broadcast: Writes a key and value that last only as long as the master does.
    """

    get: Callable[[str], Any]
    persist: Callable[[str, Any, str | None], None]
    broadcast: Callable[[str, Any], None]

    @classmethod
    def of(cls, experiment: Any) -> "DatasetAccess":
        def persist(key: str, value: Any, unit: str | None) -> None:
            is_labs = not key.startswith("qsq.")
            shown = experiment.get_dataset_metadata(key, {"unit": unit}) if is_labs else {"unit": unit}
            display = {name: shown.get(name) for name in ("unit", "scale", "precision")}
            experiment.set_dataset(key, value, **display, persist=True, archive=False)

        # Nothing is archived: a run's own copy of a dataset would hide later edits from it.
        return cls(
            lambda key: experiment.get_dataset(key, None, archive=False),
            persist,
            lambda key, value: experiment.set_dataset(key, value, broadcast=True, archive=False),
        )

    @contextmanager
    def turn(self, from_outside: bool) -> Iterator[None]:
        """Keep a run and a command (`from_outside`) from writing the calibration at the same time.

        ARTIQ has no lock, so each side sets a flag of its own, and then waits until the other's is clear. If
        both are set, the command clears its flag for a moment, which lets the run go first.
        """
        mine, theirs = (_COMMAND_WRITES, _RUN_WRITES) if from_outside else (_RUN_WRITES, _COMMAND_WRITES)
        stale = time.monotonic() + STALE_FLAG
        self.broadcast(mine, True)
        while self.get(theirs):
            if time.monotonic() > stale:
                self.broadcast(theirs, False)
            self.broadcast(mine, not from_outside)
            time.sleep(_PAUSE)
            self.broadcast(mine, True)
        # No `finally`: a run that is being deleted would hang in a call to the master.
        try:
            yield
        except Exception:
            self.broadcast(mine, False)
            raise
        self.broadcast(mine, False)
