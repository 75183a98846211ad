"""`qsq check`: does an apparatus compile, keep time, and show a qubit?"""

import json
import logging
import sys
import tempfile
import textwrap
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from qsq_core.base import EXPERIMENTS, InputError, load_device_db, load_experiment
from qsq_core.cli._apparatus import apparatus_option
from qsq_core.cli._ion_options import device_db_text, ion_options
from qsq_core.cli._lab import device_db_option, lab_for
from qsq_core.cli._terminal import CERTIFIED, NOT_CERTIFIED, print_note, printable
from qsq_core.lab.apparatus import explain_exception
from qsq_core.lab.experiment import compile_kernels, results_logger
from qsq_core.lab.protocols import CHECK_KEY
from qsq_core.sim.host import Host, no_network, standin


@click.command("check")
@click.argument("words", metavar="[NAME=VALUE]...", nargs=-1)
@device_db_option
@apparatus_option
@ion_options
@click.option("--compile-only", is_flag=True, help="Compile every kernel, and connect to nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
def command(
    words: tuple[str, ...],
    device_db: Path | None,
    apparatus: str | None,
    ions: int,
    addressed: bool,
    compile_only: bool,
    as_json: bool,
) -> None:
    """Check an apparatus: it compiles, its trains keep time, and the ion is bright, can be dark, and flips.

    NAME is an argument of the apparatus, or a setting for this run alone (qsq.threshold=5). The check takes
    about 700 shots, and changes and saves nothing. The exit status is 0 if it passes, and 1 at a fault.

    Start with --compile-only. It needs ARTIQ and your device_db.py as it is, but no core and no controller.
    """
    with redirect_stdout(sys.stderr):
        result = (_compile if compile_only else _play)(words, device_db, apparatus, ions, addressed)
    if as_json:
        click.echo(json.dumps(result))
    else:
        click.secho(_wrapped(result["verdict"]), fg="green" if result["passed"] else "red", bold=True)
        for step in result["steps"]:
            click.echo(_wrapped(step, "  ok  "))
        for remark in result["remarks"]:
            click.echo(_wrapped(remark))
    raise click.exceptions.Exit(CERTIFIED if result["passed"] else NOT_CERTIFIED)


def _play(
    words: tuple[str, ...], device_db: Path | None, apparatus: str | None, ions: int, addressed: bool
) -> dict[str, Any]:
    if standin.in_use():
        print_note(standin.NOTICE)
    with (
        tempfile.TemporaryDirectory() as folder,
        lab_for(words, device_db, apparatus, Path(folder), ions, addressed, store=False) as lab,
    ):
        host, choice, arguments = lab
        # The verdict is printed later. Without a handler, Python would print a fault a second time.
        results_logger.addHandler(logging.NullHandler())
        outcome = host.run(load_experiment("CheckApparatus", choice), arguments)
        return json.loads(outcome.check().datasets[CHECK_KEY])


def _compile(
    words: tuple[str, ...], device_db: Path | None, apparatus: str | None, ions: int, addressed: bool
) -> dict[str, Any]:
    if standin.in_use():
        raise InputError("--compile-only needs ARTIQ's compiler. Run it in the lab's ARTIQ environment")
    remarks, fault = [], ""
    with no_network(), lab_for(words, device_db, apparatus, Path(), ions, addressed, store=False) as lab:
        host, choice, arguments = lab
        if device_db is None:
            host = Host(_hardware_devices(ions, addressed), Path(), host.datasets)
            remarks.append("The devices are those of qsq init --hardware. Give --device-db for your own.")
        elif host.is_simulated:
            raise InputError(f"{device_db} describes the simulated core, which has no compiler")
        with host.at_desk(load_experiment("CheckApparatus", choice), arguments) as built:
            harness = built.experiment.harness
            try:
                compile_kernels(built.experiment)
            except Exception as error:
                fault = str(error) if isinstance(error, InputError) else explain_exception(harness, error)
        arguments.pop("seed", None)
        # An argument of the apparatus may have the name of one that only some experiments have.
        for name in () if fault else EXPERIMENTS:
            with host.at_desk(load_experiment(name, choice), arguments):
                pass
    if built.absent:
        remarks.append(f"Not contacted, and taken to answer 1.0 to any call: {', '.join(built.absent)}.")
    if not fault and not harness.offers("set_phase"):
        remarks.append(f"CertifyGateSet also needs a kernel {harness.name}.set_phase.")
    passed = f"{harness.name}: the kernels compile. Nothing was run: next, give qsq check at the apparatus."
    verdict = f"Check failed. {fault}" if fault else passed
    return {"passed": not fault, "verdict": verdict, "steps": [], "remarks": remarks, "simulated": False}


def _hardware_devices(ions: int, addressed: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "device_db.py")
        path.write_text(device_db_text(True, ions, addressed), encoding="utf-8")
        return load_device_db(path)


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
