"""`qsq history`: how the calibration went, from a folder of results."""

import time
from collections.abc import Sequence
from pathlib import Path

import click

from qsq_core.base import InputError, require_positive
from qsq_core.cli._output import writing
from qsq_core.cli._terminal import BAD_INPUT, NOT_CERTIFIED, print_error, print_note, printable
from qsq_core.data import History, read_history, write_history_csv
from qsq_core.data.record import local_time
from qsq_core.report.history import as_html, as_text, lapse, last_link

_OUTPUT = click.Path(dir_okay=False, path_type=Path)


@click.command("history")
@click.argument("folder", metavar="DIR", type=click.Path(readable=False, path_type=Path))
@click.option("--hours", type=float, metavar="H", help="Only the cycles that began in the last H hours.")
@click.option("--csv", "table", type=_OUTPUT, metavar="FILE.csv", help="Write one row for each cycle.")
@click.option("--report", type=_OUTPUT, metavar="FILE.html", help="Write the morning report.")
def command(folder: Path, hours: float | None, table: Path | None, report: Path | None) -> None:
    """Show the cycles of Recalibrate in DIR and below it, such as a master's results folder.

    The exit status is 1 if the chain is stopped, overdue or cannot save, or its verdict was contradicted.
    """
    # A slip of the shell would otherwise overwrite a result.
    for option, path, suffixes in (("--csv", table, (".csv",)), ("--report", report, (".html", ".htm"))):
        if path is not None and path.suffix.lower() not in suffixes:
            raise InputError(f"{option} needs a name that ends in {suffixes[0]}, not {path}")
    now = time.time()
    since = 0 if hours is None else now - 3600 * require_positive("--hours", hours)
    history = read_history(folder)
    cycles = history.cycles
    for problem in history.problems:
        print_error(problem)
    if not cycles:
        raise InputError(f"{folder}: there is no readable result of Recalibrate here")
    lapsed = lapse(history, now)
    if cycles[-1].time < since:
        latest = local_time(cycles[-1].time)
        absence = f"{folder}: no cycle began in the last {hours:g} hours; the latest was at {latest}"
        if not lapsed:
            raise InputError(absence)
        # Or else yesterday's green report would stay in place.
        print_note(absence)
    # Only the chain's last cycle says that the chain has lapsed, so --hours must not cut it off.
    if lapsed and (link := last_link(cycles)):
        since = min(since, link.time)
    history = history._replace(
        cycles=[cycle for cycle in cycles if cycle.time >= since] or cycles[-1:],
        gaps=[(due, end) for due, end in history.gaps if end >= since],
    )
    click.echo(printable(as_text(history, now)))
    save(history, table, report, now=now)
    if history.problems or lapsed or history.contradiction:
        raise click.exceptions.Exit(BAD_INPUT if history.problems else NOT_CERTIFIED)


def save(
    history: History,
    table: Path | None,
    report: Path | None,
    remarks: Sequence[str] = (),
    now: float | None = None,
) -> None:
    if table is not None:
        # The byte-order mark tells a spreadsheet that the reasons are in UTF-8.
        with writing(table), table.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
            write_history_csv(history.cycles, file)
        print_note(f"Table: {table}")
    if report is not None:
        page = as_html(history, remarks, now)
        with writing(report):
            report.write_text(page, encoding="utf-8", errors="replace")
        print_note(f"Report: {report}")
