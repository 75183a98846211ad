"""`qsq run`: one experiment, with no master."""

import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from qsq_core.base import InputError, load_device_db, load_experiment, simulated_device_db
from qsq_core.cli._apparatus import apparatus_option, chosen_apparatus
from qsq_core.cli._arguments import checked_arguments, checked_settings
from qsq_core.cli._lab_datasets import FILE_NAME, lab_datasets
from qsq_core.cli._running import run_and_show
from qsq_core.sim.host import Host, unused_path

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("run")
@click.argument("experiment")
@click.argument("words", metavar="[NAME=VALUE]...", nargs=-1)
@click.option("--device-db", type=_FILE, metavar="FILE", help="Default: the simulated lab.")
@apparatus_option
@click.option("--out", type=_FILE, metavar="FILE.h5", help="A new file. Default: a dated name in results/.")
@click.option("--report", type=_FILE, metavar="FILE.html", help="A new file for an HTML report.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(
    experiment: str,
    words: tuple[str, ...],
    device_db: Path | None,
    apparatus: str | None,
    out: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Run EXPERIMENT: CertifyGate, ScanSignal, SweepDetection, Recalibrate or InitDevices.

    NAME is one of its arguments (shots=22000), or a setting for this run alone (qsq.detection_window=0.5e-3).
    Values are plain numbers in SI units, words, or lists with commas.

    Ctrl-C ends the run after the present block and saves it. No file is overwritten.
    """
    settings = checked_settings(word for word in words if word.startswith("qsq."))
    with redirect_stdout(sys.stderr):
        kind = load_experiment(experiment, chosen_apparatus(apparatus))
    out = out or unused_path(Path("results", f"{time.strftime('%Y-%m-%d_%H%M%S')}-{experiment}.h5"))
    if report is not None and report.resolve() == out.resolve():
        raise InputError("--out and --report must name different files")
    with redirect_stdout(sys.stderr):
        host = Host(load_device_db(device_db) if device_db else _simulated_lab(kind), out.parent)
    with lab_datasets(host.datasets, _dataset_db(device_db, host), settings):
        with redirect_stdout(sys.stderr):
            own_words = (word for word in words if not word.startswith("qsq."))
            arguments = checked_arguments(kind, own_words, host.datasets)
        if arguments.get("repeat"):
            raise InputError("repeat needs a master to start the next cycle: use qsq schedule")
        status = run_and_show(host, kind, arguments, out, report, as_json)
    raise click.exceptions.Exit(status)


def _simulated_lab(experiment: Any) -> dict[str, Any]:
    return (
        simulated_device_db(qubit="optical") if experiment.apparatus_class == "optical" else load_device_db()
    )


def _dataset_db(device_db: Path | None, host: Host) -> Path | None:
    """A simulated lab that merely lies in a real lab's folder must not touch that lab's calibration."""
    if device_db is None or (host.is_simulated and device_db.name != "device_db.py"):
        return None
    return device_db.with_name(FILE_NAME)
