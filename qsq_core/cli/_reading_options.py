"""The options that say how to read another program's file, which `analyze` and `export` share."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from qsq_core.data.importers import Reading

_OPTIONS = (
    click.option("--gate", metavar="NAME", help="Take only this gate of a file."),
    click.option("--qubit", metavar="NAME", help="Take only this qubit or ion."),
    click.option(
        "--prepared", type=click.Choice(["dark", "bright"]), help="The prepared state. Default: dark."
    ),
    click.option("--lengths", metavar="KEY", help="The dataset or column with the numbers of gates."),
    click.option("--counts", metavar="KEY", help="That with the photons of each shot, or the bright shots."),
    click.option("--shots", metavar="N|KEY", help="The shots behind each count, if the file does not say."),
    click.option(
        "--sequences",
        type=click.Choice(["trains", "benchmarking"]),
        help="What was played. Default: as the data show.",
    ),
    click.option("--threshold", type=int, metavar="PHOTONS", help="A shot is bright from this many photons."),
)


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def take_reading(options: dict[str, Any]) -> Reading:
    """Removes its own options, and leaves the others."""
    return Reading(**{field.name: options.pop(field.name) for field in fields(Reading)})
