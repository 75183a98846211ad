"""The whole protocol on any platform: one that counts wrong outcomes, or one that plays single shots."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qsq_core.base import InputError, require_count
from qsq_core.theory.circuits import Train
from qsq_core.theory.counts import Budget, CountRecord, Options, Prior, Round, Shots
from qsq_core.theory.methods._certificate import Certificate, certify
from qsq_core.theory.methods._table import TRAIN_METHODS, method_named, plan
from qsq_core.theory.planning import Batch, Steps, prior_of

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
    """Plan, measure and certify a steady π/2 gate, on a platform that returns only counts.

    Args:
        measure: Called as `measure({n: shots, ...})`. It must run n gates that many times, on fresh shots,
            and return `{n: wrong, ...}`. Every n is even, and an outcome is wrong if it is not (n / 2) mod 2.
        shots: The most shots to take, at least 100.
        confidence: The least chance that the bound is true.
        seed: Fixes the order in which the lengths are asked for.
        method: "sharp" picks its lengths from the counts so far, and "paper" takes the paper's.
        previous: An earlier certificate of this gate, or its JSON. It saves shots, and enters no bound.
        target_fidelity: Stop as soon as this is certified, or is clearly out of reach.
        max_length: The most gates in one shot. Even, and at least 8.
        max_time: The most ion time to spend, in seconds. It needs `shot_time` or `gate_time`.
        shot_time: The seconds that a shot with no gates takes.
        gate_time: The seconds that each gate adds.

    Returns:
        The certificate. Its bound assumes that gate, state and readout never change.

    Raises:
        InputError: If an argument, or what `measure` returns, is unusable.

    Example:
        >>> import numpy as np
        >>> from qsq_core import run_protocol
        >>> rng = np.random.default_rng(1)
        >>> def measure(wanted):  # a simulated qubit that loses 0.1 % of its contrast in each gate
        ...     return {n: rng.binomial(shots, (1 - 0.99 * 0.999**n) / 2) for n, shots in wanted.items()}
        >>> run_protocol(measure, shots=2000, seed=1).fidelity_lower_bound > 0.998
        True
    """
    options = Options(method=method, confidence=confidence, target_fidelity=target_fidelity)
    budget = Budget(
        shots=shots, max_length=max_length, max_time=max_time, shot_time=shot_time, gate_time=gate_time
    )
    rounds, records = take_rounds(measure, options, budget, seeded_generator(seed), prior_of(previous))
    return certify(records, options, rounds)


def certify_trains(play: Play, options: Options, budget: Budget, seed: int) -> Certificate:
    """Plan, play and certify a model of a gate. Unlike `run_shots`, keep no record and test no platform."""
    rounds, played = follow_plan(TrainPlayer(play, seeded_generator(seed)).blocks, plan(options, budget))
    fixed = [block for block in played if not block.circuit.is_drawn]
    return certify([block.count_record() for block in fixed], options, rounds, played)


def follow_plan(take: Callable[[Any], Iterable[Shots]], steps: Steps) -> tuple[list[Round], list[Shots]]:
    """Answer each step with the blocks that `take` gives for it. Returns the rounds, and all the blocks."""
    rounds: list[Round] = []
    played: list[Shots] = []
    blocks: Any = None
    while True:
        try:
            step = steps.send(blocks)
        except StopIteration:
            return rounds, played
        rounds += [step] if isinstance(step, Round) else []
        blocks = [block._replace(round=len(rounds) - 1) for block in take(step)]
        played += blocks


class TrainPlayer:
    """Gives a platform its lengths, and makes blocks of what comes back."""

    def __init__(self, play: Play, rng: np.random.Generator) -> None:
        self._play, self._rng = play, rng

    def blocks(self, step: Round | Batch) -> Iterator[Shots]:
        if isinstance(step, Round):
            for part in _parts(step, self._rng):
                yield from _by_length(self._play, part, self._rng)
            return
        for train, shots in step.shots.items():
            lengths = train.draw(shots, self._rng).lengths
            yield Shots(train, lengths, *_played(self._play, lengths))

    def long_shots(self, gates: int, shots: int) -> Iterator[Shots]:
        """Play trains of nearly so many gates. They differ, since a wrong angle may come round at one."""
        lengths = 2 * self._rng.integers(gates // 3, gates // 2, shots, endpoint=True)
        columns = (lengths, *_played(self._play, lengths))
        for length in np.unique(lengths).tolist():
            yield Shots(Train(length), *(values[lengths == length] for values in columns))


def _by_length(play: Play, wanted: Mapping[int, int], rng: np.random.Generator) -> Iterator[Shots]:
    """Play fixed lengths in random order, and replay lost shots. Gives a block for each length and try."""
    lengths = np.repeat(list(wanted), list(wanted.values()))
    for _ in range(_MAX_TRIES):
        lengths = rng.permutation(lengths)
        ones, lost = _played(play, lengths)
        for length in (length for length in wanted if length in lengths):
            yield Shots(Train(length), *(values[lengths == length] for values in (lengths, ones, lost)))
        if not len(lengths := lengths[lost]):
            return
    raise InputError(f"play lost a shot of {lengths[0]:,} gates {_MAX_TRIES} times in a row")


def _played(play: Play, lengths: NDArray[np.int64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    ones, lost = checked_outcomes(play(lengths.tolist()), len(lengths))
    if lost.all() and len(lost) >= _MAX_TRIES:
        raise InputError(f"play lost all of {len(lost):,} shots in a row")
    return ones, lost


def checked_outcomes(
    returned: Iterable[Any], shots: int, ions: int | None = None
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Tell which of the shots that `play` returned gave outcome 1, and which were lost.

    With `ions`, a shot has an outcome for each, and is lost if any of them is.
    """
    if isinstance(returned, Iterator):
        # Outside the `try`, so that an error in the user's own generator is shown as it is.
        returned = list(returned)
    shape = () if ions is None else (ions,)
    try:
        outcomes = np.array([np.full(shape, np.nan) if shot is None else shot for shot in returned], float)
    except (TypeError, ValueError):
        outcomes = np.zeros(0)
    lost = np.isnan(outcomes)
    if outcomes.shape != (shots, *shape) or not np.all(lost | (outcomes == 0) | (outcomes == 1)):
        wanted = "outcomes" if ions is None else f"sequences of {ions} outcomes"
        raise InputError(f"play must return {shots} {wanted}, each 0 or 1, not {reprlib.repr(returned)}")
    return outcomes == 1, lost.reshape(shots, -1).any(axis=1)


def seeded_generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else require_count("seed", seed, maximum=2**128))


def take_rounds(
    measure: Measure, options: Options, budget: Budget, rng: np.random.Generator, prior: Prior | None = None
) -> tuple[list[Round], list[CountRecord]]:
    rounds: list[Round] = []
    records: list[CountRecord] = []
    if (next_round := method_named(options.method, TRAIN_METHODS).next_round) is None:
        raise InputError(f"the {options.method} method gives each shot its own length: call run_shots for it")
    while planned := next_round(options, budget, rounds, records, prior, False):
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
