"""Exact qubit models as Pauli transfer matrices: the truth that the bounds are held to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qsq_core.theory.bounds import Array
from qsq_core.theory.counts import ideal_outcome

# Arguments of `paper_model`. "dephased" and "rotated" are the paper's two noise models; "lab" resembles its
# trap; "dim" has a poor detector; "record" has an infidelity of 1e-6.
REFERENCE_GATES: dict[str, dict[str, float]] = {
    "lab": {"over_rotation": 0.001, "s": 0.0012, "p01": 0.0025, "p10": 0.008},
    "dim": {"over_rotation": 0.001, "s": 0.0012, "p01": 0.04, "p10": 0.11},
    "dephased": {"s": 0.0007, "p01": 0.01, "p10": 0.014},
    "rotated": {"over_rotation": 0.012, "s": 0.0004, "p01": 0.02, "p10": 0.028}
    | {"alpha": 0.02 * math.pi, "beta": -math.pi / 2, "gamma": 0.01},
    "record": {"over_rotation": 2e-5, "s": 3e-6, "p01": 0.0005, "p10": 0.0005},
}


def rotation(angle: float, axis: ArrayLike = (1.0, 0.0, 0.0)) -> Array:
    """The Bloch-sphere rotation by `angle` about `axis`."""
    x, y, z = np.asarray(axis, float) / np.linalg.norm(np.asarray(axis, float))
    generator = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + math.sin(angle) * generator + (1 - math.cos(angle)) * generator @ generator


def _axial_vector(block: Array) -> Array:
    return (block - block.swapaxes(-1, -2))[..., (2, 0, 1), (1, 2, 0)]


def schur_fidelity(block: Array) -> float:
    """Average gate fidelity to a quarter turn about the real eigenvector of L: the paper's exact value.

    For a quarter turn about the unit vector a, Tr[L₀ᵀL] = aᵀLa + a·w, with w the axial vector of L − Lᵀ.
    """
    values, vectors = np.linalg.eig(block)
    axis = vectors[:, np.argmin(np.abs(values.imag))].real
    return float(0.5 + (axis @ block @ axis + abs(axis @ _axial_vector(block))) / 6)


def best_gauge_fidelity(block: Array) -> float:
    """Average gate fidelity to a quarter turn about the best axis: the highest in any unitary gauge."""
    return float(best_gauge_fidelities(block))


def best_gauge_fidelities(blocks: Array) -> Array:
    """The same for a stack of blocks.

    The maximum of aᵀSa + a·w on the unit sphere equals the minimum of μ + wᵀ(μ − S)⁻¹w / 4 over μ above the
    spectrum of S = (L + Lᵀ) / 2. There its slope 1 − f is 0. As f^(−1/2) is concave, Newton's method on that
    climbs to the root from below.
    """
    values, vectors = np.linalg.eigh((blocks + blocks.swapaxes(-1, -2)) / 2)
    weights = np.einsum("...ij,...i->...j", vectors, _axial_vector(blocks)) ** 2 / 4 + 1e-40
    gaps = values[..., -1:] - values
    excess = (np.sqrt(weights) - gaps).max(-1, keepdims=True)
    for _ in range(100):
        terms = weights / (gaps + excess) ** 2
        f = terms.sum(-1, keepdims=True)
        if f.max() < 1 + 1e-12:
            break
        excess += f * (np.sqrt(f) - 1) / (terms / (gaps + excess)).sum(-1, keepdims=True)
    return 0.5 + (values[..., -1] + excess[..., 0] + (weights / (gaps + excess)).sum(-1)) / 6


@dataclass(frozen=True, eq=False)
class QubitModel:
    """A state, a gate and a measurement.

    The gate maps the Bloch vector r to `block` @ r + `shift`. Outcome 0 has probability
    (1 + `bias` + `effect` · r) / 2.
    """

    block: Array
    shift: Array
    state: Array
    effect: Array
    bias: float = 0.0

    @property
    def transfer_matrix(self) -> Array:
        matrix = np.eye(4)
        matrix[1:, 0] = self.shift
        matrix[1:, 1:] = self.block
        return matrix

    @property
    def fidelity(self) -> float:
        return best_gauge_fidelity(self.block)

    def wrong_probability(self, length: int) -> float:
        final = np.linalg.matrix_power(self.transfer_matrix, length) @ np.append(1.0, self.state)
        zero = (1 + self.bias + self.effect @ final[1:]) / 2
        return min(1.0, max(0.0, float(zero if ideal_outcome(length) else 1 - zero)))

    def epsilon(self, length: int) -> float:
        return self.wrong_probability(length) + self.wrong_probability(length + 2)

    def play(self, lengths: Sequence[int], rng: np.random.Generator) -> NDArray[np.bool_]:
        """One outcome for each length, in the form that `run_shots` expects of `play`."""
        left, power = np.array(lengths), self.transfer_matrix
        states = np.tile(np.append(1.0, self.state), (len(left), 1))
        while left.any():
            states[left % 2 == 1] = states[left % 2 == 1] @ power.T
            left, power = left // 2, power @ power
        return rng.random(len(left)) >= (1 + self.bias + states[:, 1:] @ self.effect) / 2

    def sample(self, shots: Mapping[int, int], rng: np.random.Generator) -> dict[int, int]:
        """Wrong outcomes for each length, in the form that `run_protocol` expects of `measure`."""
        return {n: int(rng.binomial(count, self.wrong_probability(n))) for n, count in shots.items()}


def paper_model(
    *,
    over_rotation: float = 0.0,
    s: float = 0.0,
    p01: float = 0.0,
    p10: float = 0.0,
    alpha: float = 0.0,
    beta: float = 0.0,
    gamma: float = 0.0,
) -> QubitModel:
    """The paper's numerical model, in its symbols: L = diag(1 − s, 1 − s, 1)·Rx(over_rotation)·L₀.

    The state points along the polar angles `alpha` and `beta` and is shortened by `gamma`.
    `p01` is Pr[report 0 | state 1], and `p10` the reverse.
    """
    direction = [math.sin(alpha) * math.cos(beta), math.sin(alpha) * math.sin(beta), math.cos(alpha)]
    return QubitModel(
        block=np.diag([1 - s, 1 - s, 1]) @ rotation(math.pi / 2 + over_rotation),
        shift=np.zeros(3),
        state=(1 - gamma) * np.array(direction),
        effect=np.array([0.0, 0.0, 1 - p01 - p10]),
        bias=p01 - p10,
    )
