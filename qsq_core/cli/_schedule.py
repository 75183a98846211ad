"""`qsq schedule`: start or stop the chain of Recalibrate cycles on a running master."""

import logging
import time

import click

from qsq_core.base import EXPERIMENTS, InputError, load_experiment
from qsq_core.cli._apparatus import apparatus_option, chosen_apparatus
from qsq_core.cli._arguments import checked_on_master
from qsq_core.cli._master_client import Master, Ssl, address_options, connect
from qsq_core.cli._status import describe_run, describe_watch
from qsq_core.cli._terminal import print_note, printable
from qsq_core.data.record import DEFAULT_EVERY, DEFAULT_WINDOW, EXPERIMENT
from qsq_core.lab.calibration import (
    DEFAULT_PRIORITY,
    Plan,
    Standing,
    takes_cycle_arguments,
    write_plan,
    write_stop,
)

# A running cycle notices a termination at its next block.
STOP_TIMEOUT = 10.0


@click.command("schedule")
@click.argument("words", metavar="[NAME=VALUE]...", nargs=-1)
@click.option("--stop", is_flag=True, help="End the chain: terminate its running or pending cycle.")
@click.option(
    "--priority", type=int, default=DEFAULT_PRIORITY, show_default=True, help="Higher runs go first."
)
@click.option("--pipeline", default="main", show_default=True, help="That of the lab's other experiments.")
@click.option(
    "--file",
    default=EXPERIMENTS[EXPERIMENT],
    show_default=True,
    help="The path of Recalibrate, or of your subclass of it, from the repository's root.",
)
@click.option("-c", "--class-name", help="Which class to run, if that file has several.")
@apparatus_option
@address_options
def command(
    words: tuple[str, ...],
    stop: bool,
    priority: int,
    pipeline: str,
    file: str,
    class_name: str | None,
    apparatus: str | None,
    server: str,
    port: int,
    ssl: Ssl,
) -> None:
    """Have a running master recalibrate the gate every night, until it is told to stop.

    NAME is an argument of Recalibrate. `every` is in minutes, and `window` is by the master's clock:

    \b
      qsq schedule every=15 window=22:00-06:00 target_fidelity=0.999

    The master's repository decides the apparatus. Name it here too if you give any of its arguments.
    """
    if stop and words:
        raise InputError("--stop takes no arguments")
    if stop:
        with connect(server, port, ssl) as master:
            _stop(master)
        return
    arguments = {"repeat": True, "every": DEFAULT_EVERY, "window": DEFAULT_WINDOW}
    kind = load_experiment(EXPERIMENT, chosen_apparatus(apparatus))
    arguments |= checked_on_master(kind, words, connect(server, port, ssl))
    if not arguments["repeat"]:
        raise InputError(
            "qsq schedule always repeats. For a single cycle, submit Recalibrate from the dashboard"
        )
    with connect(server, port, ssl) as master:
        class_name = _class_in(master, file, class_name)
        for rid, run in Standing.read(master.datasets.get).carriers(master.chain()).items():
            raise InputError(
                f"a chain exists already. {describe_run(rid, run)} End it with qsq schedule --stop"
            )
        expid = {
            "file": file,
            "class_name": class_name,
            "arguments": arguments,
            "log_level": logging.WARNING,
            "repo_rev": None,
        }
        # A controller may be about to resubmit a chain that has died.
        _record_stop(master, "qsq schedule replaced it")
        plan = Plan.of(pipeline, expid, priority, time.time())
        # With no due date: the run itself waits for the window, since only it knows the master's time zone.
        rid = master.call("schedule", "submit", pipeline, plan.expid, priority, None, False)
        write_plan(master.datasets, plan)
        master.save()
        watch = describe_watch(master, time.time())
    summary = f"a cycle every {arguments['every']:g} min within {arguments['window']}"
    click.echo(printable(f"Submitted RID {rid}: {summary}. qsq status shows when the next is due.\n{watch}"))


def _record_stop(master: Master, reason: str) -> bool:
    if plan := Standing.read(master.datasets.get).active:
        write_stop(master.datasets, plan, time.time(), reason)
        master.save()
    return plan is not None


def _class_in(master: Master, file: str, wanted: str | None) -> str:
    """Find the class that plays cycles. The master accepts any submission, and only logs a bad one."""
    hint = (
        "Write it with qsq init, or give its place with --file. That path starts at the repository's root, "
        f"even if the master has --experiment-subdir: for example, --file qsq/{EXPERIMENTS[EXPERIMENT]}"
    )
    try:
        found = master.call("experiment_db", "examine", file)
    except InputError as error:
        raise InputError(f"the master cannot load {file} from its repository. {hint} ({error})") from None
    names = [name for name in found if name == EXPERIMENT or takes_cycle_arguments(found[name]["arginfo"])]
    if not names:
        raise InputError(
            f"{file} in the master's repository does not hold {EXPERIMENT} or a subclass. {hint}"
        )
    chosen = wanted or (names[0] if len(names) == 1 else EXPERIMENT)
    if chosen not in names:
        raise InputError(f"{file} holds {' and '.join(names)}: choose with --class-name")
    if not wanted and len(names) > 1:
        print_note(
            f"Note: {file} holds {' and '.join(names)}. {chosen} is run; --class-name chooses another."
        )
    return chosen


def _stop(master: Master) -> None:
    """Looks again until no cycle runs, because one may submit its successor just as it is terminated."""
    stored = _record_stop(master, "qsq schedule --stop was given")
    asked: list[int] = []
    deadline = time.monotonic() + STOP_TIMEOUT
    while True:
        chain = master.chain()
        new = [rid for rid in chain if rid not in asked]
        for rid in new:
            master.call("schedule", "request_termination", rid)
        asked += new
        if not new and (
            all(run["status"] == "paused" for run in chain.values()) or time.monotonic() > deadline
        ):
            break
        time.sleep(0.1)
    if not asked:
        click.echo("No repeating cycle is scheduled." + (" None will be resubmitted." if stored else ""))
    for rid in asked:
        click.echo(
            f"RID {rid} {'will end when it next can' if rid in chain else 'has ended'}, with no successor."
        )
