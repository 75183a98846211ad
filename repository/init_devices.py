"""One-off set-up. No other experiment initialises a device or creates a setting."""

from artiq.experiment import BooleanValue

from qsq_core.lab import QsqExperiment, set_up_lab


class InitDevices(QsqExperiment):
    """Initialise the devices and datasets (QSQ)

    Optional. Run it after power-up, unless the lab's own start-up does the same.
    """

    def build(self) -> None:
        self.setattr_argument(
            "init_urukul", BooleanValue(True), "Set-up",
            "Initialise both DDS channels and their Urukul cards. This resets the cards' switches and "
            "profiles, for their other channels too. Also makes the four beams' TTLs outputs.",
        )  # fmt: skip
        self.setattr_argument(
            "create_datasets", BooleanValue(True), "Set-up",
            "Create each missing qsq.* setting with its default and unit, to edit. None is overwritten.",
        )  # fmt: skip

    def prepare(self) -> None:
        pass

    def run(self) -> None:
        set_up_lab(self, devices=self.init_urukul, datasets=self.create_datasets)

    def analyze(self) -> None:
        pass
