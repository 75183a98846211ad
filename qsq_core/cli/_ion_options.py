"""The options --ions and --addressed, and the device databases that they ask for."""

from collections.abc import Callable
from typing import Any

import click

from qsq_core.base import MOST_SIMULATED_IONS, InputError, master_folder
from qsq_core.cli._apparatus import HARDWARE_TEMPLATE

_HARDWARE_ALIASES = "# The aliases."


def ion_options(command: Callable[..., Any]) -> Callable[..., Any]:
    ions = click.option(
        "--ions",
        type=click.IntRange(1, MOST_SIMULATED_IONS),
        default=1,
        metavar="N",
        help="A lab with N ions, each with its own detector.",
    )
    addressed = click.option("--addressed", is_flag=True, help="Drive those ions in turn, not all at once.")
    return ions(addressed(command))


def require_ions_to_address(ions: int, addressed: bool) -> None:
    if addressed and ions == 1:
        raise InputError("--addressed needs --ions, with at least 2")


def device_db_text(hardware: bool, ions: int, addressed: bool) -> str:
    """Return the text of device_db.py, for the simulated lab or with placeholders for a Kasli."""
    require_ions_to_address(ions, addressed)
    if not hardware:
        text = (master_folder() / "device_db.py").read_text(encoding="utf-8")
        text = text.replace('"ions": 1,', f'"ions": {ions},')
        return text.replace('"addressed": False,', f'"addressed": {addressed},')
    text = HARDWARE_TEMPLATE.read_text(encoding="utf-8")
    if ions == 1:
        return text
    devices = f"# Further DIO cards, for each of the ions.\nfor i in range({ions}):\n"
    devices += '    device_db[f"counter{i}"] = local("edge_counter", "EdgeCounter", channel=32 + i)\n'
    aliases = [f'    qsq_pmt_{ion}="counter{ion}",\n' for ion in range(ions)]
    if addressed:
        devices += '    device_db[f"switch{i}"] = local("ttl", "TTLOut", channel=64 + i)\n'
        aliases += [f'    qsq_select_{ion}="switch{ion}",\n' for ion in range(ions)]
    text = text.replace(_HARDWARE_ALIASES, f"{devices}\n{_HARDWARE_ALIASES}")
    return text.removesuffix(")\n") + "".join(aliases) + ")\n"
