"""`qsq simulate`: numerical studies on exact qubit models, and a night of the simulated lab."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from rich.console import Console

from qsq_core.base import (
    InputError,
    require_even_length,
    require_number,
    require_odd,
    require_positive,
    require_probability,
)
from qsq_core.cli import _night
from qsq_core.cli._output import writing
from qsq_core.cli._terminal import NOT_CERTIFIED, print_note
from qsq_core.data.importers import analyze_file
from qsq_core.data.record import to_json
from qsq_core.report import fit_study, gauge_study, nines_study, shots_study, subsample_study
from qsq_core.report.layout import Supplement, format_table, wrap
from qsq_core.report.run import Summary, summarize
from qsq_core.theory.counts import MIN_SHOTS, SMALL_SHARES, TRIMMED_SHARES, Budget, Options, pool
from qsq_core.theory.methods import METHODS, method_named
from qsq_core.theory.studies import REFERENCE_GATES, fit_noise_model, paper_model, shots_needed
from qsq_core.theory.words import ALPHABETS

_PARAMETERS = {
    "over_rotation": (-math.pi, math.pi, "Angle error of each gate, in rad."),
    "s": (0, 1, "Dephasing in each gate."),
    "p01": (0, 1, "Probability of reporting 0 in state 1."),
    "p10": (0, 1, "Probability of reporting 1 in state 0."),
    "alpha": (-math.pi, math.pi, "Tilt of the prepared state, in rad."),
    "beta": (-2 * math.pi, 2 * math.pi, "Azimuth of that tilt, in rad."),
    "gamma": (0, 1, "Depolarisation of the prepared state."),
}
_DEFAULT_CHOICES = {"rotated": ((5, 260), (15, 520), (15, 780), (15, 820))}
_USUAL_CHOICES = ((11, 100), (11, 250), (25, 100), (25, 250))
# The caveats that concern the counts themselves, and so any use of them.
_FILE_CAVEATS = ("suspect", "partial", "cut_off", "odd_lengths", "pooled", "rounded")
# In seconds, as in the simulated lab.
_SHOT_TIME, _PULSE_TIME = 3.2e-3, 6.5e-6
_FILE = click.Path(readable=False, path_type=Path)

_seed = click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
_confidence = click.option("--confidence", type=float, default=0.99, show_default=True)
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
_figures = click.option(
    "--figures", type=click.Path(file_okay=False, path_type=Path), metavar="DIR", help="Write PNG and PDF."
)


def _gate_options(function: Callable[..., None]) -> Callable[..., None]:
    for name, (_, _, text) in reversed(_PARAMETERS.items()):
        function = click.option(f"--{name.replace('_', '-')}", type=float, help=text)(function)
    function = click.option("--like", type=_FILE, metavar="FILE", help="Start from a fit to FILE.")(function)
    choice = click.Choice(list(REFERENCE_GATES))
    return click.option("--gate", type=choice, help="Start from this gate. Default: lab.")(function)


@click.group("simulate")
def command() -> None:
    """Numerical studies. None of them is a certificate."""


command.add_command(_night.command)


@command.command()
@_gate_options
@click.option("--lengths", type=(int, int), multiple=True, metavar="J L", help="A j and an ℓ. Repeatable.")
@_figures
@_json
def nines(lengths: Sequence[tuple[int, int]], figures: Path | None, as_json: bool, **gate: Any) -> None:
    """The paper's bound as preparation and readout errors grow. Its models are dephased and rotated."""
    choices = [(require_odd("j", j), require_even_length("ell", ell)) for j, ell in lengths]
    defaults = _DEFAULT_CHOICES.get(gate["gate"], _USUAL_CHOICES)
    _show(nines_study(_gate(**gate), choices or defaults), as_json, figures)


@command.command()
@click.option("--modulus", type=float, default=0.95, show_default=True, help="|λ| of the gate.")
@_figures
@_json
def gauge(modulus: float, figures: Path | None, as_json: bool) -> None:
    """How a non-unitary gauge overstates the fidelity."""
    gap = 1 - require_probability("--modulus", modulus)
    contrasts = [b for step in range(6, -1, -1) if (b := 1 - gap * step / 4) > 0]
    _show(gauge_study(modulus, contrasts), as_json, figures)


