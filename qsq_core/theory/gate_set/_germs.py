"""Fixed words that give the pulses' errors their signs, which random words hide. No bound uses them."""

import math
from collections.abc import Generator, Sequence

import numpy as np

from qsq_core.theory.circuits import Germ
from qsq_core.theory.counts import Shots
from qsq_core.theory.gate_set._decay import Decay
from qsq_core.theory.planning import Batch
from qsq_core.theory.words import Alphabet

# Each is ideally a quarter turn. With small errors a of the angle, d of the axis' tilt and ν of Y's phase,
# they turn too far by a, a ± 2d and −a ± 2ν.
GERMS: tuple[tuple[int, ...], ...] = ((0,), (0, 2, 1), (2, 0, 1), (0, 1, 0, 1, 0), (0, 3, 0, 3, 0))
NO_PULSE = Germ((0,), 0)
# X and then each of the four pulses. The germs alone cannot tell a phase from one that is 90° off.
PAIRS = tuple(Germ((0, second), 1) for second in range(4))
# Only pulses with more than this infidelity can have such phases.
_GROSS = 0.004
_FEWEST_PER_LENGTH, _SHOTS_PER_LENGTH, _SHOTS_PER_PAIR = 6, 20, 40
# Better pulses get only this share of the shots on offer, but no fewer than this many.
_THRIFT, _ENOUGH = 0.35, 400
# An angle error that matters goes as the root of the infidelity r, so germs are repeated up to this/√r times.
_DEPTH = 1.5


def plan_germs(
    shots: int, alphabet: Alphabet, played: Sequence[Shots], max_pulses: int
) -> Generator[Batch, Sequence[Shots], None]:
    """Takes at most `shots` shots, of at most `max_pulses` pulses each. `played` has the words so far."""
    decay = Decay(played)
    infidelity = decay.error.value / alphabet.pulses_per_letter
    # The more contrast is missing, the more it matters whether the readout is to blame.
    wanted = {NO_PULSE: min(5 + int(1000 * decay.loss.value), 250, shots // 4)}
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
    if any(wanted.values()):
        yield Batch({germ: n for germ, n in wanted.items() if n and germ.most_gates <= max_pulses})
