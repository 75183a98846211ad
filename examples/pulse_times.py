"""An experiment of your own: certify the gate at three pulse times. Copy it into your master's repository."""

from dataclasses import replace

from artiq.experiment import NumberValue

from qsq_core.lab import GateCertification, Protocol, QsqExperiment, Settings, whole_number


class CertifyPulseTimes(QsqExperiment):
    """Certify the gate at three pulse times"""

    def build(self) -> None:
        self.setattr_argument("step", NumberValue(50e-9, unit="ns", min=1e-9))
        self.setattr_argument("shots", whole_number(2200, 100, 10**6))
        super().build()

    def prepare(self) -> None:
        # The three certificates hold together at 99 %, so the best may be picked afterwards.
        self.certification = GateCertification(shots=self.shots, confidence=1 - 0.01 / 3)

    def protocol(self, settings: Settings) -> Protocol[None]:
        rows = []
        for offset in (-self.step, 0.0, self.step):
            pulse = replace(settings, pi2_time=settings.pi2_time + offset)
            stage = f"{pulse.pi2_time * 1e6:.3f} µs"
            certificate = yield from self.certification.measure(self, pulse, stage, headline=False)
            certified = certificate.status == "certified"
            rows.append([pulse.pi2_time, certificate.fidelity_lower_bound if certified else 0.0])
        self.set_dataset("fidelity_against_pulse_time", rows, broadcast=True)
