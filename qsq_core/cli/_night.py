"""`qsq simulate night`: Recalibrate through a troubled night of the simulated ion."""

import logging
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path

import click
from rich.console import Console
from rich.progress import Progress

from qsq_core.base import InputError, require_number, require_positive
from qsq_core.cli._arguments import checked_arguments
from qsq_core.cli._history import save
from qsq_core.cli._output import writing
from qsq_core.cli._terminal import print_note, printable
from qsq_core.data.record import EXPERIMENT, local_time
from qsq_core.report.history import as_text
from qsq_core.sim.host import DARK_SPELL, DEFAULT_DRIFT, Night, play_night, troubled_lab, unused_path

MAX_HOURS = 24 * 7
MAX_DRIFT = 0.2
# Shares of the night that differ by less than this count as equal.
_TIE = 0.005


@click.command("night")
@click.argument("words", metavar="[NAME=VALUE]...", nargs=-1)
@click.option("--hours", type=float, default=8.0, show_default=True, help="From 22:00 yesterday.")
@click.option(
    "--drift",
    type=float,
    default=DEFAULT_DRIFT,
    show_default=True,
    help="Relative rms drift of the pulse area.",
)
@click.option(
    "--seed", type=click.IntRange(0, 2**31 - 1), default=1, show_default=True, help="Picks the night."
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="A new or empty folder for the results and the report. Default: qsq-night, numbered if need be.",
)
def command(words: tuple[str, ...], hours: float, drift: float, seed: int, out: Path | None) -> None:
    """Play a night of Recalibrate in simulated time, and compare it with the same night without the loop.

    The night has drift, ion losses, RTIO underflows and a spell with no Raman light. NAME is an argument of
    Recalibrate, such as every=30 or target_fidelity=0.9992.
    """
    if require_positive("--hours", hours) > MAX_HOURS:
        raise InputError(f"--hours must be at most {MAX_HOURS}, not {hours:g}")
    if not 0 <= require_number("--drift", drift) <= MAX_DRIFT:
        raise InputError(f"--drift must lie between 0 and {MAX_DRIFT}, not {drift:g}")
    arguments = {"seed": seed, **checked_arguments(EXPERIMENT, words)}
    if arguments.get("repeat") is False:
        raise InputError("a night always repeats. For a single cycle, use qsq run Recalibrate")
    out = out or unused_path(Path("qsq-night"))
    with writing(out):
        if out.exists() and any(out.iterdir()):
            raise InputError(f"{out} is not empty, and nothing is overwritten: choose another folder")
        (out / "results").mkdir(parents=True)

    start, duration = datetime.combine(date.today() - timedelta(1), time(22)).timestamp(), 3600 * hours
    lab = troubled_lab(out / "results", start, duration, drift, seed)
    console = Console(stderr=True)
    with _no_log(), Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("simulated night", total=duration)
        night = play_night(lab, duration, arguments, lambda seconds: bar.update(task, completed=seconds))
    remarks = _remarks(night, start, duration)
    click.echo(printable("\n\n".join([as_text(night.history), *(textwrap.fill(r, 100) for r in remarks)])))
    print_note(f"Results: {out / 'results'}")
    save(night.history, out / "history.csv", out / "report.html", remarks)


def _remarks(night: Night, start: float, duration: float) -> list[str]:
    dark_from, dark_to = (local_time(start + share * duration, "%H:%M") for share in DARK_SPELL)
    return [
        f"The simulated gate's true fidelity met the target for {night.with_loop * 100:.1f} % of the night "
        f"with the loop, and for {night.without_loop * 100:.1f} % of the same night without it. "
        f"{_comparison(night.with_loop, night.without_loop)}",
        f"For {night.wrongly_valid * 100:.1f} % of the night the gate missed the target before a cycle had "
        "noticed. "
        f"Certificates above the true fidelity: {night.overstated} of {night.certificates}. "
        f"Commits that lowered it: {sum(gain < 0 for gain in night.gains)} of {len(night.gains)}.",
        f"The dark spell, with no Raman light, lasted from {dark_from} to {dark_to}. Shots dropped at the "
        f"ion check: {night.lost_shots:,}. Blocks taken again after an underflow: {night.underflows:,}.",
    ]


def _comparison(with_loop: float, without_loop: float) -> str:
    dark = DARK_SPELL[1] - DARK_SPELL[0]
    text = f"No loop can mend the dark spell, so {100 - 100 * dark:.0f} % is the most."
    if without_loop > 1 - dark - _TIE:
        return (
            f"{text} The drift never took the untuned gate out of the target, so the loop had nothing to "
            "gain. To see it at work, raise --hours or --drift."
        )
    if with_loop < without_loop + _TIE:
        return f"{text} The loop gained nothing here: each cycle's outcome says what stood in its way."
    return text


@contextmanager
def _no_log() -> Iterator[None]:
    """The history says what every cycle would have logged."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
