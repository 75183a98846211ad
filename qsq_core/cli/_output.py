"""Prints any run's result, writes its report and figures, and gives the exit status."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from qsq_core.base import InputError
from qsq_core.cli._terminal import CERTIFIED, NOT_CERTIFIED, print_note, printable
from qsq_core.data.analysis import Result
from qsq_core.data.importers import describe_labels
from qsq_core.data.record import to_json
from qsq_core.report.layout import wrap
from qsq_core.report.run import as_text, summarize

_COLOURS = {"certified": "green", "done": "green", "conditional": "yellow", "not_certified": "red"}


def show(
    result: Result,
    *,
    as_json: bool = False,
    report: Path | None = None,
    figures: Path | None = None,
    named: bool = False,
    brief: bool = False,
    notes: bool = True,
) -> int:
    """Print the result first, so that a report that cannot be written does not lose it.

    `figures` is a folder for PNG and PDF files. `named` says which file the result belongs to, for a batch.
    `brief` is one line. Notes that are not part of the text go to standard error, unless `notes` is off.
    """
    summary = summarize(result)
    title = ", ".join(filter(None, [result.source * named, describe_labels(result.labels)]))
    if as_json:
        click.echo(to_json(summary.to_dict() | _identity(result, named)))
    elif brief:
        codes = ", ".join(dict.fromkeys(caveat.code for caveat in summary.caveats))
        line = f"{title}: {summary.headline}" + (f" [{codes}]" if codes else "")
        click.secho(printable(" ".join(line.splitlines())), fg=_COLOURS[summary.tone])
    else:
        if title:
            click.echo(printable(f"==> {title} <=="))
        # The steady bound leaves the headline for a line of its own, where it stands out.
        headline = summary.headline.removesuffix(f". {summary.alternative}")
        steady = wrap(summary.alternative)
        click.secho(printable(headline), fg=_COLOURS[summary.tone], bold=True)
        text = printable(as_text(summary)) + ("\n" if title else "")
        click.echo(text.replace(steady, click.style(steady, bold=True), 1) if steady else text)
    if notes and (as_json or brief):
        show_notes([result])
    # Matplotlib takes longer to load than an analysis takes, so it waits until it is needed.
    if report is not None:
        from qsq_core.report.run import as_html

        page = as_html(summary)
        with writing(report):
            report.write_text(page, encoding="utf-8", errors="replace")
        print_note(f"Report: {report}")
    if figures is not None:
        from qsq_core.report.layout import save_plots
        from qsq_core.report.run import plots_of

        plots = plots_of(summary)
        with writing(figures):
            save_plots(plots, figures, summary.footnote)
        print_note(f"Figures: {figures}" if plots else "No figures: there are too few data to plot.")
    return CERTIFIED if summary.succeeded else NOT_CERTIFIED


def show_notes(results: Sequence[Result]) -> None:
    """The results of one file share most notes, and each is printed once."""
    for note in dict.fromkeys(f"{result.source}: {note}" for result in results for note in result.notes):
        print_note(f"Note: {note}")


def _identity(result: Result, named: bool) -> dict[str, object]:
    settings = dict(result.labels)
    labels = {name: settings.pop(name, None) for name in ("gate", "qubit")} | {"settings": settings}
    return {**(labels if result.labels else {}), **({"file": result.source} if named else {})}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make the folder for an output, and turn a failure to write into a message."""
    try:
        # Where a file has the folder's name, the write names the cause better than mkdir's "File exists".
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
