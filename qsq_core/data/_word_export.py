"""A run of words for other tools: one record for each shot and ion, with every pulse that it played."""

import csv
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from qsq_core.data.record import PLATFORM_KEY, Block, Run
from qsq_core.theory.words import CLOSING, OPENING, alphabet_named, draw_letters, spelling


def backend_of(run: Run) -> str:
    return run.extras.get(PLATFORM_KEY, "ARTIQ") if run.simulation is None else "ARTIQ (simulated)"


def write_words(run: Run, stage: str | None, file: TextIO, *, as_csv: bool, ion: int | None = None) -> int:
    """Write CSV or JSON Lines, of every ion or of one, and give the number of records."""
    writer, count = csv.writer(file, lineterminator="\n"), 0
    for count, row in enumerate(_rows(run, stage, ion), 1):
        if as_csv:
            writer.writerows([row, row.values()] if count == 1 else [row.values()])
        else:
            file.write(json.dumps(row) + "\n")
    return count


def _rows(run: Run, stage: str | None, ion: int | None) -> Iterator[dict[str, Any]]:
    """Give a row for each shot and ion. No key names a train's length, so the rows cannot pass for trains."""
    stored = next(item for item in run.certifications if item.stage == stage)
    with_bet = {index for index, planned in enumerate(stored.rounds) if planned.has_bet}
    names_ions, backend = stored.options.names_ions, backend_of(run)
    taken: Counter[int] = Counter()
    for block in (b for b in run.blocks if b.stage == stage and b.is_word and ion in (None, b.ion)):
        shots, is_random = block.outcomes(), block.circuit.is_drawn
        layers = _layers(block) if stored.options.addressed else None
        for (pulses, state), letters, one, lost in zip(
            block.words(), shots.lengths, shots.ones, shots.lost, strict=True
        ):
            taken[block.ion] += 1
            yield {
                **({"shot": taken[block.ion] - 1, "ion": block.ion} if names_ions else {}),
                "word": spelling(pulses),
                **({"layers": next(layers)} if layers else {}),
                "letters": int(letters) if is_random else None,
                "right_outcome": state % 2 if is_random else None,
                "outcome": None if lost else int(one),
                "in_bound": int(block.round in with_bet),
                "unix_time": block.start,
                "backend": backend,
                "suspect": int(block.suspect),
            }


def _layers(block: Block) -> Iterator[str]:
    """Spell each shot of an addressed ion with a dot after every layer, even one in which it has no pulse."""
    if block.first_states is None:
        yield from (f"{spelling(block.circuit.repeated_pulses)}." * int(n) for n in block.shot_lengths)
        return
    alphabet = alphabet_named(block.circuit.row.word)
    numbers = block.first_word + np.arange(len(block.photons))
    words = draw_letters(alphabet, block.word_key, numbers, block.shot_lengths.astype(np.int64))
    names = {word: f"{spelling(word)}." for word in (*OPENING, *alphabet.letters, *CLOSING)}
    for first_state, letters in zip(block.first_states.tolist(), words, strict=True):
        yield "".join(map(names.__getitem__, alphabet.spell_apart(first_state, letters)[0]))
