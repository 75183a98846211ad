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
    """`get(key)` gives a dataset or None. What `broadcast` writes lasts only as long as the master does."""

    get: Callable[[str], Any]
    persist: Callable[[str, Any, str | None], None]
    broadcast: Callable[[str, Any], None]

    @classmethod
    def of(cls, experiment: Any) -> "DatasetAccess":
        # Nothing is archived: a run's own copy of a dataset would hide later edits from it.
        return cls(
            lambda key: experiment.get_dataset(key, None, archive=False),
            lambda key, value, unit: experiment.set_dataset(
                key, value, unit=unit, persist=True, archive=False
            ),
            lambda key, value: experiment.set_dataset(key, value, broadcast=True, archive=False),
        )

    @contextmanager
    def turn(self, from_outside: bool) -> Iterator[None]:
        """ARTIQ has no lock. Each side raises its flag before it reads the other's. A command yields."""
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
