"""Numerical studies: the paper's, and how many shots a target needs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qsq_core.base import InputError
from qsq_core.theory.bounds import Interval, rung_lengths, with_partners
from qsq_core.theory.certify import name_lengths, paper_findings, paper_parameters, recipe_bound
from qsq_core.theory.counts import Budget, Options, Tally
from qsq_core.theory.methods import Certificate, certify, certify_trains, follow_plan, method_named, plan
from qsq_core.theory.studies._qubit_models import QubitModel, paper_model, rotation
from qsq_core.theory.studies._word_model import WordModel
from qsq_core.theory.words import alphabet_named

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
    """Simulated runs with one budget: their median bound, and the share that certified the target.

    For words, the median run took `ion_time` seconds, and the longest word of any had about `longest` pulses.
    """

    shots: int
    median_bound: float
    success: float
    ion_time: float | None = None
    longest: int | None = None


def shots_needed(
    model: QubitModel,
    target: float,
    runs: int,
    seed: int,
    progress: Callable[[int], None],
    options: Options,
    limits: Budget,
) -> tuple[float, list[ShotsTrial]]:
    """Search by bisection for the least budget that certifies `target` in `WANTED_SUCCESS` of runs.

    Return the true fidelity of what the method certifies, and the budgets tried. The `shots` of `limits` are
    not used.
    """
    plays_words = method_named(options.method).plays_words
    words = WordModel(model, alphabet_named(options.alphabet)) if plays_words else None
    truth, trials = (words or model).fidelity, []
    low, high = 0, len(_BUDGETS) if target < truth else 0
    while low < high:
        middle = (low + high) // 2
        progress(shots := _BUDGETS[middle])
        rng, budget = np.random.default_rng([seed, shots]), replace(limits, shots=shots)
        costs: tuple[Any, ...] = ()
        if words:
            results = [_run_of_words(words, options, budget, rng) for _ in range(runs)]
            found, times, longest = zip(*results, strict=True)
            costs = float(np.median(times)), max(longest)
        else:
            play = partial(model.play, rng=rng)
            found = tuple(certify_trains(play, options, budget, seed + run) for run in range(runs))
        bounds = np.array([certificate.fidelity_lower_bound or 0 for certificate in found])
        trials.append(ShotsTrial(shots, float(np.median(bounds)), float(np.mean(bounds >= target)), *costs))
        low, high = (low, middle) if trials[-1].success >= WANTED_SUCCESS else (middle + 1, high)
    return truth, sorted(trials)


def _run_of_words(
    model: WordModel, options: Options, budget: Budget, rng: np.random.Generator
) -> tuple[Certificate, float, int]:
    """Return the certificate, the ion time in seconds, and about how many pulses the longest word had."""
    rounds, played = follow_plan(partial(model.take, rng=rng), plan(options, budget))
    pulses = sum(block.circuit.gates_in(block.lengths) for block in played)
    time = budget.shot_time * sum(len(block.lengths) for block in played) + budget.gate_time * pulses
    longest = max(block.circuit.gates_in(np.sort(block.lengths)[-1:]) for block in played)
    return certify([], options, rounds, played), time, round(longest)
