"""`qsq run`: one experiment, with no master."""

import time
from pathlib import Path

import click

from qsq_core.base import InputError, load_experiment
from qsq_core.cli._apparatus import apparatus_option
from qsq_core.cli._ion_options import ion_options
from qsq_core.cli._lab import device_db_option, lab_for
from qsq_core.cli._running import run_and_show
from qsq_core.sim.host import unused_path

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("run")
@click.argument("experiment")
@click.argument("words", metavar="[NAME=VALUE]...", nargs=-1)
@device_db_option
@apparatus_option
@ion_options
@click.option("--out", type=_FILE, metavar="FILE.h5", help="A new file. Default: a dated name in results/.")
@click.option("--report", type=_FILE, metavar="FILE.html", help="A new file for an HTML report.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(
    experiment: str,
    words: tuple[str, ...],
    device_db: Path | None,
    apparatus: str | None,
    ions: int,
    addressed: bool,
    out: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Run EXPERIMENT: CertifyGate, CertifyGateSet, ScanSignal, SweepDetection, Recalibrate or InitDevices.

    NAME is one of its arguments (shots=22000), or a setting for this run alone (qsq.detection_window=0.5e-3).
    Values are plain numbers in SI units, words, or lists with commas.

    Ctrl-C ends the run after the present block and saves it. No file is overwritten.
    """
    if experiment == "CheckApparatus":
        raise InputError("CheckApparatus has a command of its own: qsq check")
    out = out or unused_path(Path("results", f"{time.strftime('%Y-%m-%d_%H%M%S')}-{experiment}.h5"))
    if report is not None and report.resolve() == out.resolve():
        raise InputError("--out and --report must name different files")
    with lab_for(words, device_db, apparatus, out.parent, ions, addressed) as (host, choice, arguments):
        kind = load_experiment(experiment, choice)
        if experiment == "Recalibrate" and "repeat" in arguments and arguments["repeat"].is_true:
            raise InputError("repeat needs a master to start the next cycle: use qsq schedule")
        status = run_and_show(host, kind, arguments, out, report, as_json)
    raise click.exceptions.Exit(status)
