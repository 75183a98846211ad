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
            "Initialise the DDS channels and their Urukul cards, unless a channel of the card is running. "
            "Also turns the cooling light on, and makes the four beams' TTLs outputs.",
        )  # fmt: skip
        self.setattr_argument(
            "reset_running_cards", BooleanValue(False), "Set-up",
            "Initialise a running card too. This resets its switches and profiles, and so can turn off "
            "the light of its other channels and lose the ion.",
        )  # fmt: skip
        self.setattr_argument(
            "create_datasets", BooleanValue(True), "Set-up",
            "Create each missing qsq.* setting with its default and unit, to edit. None is overwritten.",
        )  # fmt: skip

    def prepare(self) -> None:
        pass

    def run(self) -> None:
        set_up_lab(
            self,
            devices=self.init_urukul,
            datasets=self.create_datasets,
            reset_running_cards=self.reset_running_cards,
        )

    def analyze(self) -> None:
        pass
