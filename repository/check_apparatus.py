"""The first experiment to run with a new apparatus or a new device_db.py."""

from qsq_core.lab import ApparatusCheck, Protocol, QsqExperiment, Settings


class CheckApparatus(QsqExperiment):
    """Check the apparatus (QSQ)

    Compiles, times a train, and sees that the ion is bright, can be dark and flips, and that set_phase turns
    the gate's axis. It changes no setting.
    """

    applets = ("progress", "histogram")

    def run(self) -> None:
        self.check = ApparatusCheck()
        self.check.run(self, super().run)

    def protocol(self, settings: Settings) -> Protocol[None]:
        yield from self.check.measure(self, settings)

    def analyze(self) -> None:
        pass
