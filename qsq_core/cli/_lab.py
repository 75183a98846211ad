"""The lab in which `qsq run` and `qsq check` work: devices, datasets, apparatus and arguments."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click

from qsq_core.base import InputError, load_device_db, simulated_device_db
from qsq_core.cli._apparatus import chosen_apparatus
from qsq_core.cli._arguments import TypedValue, checked_settings, given_arguments
from qsq_core.cli._ion_options import require_ions_to_address
from qsq_core.cli._lab_datasets import FILE_NAME, lab_datasets
from qsq_core.cli._terminal import print_note
from qsq_core.sim.host import Host

device_db_option = click.option(
    "--device-db",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Default: the simulated lab.",
)


@contextmanager
def lab_for(
    words: Sequence[str],
    device_db: Path | None,
    apparatus: str | None,
    results: Path,
    ions: int,
    addressed: bool,
    store: bool = True,
) -> Iterator[tuple[Host, type | str | None, dict[str, TypedValue]]]:
    """Give the host, the chosen apparatus, and the arguments. With `store`, changed datasets are kept."""
    require_ions_to_address(ions, addressed)
    if device_db and ions > 1:
        raise InputError(
            f"--ions is for the simulated lab: with --device-db, {device_db} says how many there are"
        )
    settings = checked_settings(word for word in words if word.startswith("qsq."))
    arguments = given_arguments(word for word in words if not word.startswith("qsq."))
    # Standard output is for the result, whatever a lab's files may print.
    with redirect_stdout(sys.stderr):
        choice = chosen_apparatus(apparatus)
        devices = load_device_db(device_db) if device_db else _simulated_lab(choice, ions, addressed)
        host = Host(devices, results)
    own = getattr(choice, "dataset_names", {})
    if isinstance(own, Mapping):  # or else the run refuses it
        settings = {own.get(key.removeprefix("qsq."), key): value for key, value in settings.items()}
    with lab_datasets(host.datasets, _dataset_db(device_db, host), settings, store):
        yield host, choice, arguments


def _simulated_lab(apparatus: type | str | None, ions: int, addressed: bool) -> dict[str, Any]:
    """Make the device database. Of the two simulated qubits, only the optical one is bright in |0⟩."""
    if getattr(apparatus, "bright_outcome", 1) == 0:
        print_note("Note: bright_outcome is 0, so the simulated ion is the optical qubit.")
        apparatus = "optical"
    qubit = "optical" if apparatus == "optical" else "raman"
    return simulated_device_db(qubit=qubit, ions=ions, addressed=addressed)


def _dataset_db(device_db: Path | None, host: Host) -> Path | None:
    """A simulated lab that merely lies in a real lab's folder must not touch that lab's calibration."""
    if device_db is None or (host.is_simulated and device_db.name != "device_db.py"):
        return None
    return device_db.with_name(FILE_NAME)
