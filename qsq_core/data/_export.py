"""Counts as QSQlab JSON Lines or CSV.

Each record keeps its round, time and marks, and the importers read them back. So an export cannot turn
adaptive data into a fixed design, suspect data into sound data, or simulated data into measured data, and
it pools no gates, qubits or settings.
"""

import csv
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, TextIO

from qsq_core.base import InputError
from qsq_core.data.analysis import Counts, main_stage, stage_counts
from qsq_core.data.importers import describe_labels
from qsq_core.data.record import Run, quoted
from qsq_core.theory.counts import ideal_outcome


def counts_of(run: Run, stage: str | None = None) -> Counts:
    """The counts of one certification, or of a scan. Stages differ in their settings, so none are pooled."""
    main = main_stage(run)
    stages = [item.stage for item in run.certifications] or ([] if main is None else [main])
    chosen = main if stage is None else stage
    if not stages:
        raise InputError("this run has no certification and is not a scan, so it has no counts to export")
    if chosen is None or chosen not in stages:
        raise InputError(f"choose a stage with --stage: {', '.join(map(quoted, stages))}")
    backend = "ARTIQ (simulated)" if run.simulation is not None else "ARTIQ"
    return replace(stage_counts(run)[chosen], origin={"backend": backend})


def write_jsonl(groups: Sequence[Counts], file: TextIO) -> None:
    for row in _rows(groups):
        length, time, gate = row.pop("n"), row["unix_time"], row["gate"]
        ideal = ideal_outcome(length)
        del row["wrong"]
        record = {
            "counts": {"0": row.pop("count_0"), "1": row.pop("count_1")},
            "amount_of_gates": length,
            "ideal_probs": {"0": 1.0 - ideal, "1": float(ideal)},
            "angles": {"theta": math.pi / 2, "phi": 0.0 if gate == "r" else None, "lam": None},
            "measurement_basis": "Z",
            "timestamp": time and datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds"),
        }
        file.write(json.dumps(record | row) + "\n")


def write_csv(groups: Sequence[Counts], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for index, row in enumerate(_rows(groups)):
        if index == 0:
            writer.writerow(row)
        writer.writerow(csv_text(cell) if isinstance(cell, str) else cell for cell in row.values())


def csv_text(text: str) -> str:
    """Text that a spreadsheet will show as it is, and not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text


def _rows(groups: Sequence[Counts]) -> Iterator[dict[str, Any]]:
    marks = list(map(_marks, groups))
    used = [name for name in marks[0] if any(mark[name] is not None for mark in marks)]
    for counts, mark in zip(groups, marks, strict=True):
        yield from _group_rows(counts, {name: mark[name] for name in used})


def _marks(counts: Counts) -> dict[str, Any]:
    settings = {name: value for name, value in counts.labels.items() if name not in ("gate", "qubit")}
    return {
        "qubit": counts.labels.get("qubit"),
        "setting": describe_labels(settings) or None,
        "true_fidelity": counts.true_fidelity,
    }


def _group_rows(counts: Counts, marks: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for index, record in enumerate(counts.records):
        ones = record.shots - record.wrong if ideal_outcome(record.length) else record.wrong
        yield {
            "n": record.length,
            "shots": record.shots,
            "wrong": record.wrong,
            "count_0": record.shots - ones,
            "count_1": ones,
            "lost": record.lost,
            "round": record.round,
            "unix_time": record.time,
            "gate": counts.origin.get("gate", "rx"),
            "backend": counts.origin.get("backend"),
            **marks,
            # One digit in the last column, so that a row is either whole or visibly cut off.
            "suspect": int(index in counts.suspect),
        }
