"""`qsq status`: a running master's calibration, its entries and its next cycle."""

import json
import math
import textwrap
import time
from collections.abc import Mapping, Sequence
from typing import Any

import click

from qsq_core.base import InputError
from qsq_core.cli._master_client import Master, address_options, connect
from qsq_core.cli._terminal import CERTIFIED, NOT_CERTIFIED, printable
from qsq_core.data.record import TUNED, Entry, Record, show_setting
from qsq_core.lab.acquisition import APPLETS
from qsq_core.lab.apparatus import Settings
from qsq_core.lab.calibration import Calibration, assess
from qsq_core.report.history import local_time
from qsq_core.report.layout import Table, format_table
from qsq_core.theory.certify import percent_down

LISTED_ENTRIES = 10


@click.command("status")
@click.option("--all", "everything", is_flag=True, help=f"List every entry, not the latest {LISTED_ENTRIES}.")
@address_options
def command(everything: bool, server: str, port: int) -> None:
    """Show the calibration of a running master, and its next cycle.

    The exit status is 0 if the calibration is valid, and 1 if it is not.
    """
    with connect(server, port) as master:
        record, calibration = _read(master)
        simulated = _is_simulated(master, record)
        chain = master.chain()
    verdict = "Valid" if calibration.valid else "Not valid"
    headline = textwrap.fill(f"{verdict}. {calibration.reason}", 100)
    click.secho(printable(headline), fg="green" if calibration.valid else "red", bold=True)
    lines = ["Simulated data."] if simulated else []
    if calibration.age < math.inf:
        lines.append(f"{'Certified' if calibration.valid else 'Committed'} {_duration(calibration.age)} ago.")
    lines += [describe_run(rid, run) for rid, run in chain.items()] or ["No repeating cycle is scheduled."]
    entries = record.entries if everything else record.entries[-LISTED_ENTRIES:]
    tables = (values_table(calibration.values), _entries_table(entries))
    lines += [f"\n{format_table(table)}" for table in tables if table.rows]
    click.echo(printable("\n".join(lines)))
    raise click.exceptions.Exit(CERTIFIED if calibration.valid else NOT_CERTIFIED)


def describe_run(rid: int, run: Mapping[str, Any]) -> str:
    if run["status"] in ("running", "paused"):
        return f"A cycle is {run['status']}: RID {rid}."
    due = run["due_date"] or 0
    return f"Next cycle: RID {rid}, due {'now' if due <= time.time() else f'at {local_time(due)}'}."


def values_table(values: Mapping[str, float]) -> Table:
    rows = [(f"qsq.{name}", show_setting(name, value)) for name, value in values.items()]
    return Table("In force", ("dataset", "value"), rows)


def _read(master: Master) -> tuple[Record, Calibration]:
    record, tuned = master.store.read()
    try:
        return record, assess(record, Settings.read(master.dataset, tuned), time.time())
    except InputError as error:
        if error.__cause__:  # the master's failure, not a setting's
            raise
        # The entries are still shown, since a rollback may be the cure.
        return record, Calibration({}, False, math.inf, f"{error}.")


def _is_simulated(master: Master, record: Record) -> bool:
    """The verdict of a failed cycle has no certificate to say so, but the applet's history does."""
    if record.verdict and record.verdict.certificate:
        return bool(record.verdict.certificate.get("simulation"))
    history = master.dataset(APPLETS["history"][1])
    try:
        return json.loads(history)["simulated"] is True
    except (KeyError, TypeError, ValueError):
        return False


def _entries_table(entries: Sequence[Entry]) -> Table:
    rows = [
        (
            str(entry.number),
            local_time(entry.time),
            entry.source,
            "–" if entry.rid is None else str(entry.rid),
            "–" if entry.bound is None else f"≥ {percent_down(entry.bound)}",
            *(show_setting(name, entry.values[name]) for name in TUNED),
        )
        for entry in entries
    ]
    settings = ("frequency", "amplitude", "π/2 time", "window", "threshold")
    return Table("Entries", ("", "time", "source", "RID", "fidelity", *settings), rows)


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
