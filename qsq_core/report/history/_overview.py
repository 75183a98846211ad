"""The cycles of Recalibrate in words and tables, as text and as the morning report."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from qsq_core.data import History
from qsq_core.data.record import OUTCOMES, TUNED, Cycle, show_setting
from qsq_core.report.layout import Table, format_table
from qsq_core.theory.certify import percent_down

# Of a long history the tables show the end. The plots and the CSV file hold all of it.
LISTED_CYCLES = 100
LISTED_SETBACKS = 20


def local_time(when: float, pattern: str = "%Y-%m-%d %H:%M") -> str:
    return datetime.fromtimestamp(when).astimezone().strftime(pattern)


def as_text(history: History) -> str:
    cycles = history.cycles
    paragraphs = [_latest(cycles), _simulation_notice(cycles), *_overview(cycles)]
    parts = ["\n".join(textwrap.fill(text, 100) for text in paragraphs if text)]
    parts += [format_table(table) for table in (_settings_table(cycles), _cycle_table(cycles)) if table.rows]
    title, setbacks = _setbacks(cycles)
    if setbacks:
        lines = (f"{local_time(cycle.time)}  {cycle}" for cycle in setbacks)
        wrapped = (
            textwrap.fill(line, 100, initial_indent="  ", subsequent_indent=" " * 20) for line in lines
        )
        parts.append("\n".join([title, *wrapped]))
    return "\n\n".join(parts)


def as_html(history: History, remarks: Sequence[str] = ()) -> str:
    """`remarks` are further paragraphs for the top of the page."""
    # Matplotlib takes longer to load than a night takes to read, so it waits until it is needed.
    from qsq_core.report.history._timeline import history_plots
    from qsq_core.report.layout import render

    cycles = history.cycles
    last = cycles[-1]
    setbacks_title, setbacks = _setbacks(cycles)
    return render(
        "history.html",
        last=last,
        tone="certified" if last.kind.in_spec else "not_certified" if last.kind.failure else "conditional",
        bound=percent_down(last.bound) if last.bound is not None and last.kind.vouches else None,
        notice=_simulation_notice(cycles),
        paragraphs=[*_overview(cycles), *remarks],
        plots=history_plots(cycles),
        settings=_settings_table(cycles),
        cycles=_cycle_table(cycles),
        setbacks_title=setbacks_title,
        setbacks=setbacks,
        commits=[cycle for cycle in cycles[-LISTED_CYCLES:] if cycle.kind.commits],
        problems=history.problems,
        local_time=local_time,
    )


def _latest(cycles: Sequence[Cycle]) -> str:
    return f"Latest cycle, {local_time(cycles[-1].time)}: {cycles[-1]}"


def _simulation_notice(cycles: Sequence[Cycle]) -> str:
    simulated = sum(cycle.simulated for cycle in cycles)
    if simulated == len(cycles):
        return "Simulated data."
    return f"Simulated data in {simulated:,} of the {len(cycles):,} cycles." if simulated else ""


def _overview(cycles: Sequence[Cycle]) -> list[str]:
    counts = Counter(cycle.outcome for cycle in cycles)
    tally = "; ".join(
        f"{counts[name]:,} {kind.label.lower()}" for name, kind in OUTCOMES.items() if counts[name]
    )
    first, last = (local_time(cycle.time, "%Y-%m-%d %H:%M %Z") for cycle in (cycles[0], cycles[-1]))
    span = f"{len(cycles):,} cycles from {first} to {last}" if len(cycles) > 1 else f"1 cycle at {last}"
    sentences = [f"{span}: {tally}."]
    if not cycles[-1].kind.in_spec:
        good = [cycle for cycle in cycles if cycle.kind.in_spec]
        sentences.append(
            f"The gate was last certified to its target at {local_time(good[-1].time)}."
            if good
            else "None of them certified the gate to its target."
        )
    return sentences


def _settings_table(cycles: Sequence[Cycle]) -> Table:
    known = [cycle.values for cycle in cycles if set(cycle.values) == set(TUNED)]
    rows = [
        (display.label, show_setting(name, known[0][name]), show_setting(name, known[-1][name]))
        for name, display in TUNED.items()
        if known
    ]
    return Table("Settings", ("", "after the first cycle", "after the latest"), rows)


def _cycle_table(cycles: Sequence[Cycle]) -> Table:
    mixed = len({cycle.simulated for cycle in cycles}) > 1
    rows = [
        (
            local_time(cycle.time),
            "–" if cycle.rid is None else str(cycle.rid),
            cycle.kind.label + (" (simulated)" if mixed and cycle.simulated else ""),
            _bound(cycle.found_bound),
            _bound(cycle.bound),
            "–" if cycle.angle_error is None else f"{cycle.angle_error * 1e3:.1f}",
            "–" if cycle.readout_error is None else f"{cycle.readout_error * 100:.2f}",
        )
        for cycle in cycles[-LISTED_CYCLES:]
    ]
    columns = ("start", "RID", "outcome", "gate found", "gate left", "angle, mrad", "readout, %")
    return Table(_title("Cycles", len(rows), len(cycles)), columns, rows)


def _setbacks(cycles: Sequence[Cycle]) -> tuple[str, list[Cycle]]:
    setbacks = [cycle for cycle in cycles if not cycle.kind.in_spec]
    shown = setbacks[-LISTED_SETBACKS:]
    return _title("Cycles that did not certify the target", len(shown), len(setbacks)), shown


def _title(title: str, shown: int, total: int) -> str:
    return title if shown == total else f"{title} (the latest {shown} of {total:,})"


def _bound(fidelity: float | None) -> str:
    return "–" if fidelity is None else f"≥ {percent_down(fidelity)}"
