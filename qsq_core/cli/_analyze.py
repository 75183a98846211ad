"""`qsq analyze`: one result for each file."""

import os
from pathlib import Path
from typing import Any

import click

from qsq_core.base import InputError
from qsq_core.cli._output import show
from qsq_core.cli._terminal import BAD_INPUT, print_error, print_note
from qsq_core.data.analysis import Overrides
from qsq_core.data.importers import analyze_file, files_in
from qsq_core.data.record import ForeignFile
from qsq_core.theory.counts import METHODS


@click.command("analyze")
@click.argument(
    "paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(readable=False, path_type=Path)
)
@click.option("--method", type=click.Choice(METHODS), help="Default: as stored in the run, or else sharp.")
@click.option("--j", type=int, metavar="J", help="Odd spacing for the phase bound. Choose it before looking.")
@click.option("--ell", type=int, metavar="L", help="Even length for the modulus bound. Likewise.")
@click.option("--assume-phase", type=float, metavar="RAD", help="Assume that |θ − π/2| is at most this.")
@click.option("--confidence", type=float, metavar="C", help="Default: as stored in the run, or else 0.99.")
@click.option("--threshold", type=int, metavar="PHOTONS", help="Sort stored shots again: bright from here.")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.html",
    help="Write an HTML report.",
)
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write PNG and PDF figures.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per file, and nothing else.")
def command(
    paths: tuple[Path, ...], report: Path | None, figures: Path | None, as_json: bool, **options: Any
) -> None:
    """Certify the gate behind each FILE. Files are never pooled.

    A FILE is an HDF5 result, a checkpoint, QSQlab JSON Lines, a CSV or TSV table of counts, a pyGSTi data
    set, or a folder of these. With several files, each report and figure folder gets its file's name added.
    """
    overrides = Overrides(**options)
    if report is not None and report.suffix.lower() not in (".html", ".htm"):
        # `--report *.h5` would otherwise overwrite the first run.
        raise InputError(f"--report needs a name that ends in .html, not {report}")
    # Path.is_dir raises on a path that is out of reach. Reading it will name the cause.
    batch = len(paths) > 1 or os.path.isdir(paths[0])
    statuses: list[int] = []
    labels: set[str] = set()

    def refuse(error: InputError) -> None:
        print_error(error)
        statuses.append(BAD_INPUT)

    for given in paths:
        for path in files_in(given, refuse) if os.path.isdir(given) else [given]:
            try:
                result = analyze_file(path, overrides)
                label = _new_label(path, labels) if batch else ""
                page = report and (report.with_stem(f"{report.stem}-{label}") if batch else report)
                folder = figures and figures / label
                statuses.append(show(result, as_json=as_json, report=page, figures=folder, named=batch))
            except InputError as error:
                if isinstance(error, ForeignFile) and path != given:
                    print_note(f"Skipped: {error}")
                else:
                    refuse(error)
    if not statuses:
        raise InputError("none of these files holds QSQ data")
    raise click.exceptions.Exit(max(statuses))


def _new_label(path: Path, taken: set[str]) -> str:
    """The file's stem, numbered if another file of the batch has it too."""
    label, copy = path.stem, 1
    while label.casefold() in taken:
        copy += 1
        label = f"{path.stem}-{copy}"
    taken.add(label.casefold())
    return label
