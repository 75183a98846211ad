"""The whole protocol on any platform: one that counts wrong outcomes, or one that plays single shots."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError, require_count
from qsq_core.theory.certify import Certificate, certify
from qsq_core.theory.counts import Budget, CountRecord, Options, Prior, Round, Shots
from qsq_core.theory.planning._planner import next_round
from qsq_core.theory.planning._plans import plan, prior_of
from qsq_core.theory.planning._robust_planner import Batch, Steps

Play = Callable[[list[int]], Iterable[int | None]]
Measure = Callable[[dict[int, int]], Mapping[int, int]]

# A large round is asked for in parts, so that the drift check has blocks to compare.
_MAX_PARTS = 8
_MIN_PART_SHOTS = 100
_MAX_TRIES = 100


def run_protocol(
    measure: Measure,
    *,
    shots: int,
    confidence: float = 0.99,
    seed: int | None = None,
    method: str = "sharp",
    previous: Mapping[str, Any] | None = None,
    target_fidelity: float | None = None,
    max_length: int = 10**6,
    max_time: float | None = None,
    shot_time: float = 0.0,
    gate_time: float = 0.0,
) -> Certificate:
    """Plan, measure and certify a π/2 gate with at most `shots` shots.

    `measure({n: shots, ...})` must run n gates that many times on fresh shots and return `{n: wrong, ...}`,
    where an outcome is wrong if it is not (n / 2) mod 2. Every n is even. `seed` shuffles their order.
    `previous` is an earlier certificate of this gate: it saves shots, and never enters a bound.

    With `target_fidelity` the run stops once that is certified or clearly out of reach. No sequence exceeds
    `max_length` gates. `max_time` caps the ion time in seconds, at `shot_time` + n·`gate_time` per shot.
    """
    if method == "robust":
        raise InputError("the robust method gives each shot its own length: call run_shots for it")
    options = Options(method=method, confidence=confidence, target_fidelity=target_fidelity)
    budget = Budget(
        shots=shots, max_length=max_length, max_time=max_time, shot_time=shot_time, gate_time=gate_time
    )
    rounds, records = take_rounds(measure, options, budget, _generator(seed), prior_of(previous))
    return certify(records, options, rounds)


def run_shots(
    play: Play,
    *,
    shots: int,
    confidence: float = 0.99,
    seed: int | None = None,
    method: str = "robust",
    previous: Mapping[str, Any] | None = None,
    target_fidelity: float | None = None,
    max_length: int = 10**6,
) -> Certificate:
    """Plan, play and certify a π/2 gate with at most `shots` shots, even if it drifts.

    `play([n, ...])` must take one shot of n gates for each n, in that order, and return their outcomes, 0 or
    1. It must not sort, drop or repeat them: for a shot that lost the qubit it returns None. `seed` fixes the
    lengths that are drawn. `previous` is an earlier certificate of this gate: it saves shots, and never
    enters a bound.

    With `target_fidelity` the run stops once that is certified or clearly out of reach. No sequence exceeds
    `max_length` gates.
    """
    options = Options(method=method, confidence=confidence, target_fidelity=target_fidelity)
    steps = plan(options, Budget(shots=shots, max_length=max_length), previous)
    rounds, played = take_shots(play, steps, _generator(seed))
    fixed = [block for block in played if block.draw is None]
    return certify([block.count_record() for block in fixed], options, rounds, played)


def take_shots(play: Play, steps: Steps, rng: np.random.Generator) -> tuple[list[Round], list[Shots]]:
    rounds: list[Round] = []
    played: list[Shots] = []
    blocks: Any = None
    while True:
        try:
            step = steps.send(blocks)
        except StopIteration:
            return rounds, played
        if isinstance(step, Batch):
            blocks = [
                _played(play, step.draw.lengths(step.shots, rng), len(rounds) - 1)._replace(draw=step.draw)
            ]
        else:
            blocks = [
                block for part in _parts(step, rng) for block in _by_length(play, part, len(rounds), rng)
            ]
            rounds.append(step)
        played += blocks


def _by_length(
    play: Play, wanted: Mapping[int, int], index: int, rng: np.random.Generator
) -> Iterator[Shots]:
    """Fixed lengths, shuffled together. Lost shots are made up for."""
    lengths = np.repeat(list(wanted), list(wanted.values()))
    for _ in range(_MAX_TRIES):
        taken = _played(play, rng.permutation(lengths), index)
        for own in (taken.lengths == length for length in wanted if length in lengths):
            yield Shots(taken.lengths[own], taken.ones[own], taken.lost[own], index)
        if not len(lengths := taken.lengths[taken.lost]):
            return
    raise InputError(f"play lost a shot of {lengths[0]:,} gates {_MAX_TRIES} times in a row")


def _played(play: Play, lengths: NDArray[np.int64], index: int) -> Shots:
    returned = play(lengths.tolist())
    try:
        outcomes = np.array([np.nan if outcome is None else outcome for outcome in returned], float)
    except (TypeError, ValueError):
        outcomes = np.zeros(0)
    lost = np.isnan(outcomes)
    if outcomes.shape != lengths.shape or not np.all(lost | (outcomes == 0) | (outcomes == 1)):
        raise InputError(
            f"play must return {len(lengths)} outcomes, each 0 or 1, not {reprlib.repr(returned)}"
        )
    if lost.all() and len(lost) >= _MAX_TRIES:
        raise InputError(f"play lost all of {len(lost):,} shots in a row")
    return Shots(lengths, outcomes == 1, lost, index)


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else require_count("seed", seed, maximum=2**128))


def take_rounds(
    measure: Measure, options: Options, budget: Budget, rng: np.random.Generator, prior: Prior | None = None
) -> tuple[list[Round], list[CountRecord]]:
    rounds: list[Round] = []
    records: list[CountRecord] = []
    while planned := next_round(options, budget, rounds, records, prior):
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
    parts = max(1, min(_MAX_PARTS, min(planned.shots.values(), default=0) // _MIN_PART_SHOTS))
    for index in range(parts if planned.shots else 0):
        yield {n: (planned.shots[n] + index) // parts for n in rng.permutation(list(planned.shots)).tolist()}
