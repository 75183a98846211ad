"""A simulated EdgeCounter that keeps its own log, to compare result files with what was really counted."""

import os
import time
from pathlib import Path

from qsq_core.sim import EdgeCounter

# So bright that no presence check fails, and every shot is two counts in the log.
BRIGHT_RATE = 40e3
HOLD_AT = 1000


class WatchedCounter(EdgeCounter):
    """Logs to `folder`/<process id>.counts.

    If `folder`/hold exists after HOLD_AT shots, it waits until that is gone or <process id>.go is there.
    """

    def __init__(self, dmgr, channel, folder):
        super().__init__(dmgr, channel)
        self._log = Path(folder, f"{os.getpid()}.counts").open("wb", buffering=0)  # noqa: SIM115
        self._hold, self._go = Path(folder, "hold"), Path(folder, f"{os.getpid()}.go")
        self._counts = 0

    def fetch_timestamped_count(self, timeout_mu=-1):
        timestamp, count = super().fetch_timestamped_count(timeout_mu)
        self._log.write(b"%d\n" % count)
        self._counts += 1
        while self._counts == 2 * HOLD_AT and self._hold.exists() and not self._go.exists():
            time.sleep(0.02)
        return timestamp, count

    def close(self):
        self._log.close()


def watch(folder):
    """Put a WatchedCounter into the master folder's device_db.py."""
    with Path(folder, "device_db.py").open("a") as file:
        file.write(
            "\ndevice_db['ttl0_counter'].update({'module': 'watched_counter', 'class': 'WatchedCounter'})\n"
            f"device_db['ttl0_counter']['arguments']['folder'] = {str(folder)!r}\n"
            f"device_db['simulated_crate']['arguments']['bright_rate'] = {BRIGHT_RATE}\n"
        )


def counted_shots(log):
    """(photons, presence) of each whole shot that the counter has delivered."""
    counts = list(map(int, log.read_bytes().split()))
    return list(zip(counts[::2], counts[1::2], strict=False))


def held_log(folder):
    """The log of the run that waits at the hold, if there is one yet."""
    return next((log for log in Path(folder).glob("*.counts") if len(counted_shots(log)) == HOLD_AT), None)


def stored_shots(run):
    return [shot for b in run.blocks for shot in zip(b.photons.tolist(), b.presence.tolist(), strict=True)]
