"""Follows a plan on a platform, tests the platform for merged pulses, and ends the run whatever happens.

A call of `play` that fails is left out whole, and nothing is played after it. That is sound even if the call
failed because its words were long: a drift-proof bound holds for all beginnings of a run at once, and a
planned round counts only if it is complete.
"""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qsq_core.base import InputError
from qsq_core.data.analysis import ALWAYS_LONG_ENOUGH, shows_decay, telling_length
from qsq_core.data.platform._journal import Journal
from qsq_core.data.record import DECAY_STAGE, Ending
from qsq_core.theory.counts import MIN_SHOTS, Round, Shots
from qsq_core.theory.methods import Certificate, TrainPlayer, WordPlayer, follow_plan, method_named, plan
from qsq_core.theory.planning import Batch, Steps

# Decay is looked for in so many calls at most, of so many shots and pulses each. Most runs need one or none.
_CALLS, _SHOTS_PER_CALL, _MOST_PULSES = 4, 12, 10**6


def certify_on(
    player: TrainPlayer | WordPlayer, journal: Journal, previous: Mapping[str, Any] | None
) -> Certificate:
    """Take the run that `journal` describes. Any exception leaves with the certificate so far."""
    loop = _Loop(player, journal, previous)
    journal.begin()
    try:
        loop.take_shots()
        certificate = journal.certify()
    except BaseException as error:
        _end_early(journal, error)
        raise
    try:
        journal.finish("finished", "", certificate)
    except BaseException as error:
        _attach(error, certificate, "The results file was not written, and the checkpoint has every shot.")
        raise
    return certificate


def _end_early(journal: Journal, error: BaseException) -> None:
    ending: Ending = "failed" if isinstance(error, Exception) else "terminated"
    message, certificate, remark = f"{type(error).__name__}: {error}".removesuffix(": "), None, ""
    # With no round begun, there is nothing to certify.
    with suppress(InputError):
        certificate = journal.certify(ending, message)
    try:
        journal.finish(ending, message, certificate)
    except OSError as fault:
        remark = f"The results file was not written ({fault}), so the checkpoint was kept."
    _attach(error, certificate, remark)


def _attach(error: BaseException, certificate: Certificate | None, remark: str) -> None:
    # Through its dictionary, since an exception's class may forbid new attributes.
    note = f"This exception's attribute `certificate` has the result so far. {certificate}. {remark}"
    vars(error).setdefault("__notes__", []).append(note.strip())
    vars(error)["certificate"] = certificate


class _Loop:
    def __init__(
        self, player: TrainPlayer | WordPlayer, journal: Journal, previous: Mapping[str, Any] | None
    ) -> None:
        self._player, self._journal = player, journal
        self._options, self._budget = journal.certification.options, journal.certification.budget
        self._played: list[Shots] = []
        self._long: list[Shots] = []
        self._shots_left = shots = self._budget.shots
        self._reserve = min(_CALLS * _SHOTS_PER_CALL, shots // 5)
        # Drawn shots can stop anywhere. Rounds cannot be cut short, so their plan must leave the reserve.
        if not method_named(self._options.method).draws:
            shots = max(shots - self._reserve, MIN_SHOTS)
        self._steps = plan(self._options, replace(self._budget, shots=shots), previous)

    def take_shots(self) -> None:
        follow_plan(self._blocks, self._leaving_room(self._steps))
        if self._all_decay() or (needed := telling_length(self._journal.certify())) is None:
            return
        # Begin with the shortest that should do, since long sequences cost time, and may be refused.
        longest = min(max(8 * needed, ALWAYS_LONG_ENOUGH), _MOST_PULSES, self._budget.max_length)
        lengths = [*np.geomspace(min(needed, longest), longest, _CALLS - 1).round().astype(int), longest]
        for length in lengths[-math.ceil(self._shots_left / _SHOTS_PER_CALL) :]:
            if (shots := min(_SHOTS_PER_CALL, self._shots_left)) <= 0 or self._all_decay():
                return
            self._long += self._stored(self._player.long_shots(int(length), shots), DECAY_STAGE)

    def _leaving_room(self, steps: Steps) -> Steps:
        """Pass the steps on. If no decay has shown, stop the bound's shots short of the reserve."""
        blocks: Any = None
        with suppress(StopIteration):
            while True:
                step, room = steps.send(blocks), self._shots_left - self._reserve
                is_last = isinstance(step, Batch) and sum(step.shots.values()) > room
                if is_last and self._journal.certification.rounds[-1].has_bet and not self._all_decay():
                    circuit: Any = next(iter(step.shots))
                    yield Batch({circuit: room} if room > 0 else {})
                    return
                blocks = yield step

    def _blocks(self, step: Round | Batch) -> list[Shots]:
        if isinstance(step, Round):
            self._journal.add_round(step)
        index = len(self._journal.certification.rounds) - 1
        taken = (block._replace(round=index) for block in self._player.blocks(step))
        blocks = list(self._stored(taken, self._journal.certification.stage))
        self._played += blocks
        return blocks

    def _stored(self, blocks: Iterable[Shots], stage: str) -> Iterator[Shots]:
        """Store and charge each block as it comes, before `play` is called again."""
        start = time.time()
        for block in blocks:
            self._journal.add(block, stage, start)
            if block.ion == self._options.ions - 1:
                self._shots_left -= int(np.count_nonzero(~block.lost))
                start = time.time()
            yield block

    def _all_decay(self) -> bool:
        return shows_decay(self._played, self._long, self._options.ions)
