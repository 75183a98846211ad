"""Measure the signal εₙ = pₙ + pₙ₊₂ against the number of gates n."""

from artiq.experiment import StringValue

from qsq_core import InputError
from qsq_core.lab import Protocol, QsqExperiment, Request, Settings, parse_lengths, whole_number


class ScanSignal(QsqExperiment):
    """Scan the signal εₙ against n (QSQ)

    Shows how errors build up along a train. It gives no certificate.
    """

    def build(self) -> None:
        self.setattr_argument(
            "lengths", StringValue("0:1000:50"), "Scan",
            "Even numbers of gates n, such as '0, 2, 10:100:10'. first:last:step includes both ends. "
            "Each n is measured together with n + 2.",
        )  # fmt: skip
        self.setattr_argument("shots", whole_number(100, 1, 10**8, step=10), "Scan", "Shots at each length.")
        super().build()

    def prepare(self) -> None:
        self.trains = sorted({n + extra for n in parse_lengths(self.lengths) for extra in (0, 2)})
        most = 10**8 // len(self.trains)
        if not 1 <= self.shots <= most:
            raise InputError(f"shots must be at least 1 and at most {most:,}, not {self.shots}")

    def protocol(self, settings: Settings) -> Protocol[None]:
        self.expect("scan", self.shots * len(self.trains))
        yield [Request("scan", n, self.shots, settings) for n in self.trains]
