"""`qsq export`: a file's counts in a format that other tools read."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import click

from qsq_core.base import InputError
from qsq_core.cli._output import writing
from qsq_core.cli._reading_options import reading_options, take_reading
from qsq_core.cli._terminal import print_note
from qsq_core.data import check_export, counts_of, record_count, write_csv, write_jsonl, write_words
from qsq_core.data.analysis import chosen_ion, describe_early_end, main_stage
from qsq_core.data.importers import read_all
from qsq_core.data.record import Run, located

_WRITERS = {".jsonl": write_jsonl, ".csv": write_csv}


@click.command("export")
@click.argument("file", type=click.Path(readable=False, path_type=Path))
@click.argument("out", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--stage", metavar="NAME", help="Which certification, in a run with several.")
@reading_options
def command(file: Path, out: Path, stage: str | None, **options: Any) -> None:
    """Write the counts in FILE to OUT, a new file whose name ends in .jsonl (QSQlab) or .csv.

    There is one record for each block of shots, with its time and round, and its gate, qubit and setting. A
    block whose shots drew their lengths gives one record for each length. A run of words gives one for each
    shot and ion, with its pulses.
    """
    write = _WRITERS.get(out.suffix.lower())
    if write is None:
        raise InputError(f"{out}: the name must end in .jsonl or .csv")
    reading = take_reading(options)
    try:
        data = read_all(file, reading)
    except MemoryError:
        raise InputError(f"{file}: there is not enough free memory to read this file") from None
    with located(file):
        if stage is not None and not isinstance(data, Run):
            raise InputError("only results files and checkpoints have stages")
        ion = chosen_ion(data, reading.qubit) if isinstance(data, Run) else None
        groups = [counts_of(data, stage)] if isinstance(data, Run) else data
        records = [record for counts in groups for record in counts.records]
        caveats = [caveat for counts in groups for caveat in counts.caveats]
        if not record_count(groups):
            raise InputError("the run stopped before it took any shots")
        if reading.threshold is not None and "threshold" not in groups[0].origin:
            raise InputError("--threshold applies only to another program's photon counts")
    if isinstance(data, Run) and any(block.circuit.is_word for block in groups[0].played):
        with _new_file(out) as output:
            shots = write_words(data, stage or main_stage(data), output, as_csv=write is write_csv, ion=ion)
        print_note("Note: These words are for other tools. Only the results file repeats the certificate.")
        print_note(f"Wrote {shots:,} records to {out}")
        return
    with _new_file(out) as output:
        write(groups, output)
        output.flush()
        with located(file):
            remarks = check_export(Path(output.name), groups)
    notes = [
        *remarks,
        *(caveat.message for caveat in caveats),
        *(note for counts in groups for note in counts.warnings),
    ]
    if isinstance(data, Run) and data.ending != "finished":
        notes.append(describe_early_end(data))
    if any(counts.played for counts in groups) or len({record.round for record in records}) > 1:
        notes.append(
            "These shots were planned adaptively, and an export does not hold the plan. Its analysis is "
            "conditional; the results file itself repeats the certificate."
        )
    for note in dict.fromkeys(notes):
        print_note(f"Note: {note}")
    print_note(f"Wrote {record_count(groups):,} records to {out}")


@contextmanager
def _new_file(out: Path) -> Iterator[TextIO]:
    """Write to a hidden draft, which gets the name `out` only once it is whole."""
    draft = out.with_name(f".qsq-{os.getpid()}{out.suffix}")
    with writing(out):
        # Never over an existing file: with the arguments the wrong way round, that would be the user's data.
        if os.path.lexists(out):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
        try:
            with draft.open("w", encoding="utf-8", errors="replace", newline="") as output:
                yield output
            out.touch(exist_ok=False)
            draft.replace(out)
        finally:
            with suppress(OSError):
                draft.unlink()