@command.command()
@click.argument("file", type=_FILE)
@_figures
@_json
def fit(file: Path, figures: Path | None, as_json: bool) -> None:
    """Fit the paper's noise model to the counts in FILE."""
    source = _read(file)
    study = fit_study(source.result.records)
    _show_with_source(study, source, as_json, figures, "estimate, not certified")


@command.command()
@click.argument("file", type=_FILE)
@click.option("--j", type=int, default=25, show_default=True)
@click.option("--ell", type=int, default=250, show_default=True)
@click.option(
    "--each",
    type=click.IntRange(1),
    multiple=True,
    default=(250, 500, 1000, 2000),
    show_default=True,
    help="Shots per length. Repeatable.",
)
@click.option("--repeats", type=click.IntRange(1, 10**5), default=200, show_default=True)
@_confidence
@_seed
@_figures
@_json
def subsample(
    file: Path,
    each: Sequence[int],
    repeats: int,
    seed: int,
    figures: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """What the paper's method gives on random parts of the shots in FILE."""
    options, source = Options(method="paper", **given), _read(file)
    study = subsample_study(source.result.records, options, each, repeats, seed)
    _show_with_source(study, source, as_json, figures, "subsamples, not certified")


@command.command()
@click.argument("target", type=float)
@_gate_options
@click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    default="robust",
    show_default=True,
    help="As in CertifyGate. words is the method of CertifyGateSet.",
)
@click.option("--alphabet", type=click.Choice(list(ALPHABETS)), help="For words. Default: cliffords.")
@click.option(
    "--trimmed-share",
    type=click.Choice([str(share) for share in SMALL_SHARES + TRIMMED_SHARES]),
    help="The share that the bound may set aside; below 0.1 only for words. Default: the least that suits "
    "the readout.",
)
@click.option("--max-length", type=int, default=10**6, show_default=True, help="The longest sequence.")
@click.option(
    "--shot-time", type=float, metavar="S", help=f"For words: a shot with no pulse. Default: {_SHOT_TIME}."
)
@click.option(
    "--pulse-time", type=float, metavar="S", help=f"For words: a pulse and its gap. Default: {_PULSE_TIME}."
)
@click.option("--runs", type=click.IntRange(1, 10**4), default=20, show_default=True, help="Per budget.")
@_confidence
@_seed
@_json
def shots(
    target: float,
    method: str,
    alphabet: str | None,
    trimmed_share: str | None,
    max_length: int,
    shot_time: float | None,
    pulse_time: float | None,
    runs: int,
    confidence: float,
    seed: int,
    as_json: bool,
    **given: Any,
) -> None:
    """How many shots the method needs to certify the fidelity TARGET, such as 0.999."""
    plays_words = method_named(method).plays_words
    if not plays_words and (alphabet, shot_time, pulse_time) != (None, None, None):
        raise InputError("--alphabet, --shot-time and --pulse-time need --method words")
    if not plays_words and float(trimmed_share or 1) in SMALL_SHARES:
        raise InputError(f"a --trimmed-share of {trimmed_share} needs the words method")
    gate = _gate(**given)
    roomy = next((q for q in TRIMMED_SHARES if q > 3 * (gate["p01"] + gate["p10"])), TRIMMED_SHARES[-1])
    share = float(trimmed_share or roomy) if method_named(method).draws else None
    options = Options(method=method, confidence=confidence, alphabet=alphabet, trimmed_share=share)
    limits = Budget(shots=MIN_SHOTS, max_length=max_length)
    if plays_words:
        limits = replace(
            limits,
            shot_time=_SHOT_TIME if shot_time is None else require_positive("--shot-time", shot_time),
            gate_time=_PULSE_TIME if pulse_time is None else require_positive("--pulse-time", pulse_time),
        )
    with Console(stderr=True).status("simulating") as status:
        truth, trials = shots_needed(
            paper_model(**gate),
            require_probability("the target", target),
            runs,
            seed,
            lambda budget: status.update(f"simulating runs of {budget:,} shots"),
            options,
            limits,
        )
    _show(shots_study(gate, target, options, truth, trials), as_json)


