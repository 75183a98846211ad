"""Gates that change from shot to shot, played one shot at a time, with each shot's true infidelity."""

import math
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from qsq_core.theory.certify import Score, within_share
from qsq_core.theory.circuits import Train
from qsq_core.theory.counts import Budget, Options, Shots
from qsq_core.theory.methods import plan
from qsq_core.theory.planning import Batch
from qsq_core.theory.studies import REFERENCE_GATES

_QUIET = {"s": 0.0006, "p01": 0.0025, "p10": 0.008}
IONS = REFERENCE_GATES | {
    "wandering": _QUIET | {"over_rotation": 0.005, "wander": 0.0014},
    "jittering": _QUIET | {"jitter": 0.0047},
    # The wrong outcomes at n = 0 and 2 of the paper's run with a detection window of 0.5 ms.
    "wandering, τ = 0.5 ms": _QUIET | {"over_rotation": 0.005, "wander": 0.0014, "p01": 0.0025, "p10": 0.05},
}


class Ion:
    """The paper's model, L = diag(1 − s, 1 − s, 1)·Rx(π/2 + Δ), in closed form. Δ wanders and jitters.

    `infidelities` has one entry for each shot played. Subclasses change `conditions`.
    """

    def __init__(
        self,
        seed,
        *,
        over_rotation=0,
        s=0,
        p01=0,
        p10=0,
        alpha=0,
        beta=0,
        gamma=0,
        wander=0,
        jitter=0,
        memory=1500,
    ):
        self.rng = np.random.default_rng([seed, 77])
        self.angle, self.s, self.p01, self.p10 = over_rotation, s, p01, p10
        self.state = (1 - gamma) * np.array([math.sin(alpha) * math.sin(beta), math.cos(alpha)])
        self.wander, self.jitter, self.kept = wander, jitter, math.exp(-1 / memory)
        self.offset = wander * self.rng.standard_normal()
        self.infidelities = []

    def conditions(self, shots):
        """Δ and s of each of the next shots."""
        kicks = self.wander * math.sqrt(1 - self.kept**2) * self.rng.standard_normal(shots)
        offsets = lfilter([1], [1, -self.kept], kicks, zi=[self.kept * self.offset])[0]
        self.offset = offsets[-1]
        return self.angle + offsets + self.jitter * self.rng.standard_normal(shots), np.full(shots, self.s)

    def play(self, lengths):
        angle, s = self.conditions(len(lengths))
        self.infidelities += infidelity(angle, s).tolist()
        return (self.rng.random(len(lengths)) < self.one_probability(np.array(lengths), angle, s)).astype(int)

    def lost(self, lengths):
        return np.zeros(len(lengths), bool)

    def one_probability(self, n, angle, s):
        # The y–z block is √(1 − s) times a matrix M of determinant 1, and Mⁿ = (sin nθ·M − sin (n−1)θ)/sin θ.
        root, cos, sin = np.sqrt(1 - s), -np.sin(angle), np.cos(angle)
        theta = np.arccos((2 - s) * cos / (2 * root))
        y, z = self.state
        z = (
            root**n
            * (np.sin(n * theta) * (sin * y + cos * z) / root - np.sin((n - 1) * theta) * z)
            / np.sin(theta)
        )
        return (1 - self.p01 + self.p10 - (1 - self.p01 - self.p10) * z) / 2

    def trimmed_truth(self, certificate):
        """The mean infidelity of the shots that a robust certificate speaks of."""
        ranked = np.sort(self.infidelities[-certificate.robust.shots :])
        kept = np.clip((1 - certificate.robust.trimmed_share) * len(ranked) - np.arange(len(ranked)), 0, 1)
        return np.average(ranked, weights=kept)


def infidelity(angle, s):
    """To the quarter turn about x, which is the best one for this model."""
    return 0.5 - (1 - s + (2 - s) * np.cos(angle)) / 6


