"""Ions that come as close as any can to each statement of the words method, and the truth of each."""

import numpy as np
from gate_sets import Escaping, GateSets, Jumping, Reacting, Ruined, WordIon, depolarised, pulses
from scipy.stats import poisson

# Cliffords lose this much in a letter if they leak.
LEAK = 1e-3


class Heating(WordIon):
    """Each letter is worse than the one before: the hundredth is twice as bad as the first."""

    def aged(self, lengths):
        return lengths + lengths**2 / 200

    def outcomes(self, lengths, signs):
        return super().outcomes(self.aged(lengths), signs)


class Leaking(WordIon):
    """Has no other error, and what leaks reads as either outcome, so that no check can see it."""

    def __init__(self, seed):
        super().__init__(GateSets([pulses(0, depolarising=1e-9)], "cliffords", 0, 0), seed)

    def leaked(self, lengths):
        return self.rng.random(len(lengths)) > (1 - LEAK) ** lengths

    def outcomes(self, lengths, signs):
        return super().outcomes(lengths, signs) ^ (self.leaked(lengths) & (self.rng.random(len(signs)) < 0.5))

    def trimmed_truth(self, certificate):
        return LEAK


class Flagged(Leaking):
    """The presence check flags every leak."""

    lost = Leaking.leaked
    outcomes = WordIon.outcomes


def _on(kind, sets, **more):
    return lambda seed: kind(depolarised(sets, "cliffords"), seed, **more)


DRIFTING = ("best shots", "circuits", "leaky")
# Each ion, and the statements whose assumptions it meets.
ADVERSARIES = {
    "saturating": (_on(WordIon, "steady"), (*DRIFTING, "steady")),
    "loss grows with length": (_on(Escaping, "steady"), (*DRIFTING, "steady")),
    "drifting": (_on(WordIon, "spread", memory=500), DRIFTING),
    "jumping": (_on(Jumping, "spread"), DRIFTING),
    "3 % ruined shots": (_on(Ruined, "ruined"), DRIFTING),
    "reacting to the score": (_on(Reacting, "spread"), DRIFTING),
    "heating": (_on(Heating, "steady"), ("circuits",)),
    "leaking": (Leaking, ("leaky",)),
    "flagged leakage": (Flagged, ("best shots", "steady")),
}


def too_high(ion, certificate, statements):
    """For each of these statements that the certificate makes, whether it is false."""
    robust, gate_set, found = certificate.robust, certificate.gate_set, {}
    if robust:
        found["best shots"] = 1 - certificate.fidelity_lower_bound < ion.trimmed_truth(certificate)
        found["leaky"] = 1 - robust.if_leaky < ion.trimmed_truth(certificate)
    if gate_set.if_steady:
        found["steady"] = 1 - gate_set.if_steady < (LEAK if isinstance(ion, Leaking) else ion.truth)
    if gate_set.circuits and "circuits" in statements:
        found["circuits"] = gate_set.circuits.error_upper_bound < circuit_error(
            ion, gate_set.circuits.cliffords
        )
    return {name: int(found[name]) for name in statements if name in found}


def circuit_error(ion, cliffords):
    """The mean over the counted shots, for the bet whose mixture of lengths has that many Cliffords."""
    (planned,) = [planned for planned in ion.rounds if planned.bets]
    ends = np.cumsum([len(block.lengths) for block in ion.played])
    sums = np.zeros((len(planned.bets), 2))
    for block, end in zip(ion.played, ends, strict=True):
        if ion.rounds[block.round] is planned:
            draw, letters = block.circuit, np.arange(block.circuit.longest + 1)
            weights = np.multiply(draw.chances, -np.expm1([np.negative(bet.stakes) for bet in planned.bets]))
            chances = (
                weights / weights.sum(axis=1, keepdims=True) @ poisson.pmf(letters, np.c_[list(draw.scales)])
            )
            sets, shots = np.unique(ion.history[end - len(block.lengths) : end], return_counts=True)
            inner = np.maximum(letters - 2, 0)
            aged = getattr(ion, "aged", np.array)(inner)
            errors = shots @ (1 - (1 - 2 * ion.sets.infidelities[sets, None]) ** aged) / 2
            sums += chances @ np.column_stack([shots.sum() * inner, errors])
    means = sums / sum(len(block.lengths) for block in ion.played if ion.rounds[block.round] is planned)
    return means[np.isclose(means[:, 0], cliffords, rtol=1e-3), 1].max()
