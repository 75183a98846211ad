"""Fixed words that give the pulses' errors their signs, which random words hide. No bound uses them."""

import math

import numpy as np

from qsq_core.theory.circuits import Circuit, Germ

# Each is ideally a quarter turn. With small errors a of the angle, d of the axis' tilt and ν of Y's phase,
# they turn too far by a, a ± 2d and −a ± 2ν.
GERMS: tuple[tuple[int, ...], ...] = ((0,), (0, 2, 1), (2, 0, 1), (0, 1, 0, 1, 0), (0, 3, 0, 3, 0))
NO_PULSE = Germ((0,), 0)
# X and then each of the four pulses. The germs alone cannot tell a phase from one that is 90° off.
PAIRS = tuple(Germ((0, second), 1) for second in range(4))
# After one pulse every ion is a coin. Detectors that agree on such shots see each other's ions.
COIN, _COINS = Germ((0,), 1), 400
# Only pulses with more than this infidelity can have such phases.
_GROSS = 0.004
_FEWEST_PER_LENGTH, _SHOTS_PER_LENGTH, _SHOTS_PER_PAIR = 6, 20, 40
# Better pulses get only this share of the shots on offer, but no fewer than this many.
_THRIFT, _ENOUGH = 0.35, 400
# An angle error that matters goes as the root of the infidelity r, so germs are repeated up to this/√r times.
_DEPTH = 1.5


def coin_shots(budget: int) -> int:
    """Give the number of coins that a run of several ions tosses. Fewer than 50 could show nothing."""
    return min(_COINS, max(50, budget // 8))


def germ_shots(
    shots: int, infidelity: float, loss: float, max_pulses: int, with_angles: bool
) -> dict[Circuit, int]:
    """Share out at most `shots` shots, for pulses of about this `infidelity` and this lost contrast."""
    # The more contrast is missing, the more it matters whether the readout is to blame.
    wanted: dict[Circuit, int] = {NO_PULSE: min(5 + int(1000 * loss), 250, shots // 4)}
    if not with_angles:
        return {NO_PULSE: wanted[NO_PULSE]} if shots >= 4 else {}
    if infidelity > _GROSS:
        wanted |= dict.fromkeys(PAIRS, min(_SHOTS_PER_PAIR, shots // 10))
    else:
        shots = min(shots, max(_ENOUGH, int(_THRIFT * shots)))
    # A long train is ambiguous until shorter ones have narrowed the angle. Each depth has an odd and an even
    # length, which show the sine and the cosine of its error.
    longest = max(7, min(_DEPTH / math.sqrt(infidelity), max_pulses // 5 - 1))
    depths = np.geomspace(1.01, longest, 1 + math.ceil(math.log(longest, 3.3))).astype(int).tolist()
    # Three germs are enough for the three errors, if the shots do not reach for five.
    for chosen in (GERMS, (GERMS[0], GERMS[1], GERMS[3])):
        germs = [Germ(pulses, depth + step) for pulses in chosen for depth in depths for step in (0, 1)]
        if (each := (shots - sum(wanted.values())) // len(germs)) >= _FEWEST_PER_LENGTH:
            wanted |= dict.fromkeys(germs, min(each, _SHOTS_PER_LENGTH))
            break
    return {germ: n for germ, n in wanted.items() if n and germ.most_gates <= max_pulses}
