"""The whole protocol on any platform that can count wrong outcomes."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from qsq_core.base import InputError, require_count
from qsq_core.theory.certify import Certificate, certify
from qsq_core.theory.counts import Budget, CountRecord, Options, Round
from qsq_core.theory.planning._planner import next_round

Measure = Callable[[dict[int, int]], Mapping[int, int]]

# A large round is asked for in parts, so that the drift check has blocks to compare.
_MAX_PARTS = 8
_MIN_PART_SHOTS = 100


def run_protocol(
    measure: Measure,
    *,
    shots: int,
    confidence: float = 0.99,
    seed: int | None = None,
    method: str = "sharp",
    target_fidelity: float | None = None,
    max_length: int = 10**6,
    max_time: float | None = None,
    shot_time: float = 0.0,
    gate_time: float = 0.0,
) -> Certificate:
    """Plan, measure and certify a π/2 gate with at most `shots` shots.

    `measure({n: shots, ...})` must run n gates that many times on fresh shots and return `{n: wrong, ...}`,
    where an outcome is wrong if it is not (n / 2) mod 2. `seed` shuffles the order of the lengths.

    With `target_fidelity` the run stops once that is certified or clearly out of reach. No sequence exceeds
    `max_length` gates. `max_time` caps the ion time in seconds, at `shot_time` + n·`gate_time` per shot.
    """
    options = Options(method=method, confidence=confidence, target_fidelity=target_fidelity)
    budget = Budget(
        shots=shots, max_length=max_length, max_time=max_time, shot_time=shot_time, gate_time=gate_time
    )
    rng = np.random.default_rng(None if seed is None else require_count("seed", seed, maximum=2**128))
    rounds, records = take_rounds(measure, options, budget, rng)
    return certify(records, options, rounds)


def take_rounds(
    measure: Measure, options: Options, budget: Budget, rng: np.random.Generator
) -> tuple[list[Round], list[CountRecord]]:
    rounds: list[Round] = []
    records: list[CountRecord] = []
    while planned := next_round(options, budget, rounds, records):
        for part in _parts(planned, rng):
            wrong = measure(dict(part))
            if not isinstance(wrong, Mapping) or set(wrong) != set(part):
                raise InputError(f"measure must return wrong outcomes for n = {sorted(part)}, not {wrong!r}")
            records += [
                CountRecord(
                    n, count, require_count(f"measure's count at n = {n}", wrong[n]), round=len(rounds)
                )
                for n, count in part.items()
            ]
        rounds.append(planned)
    return rounds, records


def _parts(planned: Round, rng: np.random.Generator) -> Iterator[dict[int, int]]:
    parts = max(1, min(_MAX_PARTS, min(planned.shots.values()) // _MIN_PART_SHOTS))
    for index in range(parts):
        yield {n: (planned.shots[n] + index) // parts for n in rng.permutation(list(planned.shots)).tolist()}
