"""A user's script, which .ci/run gives to `mypy --strict` against the installed wheel. It is never run.

Each `type: ignore` marks a planted mistake. Strict mypy fails on an ignore that silences nothing, so the
check fails if a mistake goes unnoticed, as all would if the package had no types.
"""

# ARTIQ itself has no types, so every lab needs these two lines.
# mypy: disable-error-code="import-not-found, import-untyped"
# mypy: allow-untyped-decorators

from collections.abc import Sequence

from artiq.experiment import delay, kernel
from numpy import int32

from qsq_core import Certificate, CountRecord, InputError, analyze, bounds, run_shots
from qsq_core.lab import (
    Apparatus,
    GateCertification,
    Protocol,
    QsqExperiment,
    Request,
    Settings,
    current_calibration,
    load_experiment,
)


def play(lengths: Sequence[int]) -> list[int]:
    return [length // 2 % 2 for length in lengths]


def offline() -> float | None:
    try:
        certificate: Certificate = analyze([CountRecord(0, 2000, 12)], confidence=0.95)
    except InputError:
        certificate = run_shots(play, shots=4400)
    print(bounds.fidelity(0.999, 0.01))
    return certificate.fidelity_lower_bound


class Ion(Apparatus):
    def build(self) -> None:
        self.drive, self.counter = self.get_device("drive"), self.get_device("counter")

    @kernel
    def gate(self) -> None:
        self.drive.pulse(5e-6)
        delay(1e-6)

    @kernel
    def detect(self) -> int32:
        return int32(self.counter.count(self.counter.gate_rising(1e-3)))


class Certify(QsqExperiment):
    apparatus_class = Ion

    def protocol(self, settings: Settings) -> Protocol[bool]:
        blocks = yield [Request("flop", 2, 100, settings)]
        certificate = yield from GateCertification(shots=2200).measure(self, settings)
        return blocks[0].ones > 50 and certificate.status == "certified" and current_calibration(self).valid


def mistakes(settings: Settings) -> None:
    analyze("run.h5", confidence="high")  # type: ignore[arg-type]
    print(analyze("run.h5").fidelity)  # type: ignore[attr-defined]
    run_shots(play, shot=4400)  # type: ignore[call-arg]
    bounds.fidelity("0.999", 0.01)  # type: ignore[arg-type]
    Request("flop", 2, settings, 100)  # type: ignore[arg-type]
    GateCertification(shots="many")  # type: ignore[arg-type]
    load_experiment(Certify)  # type: ignore[arg-type]


class Mistaken(Apparatus):
    bright_outcome = "dark"  # type: ignore[assignment]
