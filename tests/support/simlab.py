"""A simulated lab for tests. Import this before `artiq`: it brings in the stand-in where ARTIQ is absent."""

from qsq_core.base import simulated_device_db
from qsq_core.sim.host import Host

# isort: split
from artiq.experiment import EnvExperiment, kernel

# RTIO channels, as they appear in `lab.crate.trace`.
CHANNELS = {"cool_397": 4, "pump_397": 5, "repump_866": 6, "quench_854": 7, "raman": 11, "729": 12}


def make_lab(folder, *, counter="edge", datasets=None, start_time=None, **crate_arguments):
    """`crate_arguments` are those of qsq_core.sim.Crate: seed, trace, and the ion's parameters and faults."""
    device_db = simulated_device_db(**crate_arguments)
    device_db["qsq_pmt"] = {"edge": "ttl0_counter", "ttl": "ttl0"}[counter]
    return Host(device_db, folder, datasets, start_time)


class Rig(EnvExperiment):
    """The devices of a simulated lab, for kernels that a test writes itself."""

    def build(self):
        for name in ("core", "core_dma", "ttl0", "ttl0_counter", "ttl4", "ttl5", "ttl6", "ttl7"):
            self.setattr_device(name)
        self.raman, self.dds_729 = self.get_device("qsq_raman"), self.get_device("qsq_729")

    def run(self):
        pass

    def play(self, body):
        """Run `body(self)` as a kernel."""
        return kernel(body)(self)


def make_rig(folder, kind=Rig, **crate_arguments):
    return make_lab(folder, **crate_arguments).run(kind).check().experiment
