"""`qsq check`: does an apparatus compile, keep time, and show a qubit?"""

import json
import logging
import sys
import tempfile
import textwrap
from contextlib import redirect_stdout
from pathlib import Path

import click

from qsq_core.cli._apparatus import apparatus_option
from qsq_core.cli._lab import device_db_option, lab_for
from qsq_core.cli._terminal import CERTIFIED, NOT_CERTIFIED, print_note, printable
from qsq_core.lab.experiment import results_logger
from qsq_core.lab.protocols import CHECK_KEY
from qsq_core.sim.host import standin


@click.command("check")
@click.argument("words", metavar="[NAME=VALUE]...", nargs=-1)
@device_db_option
@apparatus_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(words: tuple[str, ...], device_db: Path | None, apparatus: str | None, as_json: bool) -> None:
    """Check an apparatus: it compiles, its trains keep time, and the ion is bright, can be dark, and flips.

    NAME is an argument of the apparatus, or a setting for this run alone (qsq.threshold=5). The check takes
    about 700 shots, and changes and saves nothing. The exit status is 0 if it passes, and 1 at a fault.
    """
    if standin.in_use():
        print_note(standin.NOTICE)
    with (
        tempfile.TemporaryDirectory() as folder,
        lab_for("CheckApparatus", words, device_db, apparatus, Path(folder)) as (host, kind, arguments),
        redirect_stdout(sys.stderr),
    ):
        # The verdict is printed below. Without a handler, Python would print a fault a second time.
        results_logger.addHandler(logging.NullHandler())
        result = json.loads(host.run(kind, arguments).check().datasets[CHECK_KEY])
    if as_json:
        click.echo(json.dumps(result))
    else:
        click.secho(_wrapped(result["verdict"]), fg="green" if result["passed"] else "red", bold=True)
        for step in result["steps"]:
            click.echo(_wrapped(step, "  ok  "))
        for remark in result["remarks"]:
            click.echo(_wrapped(remark))
    raise click.exceptions.Exit(CERTIFIED if result["passed"] else NOT_CERTIFIED)


def _wrapped(text: str, mark: str = "") -> str:
    indent = " " * len(mark)
    return textwrap.fill(
        printable(text),
        100,
        initial_indent=mark,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
