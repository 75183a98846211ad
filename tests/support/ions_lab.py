"""The hooked apparatus with several ions: an array of counters, and switches if the lab has any."""

from artiq.experiment import delay, delay_mu, kernel
from hooked_lab import HookedLab
from numpy import int32


class IonsLab(HookedLab):
    def build(self):
        super().build()
        known = self.get_device_db()
        self.pmts = [self.get_device(alias) for alias in known if alias.startswith("qsq_pmt_")]
        self.lines = [self.get_device(alias) for alias in known if alias.startswith("qsq_select_")]
        self.ions, self.addressed = len(self.pmts), bool(self.lines)
        self.checked = [int32(0)] * self.ions

    @kernel
    def select(self, ion):
        delay(1e-6)
        for index in range(self.ions):
            self.lines[index].set_o(index == ion)
            delay_mu(8)
        # Each ion takes another time, as a deflector might.
        delay(1e-6 + ion * 0.1e-6)

    @kernel
    def count(self, counts):
        for pmt in self.pmts:
            pmt.set_config(True, False, False, True)
            delay_mu(8)
        delay(self.window)
        for pmt in self.pmts:
            pmt.set_config(False, False, True, False)
            delay_mu(8)
        for ion in range(len(self.pmts)):
            counts[ion] = self.pmts[ion].fetch_count()

    @kernel
    def detect_ions(self, counts):
        self.red.sw.pulse(10e-6)
        self.repump.on()
        self.cool.on()
        self.count(counts)

    @kernel
    def presence(self) -> int32:
        self.quench.on()
        delay(50e-6)
        self.count(self.checked)
        least = self.checked[0]
        for count in self.checked:
            least = min(least, count)
        return least
