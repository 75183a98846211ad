"""One-off set-up of a lab. Nothing else initialises a device or creates a setting."""

from typing import Any

from qsq_core.lab.apparatus import LIMITS, SCALES, Apparatus
from qsq_core.lab.apparatus.calcium import BringUp, CalciumIon, Raman
from qsq_core.lab.experiment._apparatus import open_apparatus, read_settings
from qsq_core.lab.experiment._results import results_logger


def set_up_lab(experiment: Any, *, devices: bool, datasets: bool) -> None:
    """With `datasets`, create each missing `qsq.*` setting. With `devices`, initialise the hardware."""
    apparatus = getattr(experiment, "apparatus", None)
    if not isinstance(apparatus, Apparatus):
        apparatus = Raman(experiment)
    if datasets:
        settings = read_settings(experiment, apparatus)
        for name in apparatus._settings_used():
            key, unit = f"qsq.{name}", LIMITS[name].unit
            if experiment.get_dataset(key, None, archive=False) is None:
                scale = SCALES[unit] if unit else None
                experiment.set_dataset(
                    key, getattr(settings, name), unit=unit or None, scale=scale, persist=True
                )
    if devices and isinstance(apparatus, CalciumIon):
        open_apparatus(apparatus)
        BringUp(apparatus).run()
    elif devices:
        results_logger.info("The devices of %s are left to your own start-up.", apparatus._name)
