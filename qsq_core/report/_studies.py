"""The numerical studies as words, tables, figures and JSON."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qsq_core.report.layout import Plot, Supplement, Table
from qsq_core.theory.certify import best_text, percent_down
from qsq_core.theory.counts import CountRecord, Options, pool, signal
from qsq_core.theory.methods import method_named
from qsq_core.theory.studies import (
    WANTED_SUCCESS,
    ShotsTrial,
    bound_without_statistics,
    fit_noise_model,
    gauge_example,
    nines,
    paper_model,
    recipe_lengths,
    schur_fidelity,
    subsampled_bounds,
)
from qsq_core.theory.words import alphabet_named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCALES = [step / 10 for step in range(11)]


def nines_study(gate: Mapping[str, float], choices: Sequence[tuple[int, int]]) -> Supplement:
    exact = schur_fidelity(paper_model(**gate).block)
    bounds = {(j, ell): [bound_without_statistics(gate, t, j, ell) for t in _SCALES] for j, ell in choices}
    curves = {f"j={j}, ℓ={ell}": [b and nines(b) for b in values] for (j, ell), values in bounds.items()}
    rows = [(f"{t:.1f}", *(_cell(c[i], ".3f") for c in curves.values())) for i, t in enumerate(_SCALES)]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.axhline(nines(exact), color="black", linestyle="--", label="exact")
        for label, curve in curves.items():
            axes.plot(_SCALES, np.array(curve, float), label=label)
        axes.set(xlabel="t, the scale of the preparation and readout errors", ylabel="nines of fidelity")
        figure.legend(loc="outside right center")

    return Supplement(
        key="nines",
        data={
            "gate": gate,
            "true_fidelity": exact,
            "scales": _SCALES,
            "curves": [{"j": j, "ell": ell, "bounds": values} for (j, ell), values in bounds.items()],
        },
        headline=f"Simulated gate with {nines(exact):.3f} nines of fidelity ({percent_down(exact)})",
        paragraphs=[
            f"The gate is {_described(gate)}. Its preparation and readout errors are scaled by t. The bounds "
            "are the paper's, from exact probabilities, with the pre-test and the phase branch granted."
        ],
        tables=[Table("Nines of the bound, −log₁₀(1 − F)", ("t", *curves), rows)],
        plots=[Plot("nines", "", draw)],
    )


def gauge_study(modulus: float, contrasts: Sequence[float]) -> Supplement:
    true = gauge_example(modulus, 1)[0].fidelity
    apparent = [gauge_example(modulus, contrast)[1].fidelity for contrast in contrasts]
    rows = [(f"{b:.6g}", f"{f:.7f}", f"{f - true:.2e}") for b, f in zip(contrasts, apparent, strict=True)]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        axes.plot(contrasts, apparent, "o-", label="non-unitary gauge")
        axes.axhline(true, color="black", linestyle="--", label="true")
        axes.set(xlabel="contrast of the measurement, b", ylabel="average gate fidelity")
        figure.legend(loc="outside upper center", ncols=2)

    return Supplement(
        key="gauge",
        data={"modulus": modulus, "true_fidelity": true, "contrasts": contrasts, "apparent": apparent},
        headline=f"Simulated gate with |λ| = {modulus:g} and a true fidelity of {true:.7f}",
        paragraphs=[
            "A non-unitary change of gauge leaves every probability as it is and flatters the gate, the more "
            "so the worse the measurement. That is why the certificate allows only unitary gauges."
        ],
        tables=[Table("Fidelity in the non-unitary gauge", ("contrast b", "fidelity", "excess"), rows)],
        plots=[Plot("gauge", "", draw)],
    )


def fit_study(records: Sequence[CountRecord]) -> Supplement:
    fit = fit_noise_model(pool(records))
    model = paper_model(**fit.parameters)
    rows = [
        (name, f"{value:.4g}", f"{fit.errors[name]:.2g}" if name in fit.errors else "held")
        for name, value in fit.parameters.items()
    ]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        if points := signal(records):
            n, epsilon, error = np.transpose(points)
            axes.errorbar(n, epsilon, error, fmt="o", markersize=3, label="data")
        lengths = np.unique(np.linspace(0, max(r.length for r in records) // 2, 600).astype(int)) * 2
        axes.plot(lengths, [model.epsilon(n) for n in lengths], label="fitted model")
        axes.set(xlabel="gates, n", ylabel="εₙ")
        figure.legend(loc="outside upper center", ncols=2)

    quality = "the fitted gate" if fit.describes_the_data else "the model fits poorly, and its gate"
    return Supplement(
        key="fit",
        data={**vars(fit), "good": fit.describes_the_data, "fidelity_estimate": model.fidelity},
        headline=f"Estimate, not a certificate: {quality} has a fidelity of {percent_down(model.fidelity)}",
        paragraphs=[
            f"χ² = {fit.chi_squared:.1f} on {fit.dof} d.o.f. Over-rotation and tilt are held at 0 unless the "
            "data need them. Even lengths do not show the sign of the over-rotation."
        ],
        tables=[Table("The paper's noise model", ("parameter", "value", "standard error"), rows)],
        plots=[Plot("fit", "", draw)],
    )


def subsample_study(
    records: Sequence[CountRecord], options: Options, sizes: Sequence[int], repeats: int, seed: int
) -> Supplement:
    rng, lengths = np.random.default_rng(seed), recipe_lengths(options)
    results: list[dict[str, Any]] = []
    for each in sorted(sizes):
        drawn = [pair for pair in subsampled_bounds(pool(records), options, each, repeats, rng) if pair]
        bounds = [bound for _, bound in drawn if bound is not None]
        low, median, high = np.quantile(bounds, [0.05, 0.5, 0.95]).tolist() if bounds else [None] * 3
        estimate = float(np.median([estimate for estimate, _ in drawn])) if drawn else None
        results.append(
            {"shots": each * len(lengths), "with_bound": len(bounds) / repeats, "estimate": estimate}
            | {"low": low, "median": median, "high": high}
        )
    figures = ("estimate", "low", "median", "high")
    rows = [
        (f"{r['shots']:,}", f"{r['with_bound']:.0%}", *(_cell(r[key], ".6f") for key in figures))
        for r in results
    ]

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        shots, estimate, low, median, high = (
            np.array([r[key] for r in results], float) for key in ("shots", *figures)
        )
        axes.errorbar(shots, median, (median - low, high - median), fmt="o-", label="bound, 5 % to 95 %")
        axes.plot(shots, estimate, "s--", label="estimate")
        axes.set(xlabel="shots", ylabel="long-sequence fidelity")
        figure.legend(loc="outside upper center", ncols=2)

    columns = ("shots", "with a bound", "estimate", "bound: 5 %", "median", "95 %")
    return Supplement(
        key="subsample",
        data={"lengths": lengths, "repeats": repeats, "results": results},
        headline=f"Study, not a certificate: {repeats:,} random subsamples of each size",
        paragraphs=[
            f"Each has equally many shots at {len(lengths)} lengths. The bounds are the paper's, with the "
            "phase branch granted and no check for drift."
        ],
        tables=[Table("Long-sequence fidelity", columns, rows)],
        plots=[Plot("subsample", "", draw)],
    )


def shots_study(
    gate: Mapping[str, float], target: float, options: Options, true: float, trials: Sequence[ShotsTrial]
) -> Supplement:
    """`true` is the fidelity of what the method certifies: the gate, or a letter of the words."""
    method, share, alphabet = options.method, options.trimmed_share, alphabet_named(options.alphabet)
    plays_words = method_named(method).plays_words
    aim = f"{target:.10g}" + f" per {alphabet.noun}" * plays_words
    enough = min((trial for trial in trials if trial.success >= WANTED_SUCCESS), default=None)
    if enough:
        finding = f"about {enough.shots:,} shots certify {aim} in {WANTED_SUCCESS:.0%} of runs or more"
    elif trials:
        finding = f"{trials[-1].shots:,} shots are too few to certify {aim}"
    else:
        finding = f"no number of shots certifies {aim}, because the gate is not that good"
    scope = f", over the {best_text(share)} of shots" if share else ""
    columns = ["shots", "median bound", "target reached"]
    rows = [[f"{t.shots:,}", percent_down(t.median_bound), f"{t.success:.0%}"] for t in trials]
    data = {"gate": gate, "true_fidelity": true, "target": target, "method": method, "trimmed_share": share}
    data |= {"shots": enough and enough.shots, "trials": [trial._asdict() for trial in trials]}
    paragraphs = [f"The gate is {_described(gate)}. Its true fidelity is {percent_down(true)}."]
    if plays_words:
        columns += ["ion time, s", "longest word, pulses"]
        for row, trial in zip(rows, trials, strict=True):
            row += [f"{trial.ion_time:,.1f}", f"{trial.longest:,}"]
        data |= {"alphabet": alphabet.name, "ion_time": enough and enough.ion_time}
        data |= {"longest": enough and enough.longest}
        paragraphs = [
            f"The gate is {_described(gate)}, with four phases. The true mean fidelity of a {alphabet.noun} "
            f"is {percent_down(true)}."
        ]
        if enough:
            cost = f"{enough.ion_time:,.0f} s of ion time, and its longest word has about {enough.longest:,}"
            paragraphs.insert(0, f"Such a run takes {cost} pulses.")
    return Supplement(
        key="shots",
        data=data,
        headline=f"Simulated: {finding} ({method} method{scope})",
        ok=enough is not None,
        paragraphs=paragraphs,
        tables=[Table("Budgets tried", columns, rows)] if rows else [],
    )


def _described(gate: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in gate.items() if value) or "perfect"


def _cell(value: float | None, form: str) -> str:
    return "none" if value is None else format(value, form)
