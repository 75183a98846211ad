"""A run of words for other tools: one record for each shot, with every pulse that it played."""

import csv
import json
from collections.abc import Iterator
from typing import Any, TextIO

from qsq_core.data.record import PLATFORM_KEY, Run
from qsq_core.theory.words import spelling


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
    """Give a row for each shot. No key names a train's length, so the rows cannot pass for trains."""
    rounds = next(item.rounds for item in run.certifications if item.stage == stage)
    with_bet = {index for index, planned in enumerate(rounds) if planned.has_bet}
    backend = run.extras.get(PLATFORM_KEY, "ARTIQ") if run.simulation is None else "ARTIQ (simulated)"
    for block in (block for block in run.blocks if block.stage == stage and block.is_word):
        shots, is_random = block.outcomes(), block.circuit.is_drawn
        for (pulses, state), letters, one, lost in zip(
            block.words(), shots.lengths, shots.ones, shots.lost, strict=True
        ):
            yield {
                "word": spelling(pulses),
                "letters": int(letters) if is_random else None,
                "right_outcome": state % 2 if is_random else None,
                "outcome": None if lost else int(one),
                "in_bound": int(block.round in with_bet),
                "unix_time": block.start,
                "backend": backend,
                "suspect": int(block.suspect),
            }
