"""A depolarising qubit behind the `play` functions of `run_words` and `run_shots`."""

import numpy as np

_X, _Y = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]), np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])
_STATES = [tuple(sign * axis) for axis in np.eye(3, dtype=int)[::-1] for sign in (1, -1)]
# The state that each pulse makes of each of the six. The first two are |0⟩ and |1⟩.
_NEXT = [[_STATES.index(tuple(turn @ state)) for turn in (_X, _Y, _X.T, _Y.T)] for state in _STATES]


class Platform:
    """Each pulse has the infidelity `error`. If the platform `merges`, at most two pulses are played."""

    def __init__(self, error, seed=0, *, readout=0.004, merges=False):
        self.error, self.readout, self.merges = error, readout, merges
        self.random, self.asked = np.random.default_rng([seed, 7]), []

    def words(self, words):
        return self._outcomes([_ideal_z(word) for word in words], [len(word) for word in words])

    def trains(self, lengths):
        return self._outcomes(np.cos(np.array(lengths) % 4 * np.pi / 2), lengths)

    def _outcomes(self, ideal, pulses):
        self.asked += pulses
        played = np.minimum(pulses, 2) if self.merges else np.array(pulses)
        z = np.array(ideal) * (1 - 2 * self.readout) * (1 - 2 * self.error) ** played
        return self.random.binomial(1, (1 - z) / 2).tolist()


def _ideal_z(word):
    state = 0
    for pulse in word:
        state = _NEXT[state][pulse]
    return _STATES[state][2]
