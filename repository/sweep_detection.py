"""Find the best detection window and threshold, and see what readout errors do to the certificate."""

from artiq.experiment import BooleanValue, EnumerationValue, ExplicitScan, NumberValue, RangeScan, Scannable

from qsq_core import InputError
from qsq_core.lab import DetectionSweep, GateCertification, Protocol, QsqExperiment, Settings, whole_number


class SweepDetection(QsqExperiment):
    """Sweep the detection window (QSQ)

    Records photon histograms of the bright and the shelved ion, and recommends a window and a threshold.
    """

    applets: tuple[str, ...] = ("progress", "sweep")

    def build(self) -> None:
        group = "Sweep"
        scans = [ExplicitScan(list(DetectionSweep.windows)), RangeScan(0.25e-3, 2e-3, 8)]
        scannable = Scannable(scans, unit="ms", global_min=1e-6, global_max=0.1, precision=3)
        self.setattr_argument(
            "windows", scannable, group, "The detection windows τ. An explicit list is in seconds."
        )
        self.setattr_argument(
            "shots", whole_number(20_000, 400, 10**8, step=1000), group,
            "The sweep's whole budget, shared equally among the windows and the two states.",
        )  # fmt: skip
        self.setattr_argument(
            "rule", EnumerationValue(["best", "paper"], "best"), group,
            "best: the threshold with the least summed error. paper: the first count above √(s̄n̄).",
        )  # fmt: skip
        self.setattr_argument(
            "lifetime", NumberValue(DetectionSweep.lifetime, unit="s", min=0.001, step=0.01, precision=3),
            group, "Of the dark state. The fit holds this value unless the data fix or reject it.",
        )  # fmt: skip
        self.setattr_argument(
            "write_calibration", BooleanValue(False), group,
            "Make the recommendation the current window and threshold, if the fit is good.",
        )  # fmt: skip

        group = "Certificate at each window"
        self.setattr_argument(
            "certify", BooleanValue(False), group,
            "After the sweep, certify the gate at each window on fresh shots.",
        )  # fmt: skip
        self.setattr_argument(
            "certify_shots", whole_number(4400, 100, 10**8, step=100), group,
            "The budget of each certificate. A window gets two: from short sequences, and from long ones.",
        )  # fmt: skip
        self.setattr_argument(
            "confidence", NumberValue(0.99, min=0.5, max=0.999999, step=0.005, precision=6), group,
            "Of each certificate by itself.",
        )  # fmt: skip
        self.setattr_argument(
            "method", EnumerationValue(["robust", "sharp", "paper"], "sharp"), group,
            "sharp and paper, the published recipe, assume a steady gate. robust holds while it drifts.",
        )  # fmt: skip
        super().build()

    def prepare(self) -> None:
        if self.certify and not 100 <= self.certify_shots <= 10**8:
            raise InputError(f"certify_shots must be at least 100 and at most 10⁸, not {self.certify_shots}")
        certification = GateCertification(
            shots=self.certify_shots if self.certify else 100, confidence=self.confidence, method=self.method
        )
        self.sweep = DetectionSweep(
            windows=self.windows,
            shots=self.shots,
            rule=self.rule,
            lifetime=self.lifetime,
            certification=certification if self.certify else None,
            write_calibration=self.write_calibration,
        )
        self.note_argument("windows", self.sweep.windows)
        if self.certify:
            self.applets = (*self.applets, "signal")

    def protocol(self, settings: Settings) -> Protocol[None]:
        yield from self.sweep.measure(self, settings)