def _gate(gate: str | None, like: Path | None, **given: float | None) -> dict[str, float]:
    if gate and like:
        raise InputError("give --gate or --like, not both")
    start = REFERENCE_GATES[gate or "lab"]
    source = _read(like, drawn=True) if like else None
    if source and source.draws:
        start = _gate_like(source)
    elif source:
        fitted = fit_noise_model(pool(source.result.records))
        start = fitted.parameters
        if not fitted.describes_the_data:
            print_note(f"Note: the noise model fits {like} poorly, so the real gate may behave differently.")
    changes = {name: require_number(name, value) for name, value in given.items() if value is not None}
    for name, value in changes.items():
        low, high, _ = _PARAMETERS[name]
        if not low <= value <= high:
            raise InputError(f"{name} must lie between {low:.4g} and {high:.4g}, not {value:g}")
    return start | changes


def _gate_like(source: Summary) -> dict[str, float]:
    """Take the run's own estimates, which use every shot."""
    if (gate_set := source.certificate and source.certificate.gate_set) and (fit := gate_set.estimates):
        print_note("Note: the model takes all the error of that run's words to be dephasing.")
        per_pulse = fit.error_per_letter.value / ALPHABETS[gate_set.alphabet].pulses_per_letter
        return {"s": min(1, 3 * per_pulse)} | dict.fromkeys(("p01", "p10"), fit.readout_error.value / 2)
    found = source.certificate.estimates if source.certificate else None
    if found is None:
        raise InputError(f"{source.result.source}: this run has too few shots to estimate its gate")
    if found.angle_spread.is_clear:
        print_note("Note: the angle changed from shot to shot in that run, and the model's does not.")
    readout = found.readout_error.value / 2
    return {
        "over_rotation": found.angle_error.value,
        "s": -math.expm1(-2 * found.decay.value),
        "p01": readout,
        "p10": readout,
    }


def _read(file: Path, drawn: bool = False) -> Summary:
    """With `drawn`, a robust run is taken too."""
    result = analyze_file(file)
    if not (result.records or (drawn and result.played)):
        raise InputError(f"{file}: this run has no counts of one gate to study")
    source = summarize(result)
    if source.draws and not drawn:
        raise InputError(
            f"{file}: this study needs many shots at fixed lengths, and a robust run draws a length for each "
            "shot. qsq analyze gives that run's own fit; for this study, run with method=paper or ScanSignal"
        )
    doubts = [caveat.message for caveat in source.caveats if caveat.code in _FILE_CAVEATS]
    for note in (*doubts, *result.notes):
        print_note(f"Note: {file}: {note}")
    return source


def _show_with_source(
    study: Supplement, source: Summary, as_json: bool, figures: Path | None, footnote: str
) -> None:
    """A study of simulated counts says so in its text, its JSON and its figures."""
    study = replace(study, data={**study.data, "simulated": source.is_simulated})
    if source.is_simulated:
        notice = source.simulation_notice or "Simulated data."
        study, footnote = (
            replace(study, paragraphs=[notice, *study.paragraphs]),
            f"simulated data, {footnote}",
        )
    _show(study, as_json, figures, footnote)


def _show(study: Supplement, as_json: bool, figures: Path | None = None, footnote: str = "simulated") -> None:
    if as_json:
        click.echo(to_json({"format": 1, "study": study.key, **study.data}))
    else:
        click.secho(study.headline, bold=True)
        click.echo("\n\n".join([*map(wrap, study.paragraphs), *map(format_table, study.tables)]))
    if figures is not None:
        from qsq_core.report.layout import save_plots

        with writing(figures):
            save_plots(study.plots, figures, footnote)
        print_note(f"Figures: {figures}")
    if not study.ok:
        raise click.exceptions.Exit(NOT_CERTIFIED)
