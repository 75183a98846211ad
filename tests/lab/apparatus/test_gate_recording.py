from simlab import make_lab

# isort: split
from artiq.experiment import kernel
from hooked_lab import HookedLab
from timeline import trains

from qsq_core.lab import load_experiment


class Deferring(HookedLab):
    """Takes up a new pulse time only in begin_block, as an ndscan fragment does in device_setup."""

    def build(self):
        super().build()
        self.wanted = 0.0

    @kernel
    def set_pi2_time(self, seconds):
        self.wanted = seconds

    @kernel
    def begin_block(self):
        self.pulse = self.wanted


def test_the_recorded_gate_is_the_one_that_begin_block_sets(tmp_path):
    lab = make_lab(tmp_path, trace=True, datasets={"qsq.pi2_time": 4e-6})
    lab.run(load_experiment("ScanSignal", Deferring), {"lengths": "2", "shots": 1}).check()
    pulses = [edges[1] - edges[0] for edges in trains(lab) if len(edges)]
    assert pulses and set(pulses) == {4000}
