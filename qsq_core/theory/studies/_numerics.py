"""Numerical studies: the paper's, and how many shots a target needs."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.bounds import Interval, rung_lengths, with_partners
from qsq_core.theory.certify import name_lengths, paper_findings, paper_parameters, recipe_bound
from qsq_core.theory.counts import Budget, Options, Tally
from qsq_core.theory.methods import certify_trains
from qsq_core.theory.studies._qubit_models import QubitModel, paper_model, rotation

_SCALED_ERRORS = ("p01", "p10", "alpha", "gamma")
_BUDGETS = (
    1000,
    1500,
    2200,
    3000,
    4400,
    6500,
    10_000,
    15_000,
    22_000,
    33_000,
    50_000,
    100_000,
    200_000,
    10**6,
)
WANTED_SUCCESS = 0.9


def nines(fidelity: float) -> float:
    return -math.log10(max(1 - fidelity, 1e-16))


def bound_without_statistics(gate: Mapping[str, float], scale: float, j: int, ell: int) -> float | None:
    """The paper's bound from exact probabilities, with the preparation and readout errors times `scale`."""
    model = paper_model(**{k: value * scale if k in _SCALED_ERRORS else value for k, value in gate.items()})
    exact = {n: model.epsilon(n) for n in (*rung_lengths(j), ell)}
    return recipe_bound({n: Interval(epsilon, epsilon) for n, epsilon in exact.items()}, j, ell)


def gauge_example(a: float, b: float) -> tuple[QubitModel, QubitModel]:
    """The paper's model with |λ| = `a` and contrast `b`, and a physical twin with the very same statistics.

    The twin is in the non-unitary gauge diag(1, 1, c), with c as small as physics allows: max(a, b).
    """
    up = np.array([0.0, 0.0, 1.0])
    model = QubitModel(np.diag([a * a, a, a]) @ rotation(math.pi / 2), np.zeros(3), up, b * up)
    gauge = np.array([1, 1, max(a, b)])
    twin = QubitModel(gauge[:, None] * model.block / gauge, model.shift, gauge * up, model.effect / gauge)
    return model, twin


def recipe_lengths(options: Options) -> tuple[int, ...]:
    """The lengths of the paper's pre-test, phase bound and modulus bound: eleven, by default."""
    j, ell = paper_parameters(options)
    return with_partners((2, *rung_lengths(j), ell))


def subsampled_bounds(
    tallies: Mapping[int, Tally], options: Options, each: int, repeats: int, rng: np.random.Generator
) -> list[tuple[float, float | None] | None]:
    """The long-sequence fidelity, estimate and bound, from `each` of the shots at every length."""
    lengths = recipe_lengths(options)
    if scarce := [n for n in lengths if n not in tallies or tallies[n].shots < each]:
        raise InputError(f"the data have fewer than {each:,} shots at {name_lengths(scarce)}")
    if any(tallies[n].shots >= 10**9 for n in lengths):
        raise InputError("subsampling takes fewer than 10⁹ shots per length")
    results: list[tuple[float, float | None] | None] = []
    for _ in range(repeats):
        drawn = {
            n: Tally(
                each, int(rng.hypergeometric(tallies[n].wrong, tallies[n].shots - tallies[n].wrong, each))
            )
            for n in lengths
        }
        long = paper_findings(drawn, options).long
        results.append((long.fidelity.estimate, long.fidelity.bound) if long and long.fidelity else None)
    return results


class ShotsTrial(NamedTuple):
    """Simulated runs with one budget: their median bound, and the share that certified the target."""

    shots: int
    median_bound: float
    success: float


def shots_needed(
    model: QubitModel,
    target: float,
    runs: int,
    seed: int,
    progress: Callable[[int], None],
    *,
    method: str,
    confidence: float,
    max_length: int,
    trimmed_share: float | None = None,
) -> list[ShotsTrial]:
    """The budgets tried in a bisection for the least that certifies `target` in `WANTED_SUCCESS` of runs."""
    options = Options(method=method, confidence=confidence, trimmed_share=trimmed_share)
    trials = []
    low, high = 0, len(_BUDGETS) if target < model.fidelity else 0
    while low < high:
        middle = (low + high) // 2
        progress(shots := _BUDGETS[middle])
        play = partial(model.play, rng=np.random.default_rng([seed, shots]))
        budget = Budget(shots=shots, max_length=max_length)
        found = (certify_trains(play, options, budget, seed + run) for run in range(runs))
        bounds = np.array([certificate.fidelity_lower_bound or 0 for certificate in found])
        trials.append(ShotsTrial(shots, float(np.median(bounds)), float(np.mean(bounds >= target))))
        low, high = (low, middle) if trials[-1].success >= WANTED_SUCCESS else (middle + 1, high)
    return sorted(trials)
