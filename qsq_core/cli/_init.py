"""`qsq init`: write a folder for artiq_master."""

from importlib.resources import files
from pathlib import Path

import click

from qsq_core.base import EXPERIMENTS, master_folder
from qsq_core.cli._output import writing
from qsq_core.cli._terminal import printable

_EXPERIMENT_FILE = '''"""Lists {name} here. The experiment comes with the installed package."""

from qsq_core.lab import load_experiment

{name} = load_experiment("{name}")
'''


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--hardware", is_flag=True, help="For a Kasli with DIO and Urukul, not for the simulated ion.")
def command(folder: Path, hardware: bool) -> None:
    """Write a folder for artiq_master: the experiments in DIR/repository, and DIR/device_db.py.

    No file is overwritten, so DIR can be the folder of a working master.
    """
    template = (
        files("qsq_core.lab.apparatus") / "_hardware_device_db.py"
        if hardware
        else master_folder() / "device_db.py"
    )
    device_db = template.read_text(encoding="utf-8")
    is_ours = _write_new(folder / "device_db.py", device_db)
    for name, file in EXPERIMENTS.items():
        _write_new(folder / "repository" / file, _EXPERIMENT_FILE.format(name=name))

    if not is_ours and hardware:
        aliases = device_db[device_db.index("device_db.update(") :]
        click.echo(f"\nYour device_db.py needs these aliases, each naming one of your channels:\n\n{aliases}")
    elif not is_ours:
        click.echo("\nYour device_db.py is still in force. For the simulated ion, choose a new folder.")
    elif hardware:
        click.echo("\nPut your core's address and channel numbers into device_db.py: they are placeholders.")
    click.echo(
        printable(f"Then start artiq_master in {folder}." if hardware else f"Start artiq_master in {folder}.")
    )


def _write_new(path: Path, text: str) -> bool:
    """Write `path` unless something is there. Says whether it now holds `text`."""
    with writing(path):
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            same = path.is_file() and path.read_text(encoding="utf-8", errors="replace") == text
            click.echo(printable(f"kept   {path}" + ("" if same else " (yours, and different)")))
            return same
    click.echo(printable(f"wrote  {path}"))
    return True
