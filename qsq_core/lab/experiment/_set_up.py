"""One-off set-up of a lab. Nothing else initialises a device or creates a setting."""

from typing import Any

from qsq_core.lab.apparatus import LIMITS, SCALES, Apparatus, Harness, LabFault, Settings, precompile
from qsq_core.lab.apparatus.calcium import BringUp, CalciumIon, Raman
from qsq_core.lab.calibration import Store
from qsq_core.lab.experiment._apparatus import open_apparatus, read_settings
from qsq_core.lab.experiment._results import results_logger


def set_up_lab(experiment: Any, *, devices: bool, datasets: bool, reset_running_cards: bool = False) -> None:
    """Make a lab ready for its first run, as `InitDevices` does.

    Args:
        experiment: The running ARTIQ experiment. Without an `apparatus` it stands for the Raman ion.
        devices: Whether to initialise a built-in ion's hardware. A lab's own apparatus is left alone.
        datasets: Whether to create each `qsq.*` setting that is missing. None is overwritten.
        reset_running_cards: Whether to initialise even an Urukul that has a channel running. That can put out
            light which another experiment needs.

    Example:
        >>> from artiq.experiment import EnvExperiment
        >>> from qsq_core.lab import set_up_lab
        >>> class CreateSettings(EnvExperiment):
        ...     def run(self):
        ...         set_up_lab(self, devices=False, datasets=True)
    """
    harness = getattr(experiment, "harness", None)
    if not isinstance(harness, Harness):
        apparatus = getattr(experiment, "apparatus", None)
        harness = Harness(apparatus if isinstance(apparatus, Apparatus) else Raman(experiment), {})
    if datasets:
        _create_datasets(experiment, harness)
    if devices and isinstance(harness.apparatus, CalciumIon):
        open_apparatus(harness)
        _bring_up(harness, BringUp(harness.apparatus, reset_running_cards))
    elif devices:
        results_logger.info("The devices of %s are left to your own start-up.", harness.name)


def _create_datasets(experiment: Any, harness: Harness) -> None:
    apparatus = harness.apparatus
    if isinstance(apparatus, CalciumIon):
        values = {**vars(Settings()), **apparatus.defaults, **Store.of(experiment).tuned_values()}
    else:
        # Its defaults may be known only once it has been set up.
        open_apparatus(harness)
        harness.close()
        values = vars(read_settings(experiment, harness))
    for name in harness.settings_used():
        key, unit = apparatus.dataset_names.get(name, f"qsq.{name}"), LIMITS[name].unit
        if experiment.get_dataset(key, None, archive=False) is None:
            scale = SCALES[unit] if unit else None
            experiment.set_dataset(key, values[name], unit=unit or None, scale=scale, persist=True)


def _bring_up(harness: Harness, bring_up: BringUp) -> None:
    precompile(harness, bring_up.run)()
    for card in (card for card in bring_up.cards if card.running):
        if idle := [alias for chip_select, alias in card.aliases.items() if chip_select not in card.running]:
            raise LabFault(
                f"{' and '.join(idle)} could not be initialised: another channel of the Urukul is running, "
                "and its light could go off. Initialise the card in your own start-up, or tick "
                "reset_running_cards."
            )
        results_logger.info(
            "The Urukul of %s is running, and was left alone.", " and ".join(card.aliases.values())
        )