class Stepping(Ion):
    """The angle jumps by up to 20 mrad, a few times in a run."""

    def conditions(self, shots):
        angle, s = super().conditions(shots)
        steps = np.cumsum((self.rng.random(shots) < 3e-3) * self.rng.uniform(-0.02, 0.02, shots))
        self.angle += steps[-1]
        return angle + steps, s


class Bursting(Ion):
    """Forty shots in every three hundred dephase ten times as fast."""

    def conditions(self, shots):
        angle, s = super().conditions(shots)
        return angle, np.where((len(self.infidelities) + np.arange(shots)) % 300 < 40, 10 * s, s)


class BadShots(Ion):
    """One shot in twelve is fifty times worse."""

    def conditions(self, shots):
        angle, s = super().conditions(shots)
        return angle, np.where(self.rng.random(shots) < 1 / 12, 50 * s, s)


class DeadShots(Ion):
    """In one shot of five the gate scrambles the qubit. The readout stays as good as ever."""

    def conditions(self, shots):
        angle, s = super().conditions(shots)
        return angle, np.where(self.rng.random(shots) < 0.2, 0.7, s)


class Reacting(Ion):
    """Watches the score. It is poor until it has been lucky, and then keeps its lead by being good."""

    luck = variance = 0.0

    def play(self, lengths):
        outcomes = []
        for n in lengths:
            s = self.s * (0.5 if self.luck > math.sqrt(self.variance) else 1.0)
            one = float(self.one_probability(n, self.angle, s))
            outcomes.append(self.rng.random() < one)
            self.infidelities.append(infidelity(self.angle, s))
            if (wrong := min(one, 1 - one)) < 0.2:
                self.luck += wrong - (outcomes[-1] != (one > 0.5))
                self.variance += wrong * (1 - wrong)
        return np.array(outcomes)


class Escaping(Ion):
    """Long trains lose the ion, and with it most of the shots that would have been wrong."""

    def lost(self, lengths):
        return self.rng.random(len(lengths)) < -np.expm1(-((2 * self.s * lengths) ** 2) * 4)


def robust_bound(ion, shots, seed, previous=None, **options):
    """The planner and the score alone, with no fit, and with the ion's lost shots. None for no bound."""
    options, rng = Options(method="robust", **options), np.random.default_rng(seed)
    steps, blocks, score = plan(options, Budget(shots=shots), previous), None, None
    while True:
        try:
            step = steps.send(blocks)
        except StopIteration:
            found = score and within_share(score.result, options.share_limit, options.target_fidelity)[0]
            return found and SimpleNamespace(fidelity_lower_bound=found[0], robust=found[1])
        if isinstance(step, Batch):
            ((train, size),) = step.shots.items()
            lengths = train.draw(size, rng).lengths
            blocks = [Shots(train, lengths, ion.play(lengths) == 1, ion.lost(lengths))]
            score.add(blocks[0])
        elif step.bet:
            blocks, score = [], Score(step.bet, 1 - options.confidence)
        else:
            lengths = np.repeat(list(step.shots), list(step.shots.values()))
            ones = ion.play(lengths) == 1
            blocks = [
                Shots(Train(n), lengths[lengths == n], ones[lengths == n], np.zeros(size, bool))
                for n, size in step.shots.items()
            ]


def _troubled(kind, **arguments):
    return lambda seed: kind(seed, **arguments)


# Dephasing across the axis saturates the witness, and perfect readout leaves only statistics to spare.
_SATURATING = {"s": 0.002}
TROUBLED = {
    "saturating": _troubled(Ion, **_SATURATING),
    "drift": _troubled(Ion, **_SATURATING, over_rotation=0.01, wander=0.004, memory=300),
    "steps": _troubled(Stepping, **_SATURATING),
    "bursts": _troubled(Bursting, **_SATURATING),
    "bad shots": _troubled(BadShots, **_SATURATING),
    "reacts to the score": _troubled(Reacting, **_SATURATING),
    "loss grows with length": _troubled(Escaping, **_SATURATING),
}
