"""Certify the π/2 gate that the `qsq.*` datasets describe."""

from artiq.experiment import BooleanValue, EnumerationValue, NumberValue

from qsq_core.lab import GateCertification, Protocol, QsqExperiment, Settings, whole_number


class CertifyGate(QsqExperiment):
    """Certify the gate (QSQ)

    Plays trains of π/2 gates in rounds, and gives a lower bound on the gate's fidelity.
    """

    def build(self) -> None:
        group = "Certificate"
        self.setattr_argument(
            "shots", whole_number(4400, 100, 10**8, step=100), group,
            "The whole budget. Shots that lose the ion or meet an underflow are made up for.",
        )  # fmt: skip
        self.setattr_argument(
            "confidence", NumberValue(0.99, min=0.5, max=0.999999, step=0.005, precision=6), group,
            "The bound is wrong in at most a share 1 − confidence of runs.",
        )  # fmt: skip
        self.setattr_argument(
            "method", EnumerationValue(["robust", "sharp", "paper"], "robust"), group,
            "robust holds while the gate drifts. sharp is tighter, and assumes a steady gate. "
            "paper is the published recipe.",
        )  # fmt: skip
        self.setattr_argument(
            "warm_start", BooleanValue(False), group,
            "Plan from the last certificate, which saves shots. It never enters the bound.",
        )  # fmt: skip
        self.setattr_argument(
            "target_fidelity", NumberValue(0.0, min=0, max=0.9999999, step=1e-4, precision=7), group,
            "Stop early once this is certified or clearly out of reach. 0: use the whole budget.",
        )  # fmt: skip
        self.setattr_argument(
            "trimmed_share", NumberValue(0.0, min=0, max=0.5, step=0.05, precision=2), group,
            "The largest share of the shots that the robust bound may set aside: 0.1, 0.25 or 0.5. A poor "
            "readout needs more. 0: aim at 0.1, and without a target take more if need be.",
        )  # fmt: skip

        group = "Limits"
        self.setattr_argument(
            "max_length", whole_number(10**6, 8, 10**9, step=2), group,
            "The longest train, in gates. Even.",
        )  # fmt: skip
        self.setattr_argument(
            "max_time", NumberValue(0.0, unit="s", min=0, step=1, precision=1), group,
            "The most ion time that the kept shots may take. 0: no limit.",
        )  # fmt: skip

        group = "Lengths and phase"
        self.setattr_argument(
            "j", whole_number(0, 0, 10**9), group,
            "For the paper method: the phase bound uses lengths 2j apart. Odd. 0: as in the paper.",
        )  # fmt: skip
        self.setattr_argument(
            "ell", whole_number(0, 0, 10**9, step=2), group,
            "For the paper method: the length ℓ for the modulus bound. Even. 0: as in the paper.",
        )  # fmt: skip
        self.setattr_argument(
            "assume_phase", NumberValue(0.0, unit="rad", scale=1, min=0, step=0.01, precision=4), group,
            "Take it as known that the gate's angle is this close to π/2. The result is then conditional. "
            "0: assume nothing.",
        )  # fmt: skip
        super().build()

    def prepare(self) -> None:
        self.certification = GateCertification(
            shots=self.shots,
            confidence=self.confidence,
            method=self.method,
            target_fidelity=self.target_fidelity or None,
            trimmed_share=self.trimmed_share or None,
            max_length=self.max_length,
            max_time=self.max_time or None,
            j=self.j or None,
            ell=self.ell or None,
            assume_phase=self.assume_phase or None,
        )

    def protocol(self, settings: Settings) -> Protocol[None]:
        yield from self.certification.measure_latest(self, settings, warm_start=self.warm_start)
