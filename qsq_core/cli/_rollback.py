"""`qsq rollback`: restore an earlier calibration on a running master."""

import time

import click

from qsq_core.cli._master_client import Ssl, address_options, connect
from qsq_core.cli._status import values_table
from qsq_core.lab.calibration import Store
from qsq_core.report.layout import format_table


@click.command("rollback")
@click.argument("entry", type=int, required=False)
@address_options
def command(entry: int | None, server: str, port: int, ssl: Ssl) -> None:
    """Make the values of ENTRY current again: by default, the last that differ from those in force.

    `qsq status` lists the entries. A rollback adds one, so a second rollback undoes the first.
    """
    with connect(server, port, ssl) as master:
        store = Store.on(master.datasets, from_outside=True)
        restored, record = store.rollback(entry, time=time.time()), store.read()[0]
        master.save()
        chain = master.chain()
    click.echo(f"Entry {restored.number}: {restored.source}. It is not valid until a cycle has certified it.")
    if chain:
        click.echo(
            "The next cycle will tune it if it misses the target. `qsq schedule --stop` prevents that."
        )
    click.echo(f"\n{format_table(values_table(restored.values, record))}")
