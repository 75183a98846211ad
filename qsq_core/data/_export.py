"""Counts as QSQlab JSON Lines or CSV.

Each record keeps its round, time and marks, and the importers read them back. So an export cannot turn
adaptive data into a fixed design, suspect data into sound data, or simulated data into measured data, and
it pools no gates, qubits or settings.
"""

import csv
import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from qsq_core.base import InputError
from qsq_core.data._word_export import backend_of
from qsq_core.data.analysis import GateCounts, main_stage, stage_counts
from qsq_core.data.importers import describe_labels, is_known_gate, read_all
from qsq_core.data.record import Run, quoted
from qsq_core.theory.certify import CONDITIONAL_CAVEATS
from qsq_core.theory.counts import ideal_outcome


def counts_of(run: Run, stage: str | None = None) -> GateCounts:
    """The counts of one certification, or of a scan. Stages differ in their settings, so none are pooled."""
    main = main_stage(run)
    stages = [item.stage for item in run.certifications] or ([] if main is None else [main])
    chosen = main if stage is None else stage
    if not stages:
        raise InputError("this run has no certification and is not a scan, so it has no counts to export")
    if chosen is None or chosen not in stages:
        raise InputError(f"choose a stage with --stage: {', '.join(map(quoted, stages))}")
    return replace(stage_counts(run)[chosen], origin={"backend": backend_of(run)})


def write_jsonl(groups: Sequence[GateCounts], file: TextIO) -> None:
    for row in _rows(groups):
        length, time, gate = row.pop("n"), row["unix_time"], row["gate"]
        ideal = 0.5 if length % 2 else ideal_outcome(length)
        del row["wrong"]
        record = {
            "counts": {"0": row.pop("count_0"), "1": row.pop("count_1")},
            "amount_of_gates": length,
            "ideal_probs": {"0": 1.0 - ideal, "1": float(ideal)},
            "angles": {
                "theta": math.pi / 2,
                "phi": 0.0 if gate == "r" and len(groups) == 1 else None,
                "lam": None,
            },
            "measurement_basis": "Z",
            "timestamp": time and datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds"),
        }
        file.write(json.dumps(record | row) + "\n")


def write_csv(groups: Sequence[GateCounts], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for index, row in enumerate(_rows(groups)):
        if index == 0:
            writer.writerow(row)
        writer.writerow(csv_text(cell) if isinstance(cell, str) else cell for cell in row.values())


def csv_text(text: str) -> str:
    """Text that a spreadsheet will show as it is, and not run as a formula."""
    # Text that looks guarded already gets a further apostrophe, because the reader takes one off.
    return f"'{text}" if re.match(r"'*\s*[-+=@]|[\t\r]", text) else text


def check_export(path: Path, groups: Sequence[GateCounts]) -> list[str]:
    """Read an export back, and refuse it if it says more, or anything else, than its source. Gives notes."""
    try:
        found = read_all(path)
    except InputError as error:
        remark = f"`qsq analyze` would refuse this export: {str(error).removeprefix(f'{path}: ')}"
        # A run of a broken gate is still worth exporting, as long as there is nothing to check.
        if any(counts.labels or counts.caveats for counts in groups):
            raise InputError(remark) from None
        return [remark]
    if isinstance(found, Run) or list(map(_totals, found)) != list(map(_totals, groups)):
        raise InputError(
            "the labels of these counts would not tell them apart in an export. Export one at a time"
        )
    for source, back in zip(groups, found, strict=True):
        for caveat in source.caveats:
            if caveat.code in CONDITIONAL_CAVEATS and caveat.code not in [kept.code for kept in back.caveats]:
                raise InputError(f"an export would pass these counts off as measured. {caveat.message}")
    return []


def _totals(counts: GateCounts) -> Counter[tuple[int, bool]]:
    totals: Counter[tuple[int, bool]] = Counter()
    for length, shots, ones, *_ in _tallies(counts):
        totals.update({(length, False): shots - ones, (length, True): ones})
    return +totals


def _rows(groups: Sequence[GateCounts]) -> Iterator[dict[str, Any]]:
    marks = list(map(_marks, groups))
    used = [name for name in marks[0] if any(mark[name] is not None for mark in marks)]
    for counts, mark in zip(groups, marks, strict=True):
        yield from _group_rows(counts, {name: mark[name] for name in used})


def _marks(counts: GateCounts) -> dict[str, Any]:
    settings = {name: value for name, value in counts.labels.items() if name not in ("gate", "qubit")}
    gate = counts.origin.get("gate", "rx")
    # Unlike the summary in "setting", these keep their names, and vouch for a gate that --gate had to name.
    exact = json.dumps({"gate": gate, **settings}) if settings or not is_known_gate(gate) else None
    return {
        "qubit": counts.labels.get("qubit"),
        "setting": describe_labels(settings) or None,
        "qsq_labels": exact,
        "true_fidelity": counts.true_fidelity,
        "drawn_lengths": 1 if counts.played else None,
    }


def _group_rows(counts: GateCounts, marks: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for length, shots, ones, lost, index, time, suspect in _tallies(counts):
        yield {
            "n": length,
            "shots": shots,
            "wrong": shots - ones if ideal_outcome(length) else ones,
            "count_0": shots - ones,
            "count_1": ones,
            "lost": lost,
            "round": index,
            "unix_time": time,
            "gate": counts.origin.get("gate", "rx"),
            "backend": counts.origin.get("backend"),
            **marks,
            # One digit in the last column, so that a row is either whole or visibly cut off.
            "suspect": int(suspect),
        }


def _tallies(counts: GateCounts) -> Iterator[tuple[int, int, int, int, int, float | None, bool]]:
    """Length, shots, ones, lost, round, time and suspect: for each block, or each length of a drawn one."""
    for block in counts.played:
        lengths, places = np.unique(block.lengths, return_inverse=True)
        columns = (
            np.bincount(places, flags) for flags in (~block.lost, block.ones & ~block.lost, block.lost)
        )
        for length, shots, ones, lost in np.array([lengths, *columns], np.int64).T.tolist():
            yield length, shots, ones, lost, block.round, block.time, counts.suspect_played > 0
    for index, record in enumerate(() if counts.played else counts.records):
        ones = record.shots - record.wrong if ideal_outcome(record.length) else record.wrong
        yield (
            record.length,
            record.shots,
            ones,
            record.lost,
            record.round,
            record.time,
            index in counts.suspect,
        )


def record_count(groups: Sequence[GateCounts]) -> int:
    return sum(1 for counts in groups for _ in _tallies(counts))
