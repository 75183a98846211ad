"""Run one experiment from the command line: a progress bar, Ctrl-C, and a result whatever the ending."""

import json
import signal
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from qsq_core.base import InputError, root_cause
from qsq_core.cli._output import show, writing
from qsq_core.cli._terminal import NOT_CERTIFIED, print_error, print_note, printable
from qsq_core.data.analysis import Result, analyze_run
from qsq_core.data.record import Run
from qsq_core.lab.acquisition import APPLETS
from qsq_core.lab.apparatus import LabFault
from qsq_core.sim.host import Host, Outcome, standin


def run_and_show(
    host: Host,
    experiment: str | type,
    arguments: Mapping[str, Any],
    out: Path,
    report: Path | None,
    as_json: bool,
) -> int:
    """Gives the exit status. Bad input raises InputError, and leaves no file."""
    for path in filter(None, (out, report)):
        _require_new(path)
    if standin.in_use():
        print_note(standin.NOTICE)
    # Standard output is for the result, whatever a driver may print.
    with _progress_bar(host), redirect_stdout(sys.stderr), _ending_on_request(host):
        outcome = _run(host, experiment, arguments, out)
    recorder = getattr(outcome.experiment, "recorder", None)
    measured = recorder is not None and bool(recorder.blocks)

    if isinstance(outcome.error, InputError) and not measured:
        if outcome.path:
            outcome.path.unlink()
        raise outcome.error
    if outcome.path:
        print_note(f"Results: {out.with_name(outcome.path.name)}")
    elif recorder and measured:
        print_note(f"No results file could be written. The checkpoint is {recorder.checkpoint_path}")
    if outcome.error is not None:
        print_error(_describe(outcome.error))

    name = experiment if isinstance(experiment, str) else experiment.__name__
    result = analyze_run(recorder.run) if recorder else _without_shots(host, name, outcome)
    status = show(result, as_json=as_json, report=report)
    return status if outcome.error is None else NOT_CERTIFIED


def _require_new(path: Path) -> None:
    """Find out before the first pulse whether the file can be written."""
    with writing(path):
        if path.is_symlink() or path.exists():
            raise InputError(f"{path} exists already, and nothing is overwritten: choose another name")
        tempfile.TemporaryFile(dir=path.parent).close()


def _run(host: Host, experiment: str | type, arguments: Mapping[str, Any], out: Path) -> Outcome:
    try:
        return host.run(experiment, arguments, path=out)
    except KeyboardInterrupt:
        if not host.outcomes:
            raise
        return host.outcomes[-1]


def _without_shots(host: Host, name: str, outcome: Outcome) -> Result:
    run = Run(
        experiment=name,
        start_time=host.now(),
        simulation={} if host.is_simulated else None,
        ending="finished" if outcome.error is None else "failed",
    )
    return Result(certificate=None, run=run)


def _describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "The run was interrupted."
    return str(error) if isinstance(error, InputError | LabFault) else root_cause(error)


@contextmanager
def _ending_on_request(host: Host) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM ends the run in good order. The second interrupts it."""

    def request(*_: object) -> None:
        for number in previous:
            signal.signal(number, signal.default_int_handler)
        for rid in list(host.scheduler.entries):
            host.scheduler.entries[rid].termination_requested = True

    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in previous:
        signal.signal(number, request)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _progress_bar(host: Host) -> Iterator[None]:
    """Follows what the run broadcasts for the dashboard. It is drawn only on a terminal."""
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        "shots",
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    tasks = {"": bar.add_task("starting", total=None)}

    def follow(key: str, value: Any) -> None:
        if key != APPLETS["progress"][1]:
            return
        progress = json.loads(value)
        stage, state = progress["stage"], progress["state"]
        if stage not in tasks:
            # A task cannot lose its total, and some stages have none.
            bar.remove_task(tasks.popitem()[1])
            tasks[stage] = bar.add_task(stage, total=None)
        label = (stage or "starting") + ("" if state == "running" else f" ({state})")
        bar.update(
            tasks[stage], description=printable(label), completed=progress["shots"], total=progress["total"]
        )

    host.datasets.listeners.append(follow)
    with bar:
        yield
