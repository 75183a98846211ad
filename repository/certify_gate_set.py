"""Certify the π/2 pulses of all four phases, as the `qsq.*` datasets describe them."""

from artiq.experiment import BooleanValue, EnumerationValue, NumberValue

from qsq_core.lab import GateSetCertification, Protocol, QsqExperiment, Settings, whole_number


class CertifyGateSet(QsqExperiment):
    """Certify the gate set (QSQ)

    Plays a fresh random word in every shot, and gives a lower bound on the mean fidelity of its letters.
    """

    applets = ("progress", "words", "histogram")

    def build(self) -> None:
        group = "Certificate"
        self.setattr_argument(
            "shots", whole_number(10_000, 100, 10**8, step=100), group,
            "The whole budget. A shot that loses the ion or underflows counts as wrong, and is made up for.",
        )  # fmt: skip
        self.setattr_argument(
            "alphabet", EnumerationValue(["cliffords", "pulses"], "cliffords"), group,
            "cliffords bounds the mean error of a Clifford, to set beside randomised benchmarking. "
            "pulses bounds that of the pulses X, Y, −X and −Y.",
        )  # fmt: skip
        self.setattr_argument(
            "confidence", NumberValue(0.99, min=0.5, max=0.999999, step=0.005, precision=6), group,
            "The bound is wrong in at most a share 1 − confidence of runs.",
        )  # fmt: skip
        self.setattr_argument(
            "target_fidelity", NumberValue(0.0, min=0, max=0.9999999, step=1e-4, precision=7), group,
            "Stop early once this is certified or clearly out of reach. 0: use the whole budget.",
        )  # fmt: skip
        self.setattr_argument(
            "trimmed_share", NumberValue(0.0, min=0, max=0.5, step=0.05, precision=2), group,
            "The largest share of the shots that the bound may set aside: 0.02, 0.05, 0.1, 0.25 or 0.5. A "
            "poor readout needs more. 0: aim at 0.1, and without a target take more if need be.",
        )  # fmt: skip
        self.setattr_argument(
            "warm_start", BooleanValue(False), group,
            "Plan from the last certificate, which saves shots. It never enters the bound.",
        )  # fmt: skip

        group = "Limits"
        self.setattr_argument(
            "max_length", whole_number(10**6, 8, 10**9, step=2), group,
            "The longest word, in pulses. Even.",
        )  # fmt: skip
        self.setattr_argument(
            "max_time", NumberValue(0.0, unit="s", min=0, step=1, precision=1), group,
            "The most ion time that the kept shots may take. 0: no limit.",
        )  # fmt: skip
        self.setattr_argument(
            "readout_crosstalk", NumberValue(0.02, min=0, max=0.5, step=0.01, precision=3), "Several ions",
            "The most by which all the other ions together may change a detector's chance of reading bright.",
        )  # fmt: skip
        super().build()

    def prepare(self) -> None:
        self.certification = GateSetCertification(
            shots=self.shots,
            alphabet=self.alphabet,
            confidence=self.confidence,
            target_fidelity=self.target_fidelity or None,
            trimmed_share=self.trimmed_share or None,
            max_length=self.max_length,
            max_time=self.max_time or None,
            readout_crosstalk=self.readout_crosstalk,
        )
        self.certification.require_hooks(self)

    def protocol(self, settings: Settings) -> Protocol[None]:
        yield from self.certification.measure_latest(self, settings, warm_start=self.warm_start)
