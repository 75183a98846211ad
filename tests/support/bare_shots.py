"""Shots of either qubit from a kernel written here, each with a length of its own."""

from scipy.stats import binomtest
from simlab import make_rig

# isort: split
from artiq.experiment import delay_mu, now_mu

_TRACES = 9


def make_bare_rig(folder, **ion):
    """An ion with perfect preparation and readout."""
    perfect = {"pumping_error": 0, "shelving_error": 0, "background_rate": 0, "lifetime": 1e9}
    return make_rig(folder, **perfect | ion)


def take_shots(rig, lengths, *, detuning=0.0, gates=None, before=None):
    """For each shot, whether it ended in |1⟩, and when its gates began.

    `gates(dds)` replaces the train, and `before()` runs while the ion cools.
    """
    optical = rig.core.crate.parameters.qubit == "optical"
    dds, resonance = (rig.dds_729, 200e6) if optical else (rig.raman, 90.5e6)
    flipped, starts = [], []

    def shots(self):
        for k in range(_TRACES):
            with self.core_dma.record(str(k)):
                for _ in range(1 << k):
                    dds.sw.pulse_mu(5000)
                    delay_mu(1000)
        self.core.reset()
        for channel in self.raman, self.dds_729:
            channel.set_att(10.0)
        self.dds_729.set(200e6, amplitude=0.5)
        for beam in self.ttl6, self.ttl7, self.ttl4:
            beam.on()
        for length in lengths:
            self.core.break_realtime()
            delay_mu(1_000_000)
            dds.set(resonance - detuning, amplitude=0.5)
            if before:
                before()
            self.ttl4.off()
            delay_mu(100)
            self.ttl5.pulse_mu(30_000)
            delay_mu(100)
            self.ttl6.off()
            delay_mu(100)
            self.ttl7.off()
            delay_mu(1000)
            starts.append(now_mu() * 1e-9)
            if gates:
                gates(dds)
            for k in range(_TRACES):
                if length >> k & 1:
                    self.core_dma.playback(str(k))
            if not optical:
                self.dds_729.sw.pulse_mu(10_000)
            self.ttl6.on()
            delay_mu(100)
            self.ttl4.on()
            delay_mu(10_000)
            self.ttl0_counter.gate_rising_mu(1_000_000)
            self.ttl7.on()
            flipped.append((self.ttl0_counter.fetch_count() > 0) != optical)

    rig.play(shots)
    return flipped, starts


def assert_share(outcomes, probability):
    count, shots = sum(outcomes), len(outcomes)
    assert binomtest(count, shots, probability).pvalue > 1e-3, f"{count} of {shots}, not {probability:.4f}"
