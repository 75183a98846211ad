"""`qsq init`: write a folder for artiq_master."""

import re
import sys
from keyword import iskeyword
from pathlib import Path

import click

from qsq_core.base import BUILT_IN_APPARATUS, EXPERIMENTS, InputError
from qsq_core.cli._apparatus import OwnApparatus, apparatus_option
from qsq_core.cli._ion_options import device_db_text, ion_options
from qsq_core.cli._output import writing
from qsq_core.cli._terminal import printable

_EXPERIMENT_FILE = '''"""Lists {name} here. The experiment comes with the installed package."""

{imports}from qsq_core.lab import load_experiment

{name} = load_experiment("{name}"{apparatus})
'''

_OVERNIGHT = """
To keep the gate tuned overnight, leave `aqctl_qsq --alert COMMAND` running there too, and give
`qsq schedule`. artiq_ctlmgr starts that controller if device_db.py has:

device_db["qsq_watch"] = {
    "type": "controller", "host": "localhost", "port": 3291,
    "command": "aqctl_qsq -p {port} --bind {bind} --alert 'mail -s QSQ me@example.org'",
}"""


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--hardware", is_flag=True, help="For a Kasli with DIO and Urukul, not for the simulated ion.")
@apparatus_option
@ion_options
def command(folder: Path, hardware: bool, apparatus: str | None, ions: int, addressed: bool) -> None:
    """Write a folder for artiq_master: the experiments in DIR/repository, and DIR/device_db.py.

    No file is overwritten, so DIR can be the folder of a working master. The file of an apparatus of your own
    is copied into DIR/repository.
    """
    device_db = device_db_text(hardware, ions, addressed)
    imports, choice = "", f', apparatus="{apparatus}"' if apparatus == "optical" else ""
    if apparatus == "optical":
        device_db = device_db.replace('"qubit": "raman",  # or "optical"', '"qubit": "optical",')
        device_db = re.sub(r".*qsq_raman.*\n", "", device_db)
    is_own = apparatus is not None and apparatus not in BUILT_IN_APPARATUS
    if apparatus and is_own:
        own = OwnApparatus.parse(apparatus)
        _copy(own, folder / "repository")
        imports, choice = f"import {own.file.stem}\n\n", f", apparatus={own.file.stem}.{own.name}"
    is_ours = _write_new(folder / "device_db.py", device_db)
    for name, file in EXPERIMENTS.items():
        _write_new(
            folder / "repository" / file,
            _EXPERIMENT_FILE.format(name=name, imports=imports, apparatus=choice),
        )

    if not is_ours and hardware and not is_own:
        aliases = device_db[device_db.index("device_db.update(") :]
        click.echo(f"\nYour device_db.py needs these aliases, each naming one of your channels:\n\n{aliases}")
    elif not is_ours and not hardware:
        click.echo("\nYour device_db.py is still in force. For the simulated ion, choose a new folder.")
    elif is_ours and hardware:
        click.echo("\nPut your core's address and channel numbers into device_db.py: they are placeholders.")
    click.echo(
        printable(f"Then start artiq_master in {folder}." if hardware else f"Start artiq_master in {folder}.")
    )
    click.echo(_OVERNIGHT)


def _copy(own: OwnApparatus, repository: Path) -> None:
    """The experiments import the file by its name, which ARTIQ allows only beside them."""
    module = own.file.stem
    if (
        not module.isidentifier()
        or iskeyword(module)
        or own.file.name in EXPERIMENTS.values()
        or (module in (*sys.stdlib_module_names, "artiq", "ndscan", "numpy", "qsq_core"))
    ):
        raise InputError(f"the experiments could not import a file named {own.file.name}: rename it")
    kind = own.load()
    if not any(base.__name__ in ("Apparatus", "Fragment") for base in kind.__mro__[1:]):
        raise InputError(f"{own.name} must be an Apparatus or an ndscan fragment")
    if not _write_new(repository / own.file.name, own.file.read_text(encoding="utf-8")):
        raise InputError(f"{repository / own.file.name} exists and differs: name that file in --apparatus")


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
