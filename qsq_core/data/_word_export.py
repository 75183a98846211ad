"""A run of words for other tools: one record for each shot, with every pulse that it played."""

import csv
import json
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from qsq_core.data.record import Run, spelling
from qsq_core.theory.words import Germ, WordDraw


def write_words(run: Run, stage: str | None, file: TextIO, *, as_csv: bool) -> int:
    """Write CSV or JSON Lines, and give the number of records."""
    writer, count = csv.writer(file, lineterminator="\n"), 0
    for count, row in enumerate(_rows(run, stage), 1):
        if as_csv:
            writer.writerows([row, row.values()] if count == 1 else [row.values()])
        else:
            file.write(json.dumps(row) + "\n")
    return count


def _rows(run: Run, stage: str | None) -> Iterator[dict[str, Any]]:
    """No key is one that the importers take for a train's length, so the rows cannot pass for trains."""
    rounds = next(item.rounds for item in run.certifications if item.stage == stage)
    with_bet = {index for index, planned in enumerate(rounds) if planned.bet}
    for block in (block for block in run.blocks if block.stage == stage and block.is_word):
        shots, circuit = block.outcomes(), block.circuit
        words: list[tuple[Any, Any]]
        if isinstance(circuit, Germ):
            words = [(circuit.pulses * circuit.repeats, None)] * len(shots.ones)
        else:
            assert isinstance(circuit, WordDraw) and shots.first_states is not None
            numbers = block.first_word + np.arange(len(shots.ones))
            words = circuit.words(block.word_key, numbers, shots.lengths, shots.first_states)
        for (pulses, state), letters, one, lost in zip(
            words, shots.lengths, shots.ones, shots.lost, strict=True
        ):
            yield {
                "word": spelling(pulses),
                "letters": None if state is None else int(letters),
                "right_outcome": None if state is None else state % 2,
                "outcome": None if lost else int(one),
                "in_bound": int(block.round in with_bet),
                "unix_time": block.start,
                "backend": "ARTIQ" if run.simulation is None else "ARTIQ (simulated)",
                "suspect": int(block.suspect),
            }
