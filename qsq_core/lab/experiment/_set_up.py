"""One-off set-up of a lab. Nothing else initialises a device or creates a setting."""

from dataclasses import asdict
from typing import Any

from qsq_core.lab.acquisition import BringUp
from qsq_core.lab.apparatus import LIMITS, SCALES, Devices, Settings
from qsq_core.lab.calibration import Store


def set_up_lab(experiment: Any, *, devices: bool, datasets: bool) -> None:
    """With `datasets`, create each missing `qsq.*` setting. With `devices`, initialise the hardware."""
    if datasets:
        for name, value in (asdict(Settings()) | Store.of(experiment).tuned_values()).items():
            key, unit = f"qsq.{name}", LIMITS[name].unit
            if experiment.get_dataset(key, None, archive=False) is None:
                scale = SCALES[unit] if unit else None
                experiment.set_dataset(key, value, unit=unit or None, scale=scale, persist=True)
    if devices:
        BringUp(Devices.of(experiment)).run()
