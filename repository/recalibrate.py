"""Check the gate, tune it if need be, and commit only what has been certified. See docs/overnight.md."""

from artiq.experiment import BooleanValue, EnumerationValue, NumberValue, StringValue

from qsq_core.lab import Overnight, Protocol, QsqExperiment, Recalibration, Settings, whole_number


class Recalibrate(QsqExperiment):
    """Recalibrate the gate (QSQ)

    Certifies the present gate. If it misses the target, tunes it and commits the result once it is certified.
    """

    applets = (*QsqExperiment.applets, "words", "sweep", "history")
    deferred = False

    def build(self) -> None:
        # Below ARTIQ's default of 0, so that anything a person submits goes first.
        self.set_default_scheduling(priority=-10)
        group = "Certificate"
        self.setattr_argument(
            "target_fidelity", NumberValue(0.999, min=0.5, max=0.9999999, step=1e-4, precision=7), group,
            "A gate is within specification once it is certified to this.",
        )  # fmt: skip
        self.setattr_argument(
            "confidence", NumberValue(0.99, min=0.5, max=0.999999, step=0.005, precision=6), group,
            "Holds for all the certificates of a cycle together.",
        )  # fmt: skip
        self.setattr_argument(
            "shots", whole_number(6000, 100, 10**8, step=100), group,
            "The budget of each certificate. Tuning takes 4,000 to 12,000 more.",
        )  # fmt: skip
        self.setattr_argument(
            "method", EnumerationValue(["words", "robust", "sharp"], "words"), group,
            "words certifies the four pulses, or falls back to robust if they cannot be played. robust and "
            "sharp certify one gate, and leave detuning unchecked. sharp also assumes a steady gate.",
        )  # fmt: skip
        self.setattr_argument(
            "trimmed_share", NumberValue(0.1, min=0, max=0.5, step=0.05, precision=2), group,
            "The target must hold over all but this share of the shots: 0.1, 0.25 or 0.5. A poor readout "
            "needs more than 0.1. Words also take 0.05 or 0.02.",
        )  # fmt: skip
        self.setattr_argument(
            "warm_start", BooleanValue(True), group,
            "Plan from the last certificate, which saves shots. It never enters a bound.",
        )  # fmt: skip
        self.setattr_argument(
            "max_length", whole_number(10**6, 8, 10**9, step=2), group,
            "The most pulses in a shot of a certificate. Even.",
        )  # fmt: skip

        group = "Tuning"
        self.setattr_argument(
            "candidates", whole_number(2, 0, 10), group,
            "How many times a cycle may tune and certify. 0: only check the gate.",
        )  # fmt: skip
        self.setattr_argument(
            "tune_readout", BooleanValue(True), group, "Tune the detection window and threshold too.",
        )  # fmt: skip
        self.setattr_argument(
            "always_tune", BooleanValue(False), group,
            "Tune even a gate that passes. A certificate of one gate cannot see a small detuning.",
        )  # fmt: skip

        group = "Limits on one cycle"
        self.setattr_argument(
            "max_frequency_step", NumberValue(10e3, unit="kHz", min=1, step=1e3, precision=3), group,
            "The most that a cycle moves the drive frequency. A step up to 5 % larger stops at this limit, "
            "and a still larger one is refused.",
        )  # fmt: skip
        self.setattr_argument(
            "max_area_step", NumberValue(0.1, min=1e-4, max=1, step=0.01, precision=4), group,
            "A larger relative change of π/2 time × amplitude is refused.",
        )  # fmt: skip
        self.setattr_argument(
            "max_window_factor", NumberValue(2.0, min=1, max=4, step=0.25), group,
            "The detection window grows or shrinks by this factor at most.",
        )  # fmt: skip

        group = "Schedule"
        self.setattr_argument(
            "repeat", BooleanValue(False), group,
            "Each cycle submits the next. Terminate the running or pending one to end the chain.",
        )  # fmt: skip
        self.setattr_argument(
            "every", NumberValue(15.0, unit="min", scale=1, min=1e-3, max=1440, step=5), group,
            "From the start of one cycle to the start of the next.",
        )  # fmt: skip
        self.setattr_argument(
            "window", StringValue("22:00-06:00"), group,
            "Repeated cycles start only between these local times. 00:00-00:00 is the whole day.",
        )  # fmt: skip
        super().build()

    def prepare(self) -> None:
        super().prepare()
        self.overnight = Overnight(repeat=self.repeat, every=self.every, window=self.window)
        self.cycle = Recalibration(
            target_fidelity=self.target_fidelity,
            confidence=self.confidence,
            shots=self.shots,
            method=self.method,
            trimmed_share=self.trimmed_share or None,
            warm_start=self.warm_start,
            max_length=self.max_length,
            candidates=self.candidates,
            tune_readout=self.tune_readout,
            always_tune=self.always_tune,
            max_frequency_step=self.max_frequency_step,
            max_area_step=self.max_area_step,
            max_window_factor=self.max_window_factor,
        )

    def run(self) -> None:
        self.deferred = not self.overnight.run(self, super().run)

    def protocol(self, settings: Settings) -> Protocol[None]:
        yield from self.cycle.measure(self, settings)

    def analyze(self) -> None:
        if not self.deferred:
            super().analyze()
