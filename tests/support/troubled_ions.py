"""Ions for the checks and estimates, in closed form. `truth` is the mean infidelity."""

import numpy as np
from ions import Ion, infidelity

# How far a ripple of 30 kHz advances from one pulse to the next, 6.5 µs later.
RIPPLE_STEP = 2 * np.pi * 30e3 * 6.5e-6


class LeakingIon(Ion):
    """Each gate loses the share `leakage` from the qubit for good, and `reads` of that looks like 1."""

    def __init__(self, seed, leakage, reads=1, **gate):
        super().__init__(seed, **gate)
        self.leakage, self.reads = leakage, reads
        self.truth = 1 - (1 - leakage) * (1 - infidelity(self.angle, self.s))

    def one_probability(self, n, angle, s):
        kept = (1 - self.leakage) ** n
        leaked = self.p10 + self.reads * (1 - self.p01 - self.p10)
        return kept * super().one_probability(n, angle, s) + (1 - kept) * leaked


class DetunedIon(Ion):
    """Each shot has a fresh Gaussian detuning, in units of the Rabi frequency. It tilts that shot's axis."""

    def __init__(self, seed, detuning, **gate):
        super().__init__(seed, **gate)
        self.detuning = detuning
        # To the mean axis, and to second order in the tilt.
        self.truth = infidelity(self.angle, self.s) + detuning**2 / 3

    def one_probability(self, n, angle, s):
        stretch = 1 + (self.detuning * self.rng.standard_normal(len(n))) ** 2
        turning = super().one_probability(n, (np.pi / 2 + angle) * np.sqrt(stretch) - np.pi / 2, s)
        along_axis = (1 - self.p01 + self.p10 - (1 - self.p01 - self.p10) * (1 - s) ** n) / 2
        return turning / stretch + along_axis * (1 - 1 / stretch)


class WorseningIon(Ion):
    """The dephasing doubles over the first `gates` gates of a train, and then stays."""

    def __init__(self, seed, gates, **gate):
        super().__init__(seed, **gate)
        self.gates = gates
        self.truth = infidelity(self.angle, 2 * self.s)

    def one_probability(self, n, angle, s):
        rising = np.minimum(n, self.gates)
        mean = 2 - (rising - rising**2 / (2 * self.gates)) / np.maximum(n, 1)
        return super().one_probability(n, angle, s * mean)


class BadShotIon(Ion):
    """A `share` of the shots dephase `factor` times as fast."""

    def __init__(self, seed, share, factor, **gate):
        super().__init__(seed, **gate)
        self.share, self.factor = share, factor
        self.truth = infidelity(self.angle, self.s * (1 + share * (factor - 1)))

    def conditions(self, shots):
        angle, s = super().conditions(shots)
        return angle, s * np.where(self.rng.random(shots) < self.share, self.factor, 1)


class FirstPulseIon(Ion):
    """The first pulse of a train has too much area, by the share `first`. `truth` is that pulse's."""

    def __init__(self, seed, first, **gate):
        super().__init__(seed, **gate)
        self.excess = first * np.pi / 2
        self.truth = infidelity(self.angle + self.excess, self.s)

    def one_probability(self, n, angle, s):
        return super().one_probability(n, angle + self.excess / np.maximum(n, 1), s)


class RipplingIon(Ion):
    """The area has a ripple of amplitude `ripple`, whose phase is random at the start of each shot."""

    def __init__(self, seed, ripple, **gate):
        super().__init__(seed, **gate)
        self.swing = ripple * np.pi / 2
        self.truth = infidelity(self.angle + self.swing * np.sin(np.arange(16) * np.pi / 8), self.s).mean()

    def one_probability(self, n, angle, s):
        # The sum of sin(start + k·step) over the n pulses.
        middle = self.rng.uniform(0, 2 * np.pi, len(n))
        added = self.swing * np.sin(middle) * np.sin(n * RIPPLE_STEP / 2) / np.sin(RIPPLE_STEP / 2)
        return super().one_probability(n, angle + added / np.maximum(n, 1), s)


class DriftingReadoutIon(Ion):
    """The chance to misread state 0 rises by `swing` and falls again, once in 3,000 shots."""

    def __init__(self, seed, swing, **gate):
        super().__init__(seed, **gate)
        self.swing, self.phase = swing, self.rng.uniform(0, np.pi)

    def one_probability(self, n, angle, s):
        shot = len(self.infidelities) - len(n) + np.arange(len(n))
        steady = super().one_probability(n, angle, s)
        return steady + (1 - steady) * self.swing * np.sin(self.phase + np.pi * shot / 3000) ** 2


class WatchedIon(Ion):
    """Keeps each shot's angle, length and outcome, to hold estimates to."""

    def __init__(self, seed, **gate):
        super().__init__(seed, **gate)
        self.angles, self.lengths, self.outcomes = [], [], []

    def one_probability(self, n, angle, s):
        self.angles += angle.tolist()
        return super().one_probability(n, angle, s)

    def play(self, lengths):
        self.lengths += lengths
        self.outcomes += (outcomes := super().play(lengths)).tolist()
        return outcomes

    def counts(self):
        lengths, places = np.unique(self.lengths, return_inverse=True)
        return lengths, np.bincount(places), np.bincount(places, self.outcomes)

    def deviations(self, found):
        """Of angle error, spread, decay and readout error from the truth, in standard errors."""
        mean = np.mean(self.angles)
        readout = 1 - (1 - self.p01 - self.p10) * np.hypot(*self.state)
        truths = (mean if found.signed else abs(mean), np.std(self.angles), self.s / 2, readout)
        estimates = (found.angle_error, found.angle_spread, found.decay, found.readout_error)
        return [(item.value - truth) / item.error for item, truth in zip(estimates, truths, strict=True)]


def player(model, rng):
    """`play` for a steady channel, a QubitModel."""
    values, vectors = np.linalg.eig(model.transfer_matrix)
    parts = (np.append(model.bias, model.effect) @ vectors) * np.linalg.solve(
        vectors, np.append(1, model.state)
    )

    def play(lengths):
        z = (values ** np.array(lengths)[:, None] @ parts).real
        return (rng.random(len(lengths)) < (1 - z) / 2).astype(int)

    return play
