"""`qsq analyze`: one result for each file, or for each gate and qubit in it."""

import atexit
import gc
import os
import re
from pathlib import Path
from typing import Any

import click

from qsq_core.base import InputError
from qsq_core.cli._output import show, show_notes
from qsq_core.cli._reading_options import reading_options, take_reading
from qsq_core.cli._terminal import BAD_INPUT, print_error, print_note
from qsq_core.data.analysis import Overrides, Result
from qsq_core.data.importers import analyze_all, files_in
from qsq_core.data.record import ForeignFile
from qsq_core.theory.methods import METHODS


@click.command("analyze")
@click.argument(
    "paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(readable=False, path_type=Path)
)
@click.option(
    "--method", type=click.Choice(list(METHODS)), help="Default: as stored in the run, or else sharp."
)
@click.option("--j", type=int, metavar="J", help="Odd spacing for the phase bound. Choose it before looking.")
@click.option("--ell", type=int, metavar="L", help="Even length for the modulus bound. Likewise.")
@click.option("--assume-phase", type=float, metavar="RAD", help="Assume that |θ − π/2| is at most this.")
@click.option("--confidence", type=float, metavar="C", help="Default: as stored in the run, or else 0.99.")
@reading_options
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
@click.option("--full", is_flag=True, help="Print the full text of each result, even if there are many.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per result, and nothing else.")
def command(
    paths: tuple[Path, ...],
    report: Path | None,
    figures: Path | None,
    full: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Certify each gate behind each FILE. Files, gates, ions and settings are never pooled.

    A FILE is an ARTIQ or ndscan result, a checkpoint, JSON, a CSV or TSV table, a pyGSTi data set, or a
    folder of these. With several results, each gets one line, and its name is added to that of its report and
    figure folder.
    """
    # No file is left open, so Python need not search all of SciPy's objects for garbage as it exits.
    atexit.register(gc.freeze)
    reading = take_reading(options)
    overrides = Overrides(threshold=reading.threshold, **options)
    if report is not None and report.suffix.lower() not in (".html", ".htm"):
        # `--report *.h5` would otherwise overwrite the first run.
        raise InputError(f"--report needs a name that ends in .html, not {report}")
    # Path.is_dir raises on a path that is out of reach. Reading it will name the cause.
    batch = len(paths) > 1 or os.path.isdir(paths[0])
    statuses: list[int] = []
    names: set[str] = set()
    shortened = False

    def refuse(error: InputError) -> None:
        print_error(error)
        statuses.append(BAD_INPUT)

    files = [
        (path, given)
        for given in paths
        for path in (files_in(given, refuse) if os.path.isdir(given) else [given])
    ]
    for path, given in files:
        try:
            results = analyze_all(path, overrides, reading)
        except InputError as error:
            if isinstance(error, ForeignFile) and path != given:
                print_note(f"Skipped: {error}")
            else:
                refuse(error)
            continue
        except MemoryError:
            refuse(InputError(f"{path}: there is not enough free memory to analyse this file"))
            continue
        brief = not (full or as_json) and max(len(files), len(results)) > 1
        shortened |= brief
        for result in results:
            name = _new_name(result, batch, names) if batch or len(results) > 1 else ""
            page = report and (report.with_stem(f"{report.stem}-{name}") if name else report)
            folder = figures and figures / name
            try:
                statuses.append(
                    show(
                        result,
                        as_json=as_json,
                        report=page,
                        figures=folder,
                        named=batch,
                        brief=brief,
                        notes=False,
                    )
                )
            except InputError as error:
                refuse(error)
        if brief or as_json:
            show_notes(results)
    if not statuses:
        raise InputError("none of these files holds QSQ data")
    if shortened:
        print_note("Add --full for the reasons, the advice and the figures of each result.")
    raise click.exceptions.Exit(max(statuses))


def _new_name(result: Result, with_file: bool, taken: set[str]) -> str:
    """For a result's report: the file's stem and the labels, numbered if another result has the same."""
    labels = [re.sub(r"[^\w+-]+", "_", value)[:40] for value in result.labels.values()]
    name = first = "-".join([Path(result.source).stem] * with_file + labels) or "result"
    copy = 1
    while name.casefold() in taken:
        copy += 1
        name = f"{first}-{copy}"
    taken.add(name.casefold())
    return name
