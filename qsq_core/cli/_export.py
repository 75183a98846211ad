"""`qsq export`: a file's counts in a format that other tools read."""

from pathlib import Path

import click

from qsq_core.base import InputError
from qsq_core.cli._output import writing
from qsq_core.cli._terminal import print_note
from qsq_core.data import counts_of, write_csv, write_jsonl
from qsq_core.data.analysis import describe_early_end
from qsq_core.data.importers import read_file
from qsq_core.data.record import Run, located

_WRITERS = {".jsonl": write_jsonl, ".csv": write_csv}


@click.command("export")
@click.argument("file", type=click.Path(readable=False, path_type=Path))
@click.argument("out", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--stage", metavar="NAME", help="Which certification, in a run with several.")
def command(file: Path, out: Path, stage: str | None) -> None:
    """Write the counts in FILE to OUT, a new file whose name ends in .jsonl (QSQlab) or .csv.

    There is one record for each block of shots, with its time and round.
    """
    write = _WRITERS.get(out.suffix.lower())
    if write is None:
        raise InputError(f"{out}: the name must end in .jsonl or .csv")
    data = read_file(file)
    with located(file):
        if stage is not None and not isinstance(data, Run):
            raise InputError("only results files and checkpoints have stages")
        counts = counts_of(data, stage) if isinstance(data, Run) else data
        if not counts.records:
            raise InputError("the run stopped before it took any shots")
    # Never over an existing file: with the arguments the wrong way round, that would be the user's data.
    with writing(out), out.open("x", encoding="utf-8", errors="replace", newline="") as output:
        write(counts, output)
    notes = [*(caveat.message for caveat in counts.caveats), *counts.warnings]
    if isinstance(data, Run) and data.ending != "finished":
        notes.append(describe_early_end(data))
    if any(record.round for record in counts.records):
        notes.append(
            "These shots were planned adaptively, and an export does not hold the plan. Its analysis is "
            "conditional; the results file itself repeats the certificate."
        )
    for note in notes:
        print_note(f"Note: {note}")
    print_note(f"Wrote {len(counts.records):,} records to {out}")
