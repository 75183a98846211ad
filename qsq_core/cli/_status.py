"""`qsq status`: a running master's calibration, its entries and its next cycle."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import click

from qsq_core.cli._master_client import Master, Ssl, address_options, connect
from qsq_core.cli._terminal import CERTIFIED, NOT_CERTIFIED, printable
from qsq_core.data.record import (
    OUTCOMES,
    TUNED,
    Entry,
    Record,
    Scope,
    duration,
    local_time,
    lost_commit,
    show_setting,
)
from qsq_core.lab.calibration import FRESH_LOOK, WATCH_KEY, Overview
from qsq_core.report.layout import Table, format_table, wrap
from qsq_core.theory.certify import percent_down

LISTED_ENTRIES = 10


@click.command("status")
@click.option("--all", "everything", is_flag=True, help=f"List every entry, not the latest {LISTED_ENTRIES}.")
@address_options
def command(everything: bool, server: str, port: int, ssl: Ssl) -> None:
    """Show the calibration of a running master, and its next cycle.

    The exit status is 1 if the calibration is not valid or the chain is stopped or overdue, and otherwise 0.
    """
    with connect(server, port, ssl) as master:
        now = time.time()
        overview = Overview.read(master.datasets.get, now)
        chain = overview.standing.carriers(master.chain())
        watch = describe_watch(master, now)
    record, calibration = overview.record, overview.calibration
    if lapse := overview.lapse(now, chain):
        click.secho(printable(wrap(lapse)), fg="red", bold=True)
    colour = "red" if not calibration.valid else None if lapse else "green"
    click.secho(printable(wrap(overview.verdict)), fg=colour, bold=not lapse)
    lines = ["Simulated data."] if overview.simulated else []
    if calibration.valid and record.verdict:
        scope = Scope.of(record.verdict.certificate)
        lines.append(wrap(f"Certified {duration(calibration.age)} ago, for {scope.in_full}."))
    elif calibration.age < math.inf:
        lines.append(f"Committed {duration(calibration.age)} ago.")
    lines += _latest_cycles(overview.cycles, now)
    lines += [describe_run(rid, run) for rid, run in chain.items()] or ["No repeating cycle is scheduled."]
    lines += [watch] if overview.standing.active else []
    entries = record.entries if everything else record.entries[-LISTED_ENTRIES:]
    tables = (values_table(calibration.values, record), _entries_table(entries))
    lines += [f"\n{format_table(table)}" for table in tables if table.rows]
    if overview.ion_thresholds:
        thresholds = f"In place of the threshold, qsq.ion_thresholds is {[*overview.ion_thresholds]}."
        lines.append(f"\n{wrap(thresholds)}")
    click.echo(printable("\n".join(lines)))
    raise click.exceptions.Exit(CERTIFIED if calibration.valid and not lapse else NOT_CERTIFIED)


def describe_run(rid: int, run: Mapping[str, Any]) -> str:
    if run["status"] in ("running", "paused"):
        return f"A cycle is {run['status']}: RID {rid}."
    due = run["due_date"] or 0
    return f"Next cycle: RID {rid}, due {'now' if due <= time.time() else f'at {local_time(due)}'}."


def values_table(values: Mapping[str, float], record: Record) -> Table:
    rows = [(record.key(name), show_setting(name, value)) for name, value in values.items()]
    return Table("In force", ("dataset", "value"), rows)


def describe_watch(master: Master, now: float) -> str:
    looked = master.datasets.get(WATCH_KEY)
    if isinstance(looked, float) and now - looked < FRESH_LOOK:
        return "aqctl_qsq is watching."
    return "No aqctl_qsq is watching: start it, or a restart of the master or a killed worker ends the chain."


def _latest_cycles(cycles: Sequence[Mapping[str, Any]], now: float) -> list[str]:
    if not cycles:
        return []
    last = cycles[-1]
    outcome, age = OUTCOMES[last["outcome"]].label.lower(), duration(now - last["time"])
    lost = [
        rid for cycle in cycles if now - cycle["time"] < 86_400 for rid in cycle.get("lost_commits") or ()
    ]
    return [
        f"Latest cycle: RID {last.get('rid')}, begun {age} ago, {outcome}.",
        *(wrap(f"{lost_commit(rid)} The next cycle began from the values before it.") for rid in lost),
    ]


def _entries_table(entries: Sequence[Entry]) -> Table:
    rows = [
        (
            str(entry.number),
            local_time(entry.time),
            entry.source,
            "–" if entry.rid is None else str(entry.rid),
            "–" if entry.bound is None else f"≥ {percent_down(entry.bound)}",
            "–" if entry.bound is None else str(entry.scope),
            *(show_setting(name, entry.values[name]) for name in TUNED),
        )
        for entry in entries
    ]
    settings = ("frequency", "amplitude", "π/2 time", "window", "threshold")
    return Table("Entries", ("", "time", "source", "RID", "fidelity", "of", *settings), rows)
