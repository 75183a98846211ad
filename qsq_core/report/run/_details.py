"""The tables that let a reader check a result: conditions, checks, counts, settings and provenance."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from qsq_core.data.analysis import Result
from qsq_core.data.record import to_json
from qsq_core.report.layout import Table
from qsq_core.report.run._summary import Summary
from qsq_core.report.run._views import of_ion
from qsq_core.theory.certify import robust_rows
from qsq_core.theory.counts import pool
from qsq_core.theory.methods import Certificate

_RELATIONS = {"<": "<", "<=": "≤", ">=": "≥"}
_QUESTIONS = {
    "drift": "Blocks of equal n agree",
    "model": "One qubit channel explains the signal",
    "leakage": "Long sequences show no leakage",
}
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))


def conditions(certificate: Certificate) -> Table:
    rows = [
        (
            item.name,
            f"{item.worst:.4g}",
            f"{_RELATIONS[item.relation]} {item.limit:.4g}",
            f"{item.margin:+.3g}",
            "holds" if item.holds else "fails",
        )
        for item in certificate.conditions
    ]
    return Table("", ("condition", "worst", "needed", "margin", ""), rows)


def checks(certificate: Certificate) -> Table:
    rows = [
        (
            _QUESTIONS[item.name],
            f"{item.statistic:,.1f} / {item.dof:,}",
            f"{item.p_value:.2g}",
            "rejected" if item.rejected else "passed",
        )
        for item in certificate.checks
    ]
    return Table("", ("check", "χ² / d.o.f.", "p", ""), rows)


def counts(result: Result) -> Table:
    rows = [
        (f"{length:,}", f"{tally.shots:,}", f"{tally.wrong:,}", f"{tally.rate:.4f}")
        for length, tally in pool(result.records).items()
    ]
    title = (
        "Counts of the first trains, which are not in the bound"
        if result.certificate and result.certificate.robust
        else "Counts at each length"
    )
    return Table(title, ("n", "shots", "wrong", "share wrong"), rows)


def score(summary: Summary) -> Table:
    """The one count that a drift-proof bound rests on, and the bounds that hold together with it."""
    result, certificate = summary.result, summary.certificate
    facts: dict[str, str | None] = {**summary.view.facts(result)}
    stored = [item for item in result.run.certifications if item.stage == result.stage] if result.run else []
    for planned in (planned for item in stored for planned in item.rounds if planned.has_bet):
        own = [bet.stakes for bet in planned.bets if certificate and bet.ion == (certificate.ion or 0)]
        stakes = "; ".join(", ".join(f"{b:.4g}" for b in row) for row in own or [(planned.bet or 0,)])
        facts["the test's stakes b" + " on each scale" * bool(own) + ", fixed beforehand"] = stakes
    note = "The run's other shots were set apart beforehand, to choose the lengths and for the advice."
    if bounds := dict(robust_rows(certificate) if certificate else ()):
        note += (
            " The three bounds hold together. The mean over all shots is always far lower, and says little "
            "about the gates: shots in which they failed outright could hide among the readout errors."
        )
    return replace(_pairs("", facts | bounds), note=note)


def rounds(result: Result) -> Table:
    headline = result.run.headline if result.run else None
    rows = [
        (
            f"{index + 1}. {item.purpose}",
            _listed(item.shots),
            f"{sum(item.shots.values()):,}",
            f"{item.share:.3g}",
        )
        for index, item in enumerate(headline.rounds if headline else ())
        if item.shots
    ]
    return Table(
        "Rounds, each fixed before its shots",
        ("round", "lengths", "shots", "share of the risk of a wrong bound"),
        rows,
    )


def settings(result: Result) -> list[Table]:
    tables = [_pairs("Analysis options given", asdict(result.overrides))]
    if run := result.run:
        values = {name: _with_unit(value, run.units.get(name)) for name, value in run.settings.items()}
        tables += [_pairs("Arguments", run.arguments), _pairs("Settings at the start", values)]
        for part in ("arguments", "constants"):
            if isinstance(found := run.apparatus.get(part), dict):
                tables.append(_pairs(f"The apparatus's {part}", found))
    return tables


def provenance(result: Result) -> Table:
    facts: dict[str, Any] = {"file": Path(result.source).name or None, "SHA-256": _digest(result.source)}
    facts |= result.origin
    if run := result.run:
        facts |= {
            "experiment": run.experiment,
            "apparatus": run.apparatus.get("name"),
            "RID": run.rid,
            "stage": result.stage,
            "seed": run.seed,
        }
        facts["ending"] = f"{run.ending}: {run.ending_message}" if run.ending_message else run.ending
        facts["data"] = "measured" if run.simulation is None else "simulated"
    facts["start"] = start_time(result) or None
    facts[f"blocks{of_ion(result)}"] = len(result.played or result.records) or None
    if result.certificate and (lost := result.certificate.lost_shots):
        share = lost / (lost + result.certificate.shots)
        facts["lost shots"] = f"{lost:,} ({share * 100:.2g} %)"
    if run:
        facts |= {f"{name} version": version for name, version in run.versions.items()}
    return _pairs("Provenance", facts)


def start_time(result: Result) -> str:
    times = [result.run.start_time] if result.run else [r.time for r in result.records if r.time is not None]
    return datetime.fromtimestamp(min(times), UTC).strftime("%Y-%m-%d %H:%M UTC") if times else ""


def _pairs(title: str, values: Mapping[str, Any]) -> Table:
    rows = [(name, _shown(value)) for name, value in values.items() if value is not None]
    return Table(title, ("", ""), rows)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else to_json(value)


def _with_unit(value: Any, unit: Any) -> Any:
    if not unit or not isinstance(value, int | float) or abs(value) > 1e300:
        return value
    scalable = _PREFIXES if unit in ("s", "Hz") else ()
    scale, prefix = next(
        (pair for pair in scalable if abs(value) >= pair[0] and (unit == "Hz" or pair[0] <= 1)), (1, "")
    )
    return f"{value / scale:.11g} {prefix}{unit}"


def _listed(lengths: Any) -> str:
    return ", ".join(map(str, sorted(lengths)))


def _digest(source: str) -> str | None:
    try:
        with open(source, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
