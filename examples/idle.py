"""An idle kernel that keeps a built-in ion cold after a lost connection or a kill. See docs/lab-setup.md."""

from artiq.experiment import EnvExperiment, kernel


class Idle(EnvExperiment):
    def build(self):
        self.setattr_device("core")
        # No lists: the compiler refuses one that holds both a TTLOut and a TTLInOut.
        for name in (
            "qsq_cool_397",
            "qsq_pump_397",
            "qsq_repump_866",
            "qsq_quench_854",
            "qsq_raman",
            "qsq_729",
        ):
            self.setattr_device(name)

    @kernel
    def run(self):
        self.core.reset()
        self.qsq_raman.sw.off()
        self.qsq_729.sw.off()
        self.qsq_pump_397.off()
        self.qsq_repump_866.on()
        self.qsq_quench_854.on()
        self.qsq_cool_397.on()
