"""The cycles of Recalibrate in words and tables, as text and as the morning report."""

from collections import Counter
from collections.abc import Sequence

from qsq_core.data import History, Wait
from qsq_core.data.record import (
    CANNOT_SAVE,
    OUTCOMES,
    TUNED,
    Cycle,
    Scope,
    duration,
    full_disk,
    local_time,
    lost_commit,
    overdue,
    show_setting,
)
from qsq_core.report.history._one_cycle import steps_table
from qsq_core.report.layout import Table, format_table, wrap
from qsq_core.theory.certify import Measured, measured_text, percent_down

# Of a long history the tables show the end. The plots and the CSV file hold all of it.
LISTED_CYCLES = 100
LISTED_SETBACKS = 20
LISTED_GAPS = 5
_FLAT = (
    "A cycle that passes stops as soon as it has certified the target. So its bound lies just above the "
    "target however good the gate is, and such bounds are flat by construction. The estimated error of "
    "a pulse shows how good it is, and the detuning and the area show the drift."
)


def last_link(cycles: Sequence[Cycle]) -> Cycle | None:
    """The latest cycle of a chain. Single cycles may have followed it."""
    return next((cycle for cycle in reversed(cycles) if cycle.stopped or cycle.due), None)


def lapse(history: History, now: float | None) -> str:
    """What must be said before the latest verdict, if anything. A simulated night has no `now`."""
    cycles = history.cycles
    if now is None:
        return ""
    if cycles[-1].reason.startswith(CANNOT_SAVE):
        return f"Not saved. {cycles[-1].reason} Make room: no cycle takes shots until then."
    link: Cycle | Wait | None = last_link(cycles)
    if history.waiting and (link is None or history.waiting.time > link.time):
        link = history.waiting
    if link is None:
        return ""
    if isinstance(link, Cycle) and (link.stopped or link.outcome == "terminated"):
        when = f"{local_time(link.time)}, {duration(now - link.time)} ago"
        return f"Stopped. The chain was ended during the cycle of {when}." if link is cycles[-1] else ""
    # A lab that has gone on with single cycles need not hear of its old chain for ever.
    if link.due is None or now <= (link.deadline or link.due) or cycles[-1].time > link.due:
        return ""
    if cause := history.folder and full_disk(history.folder):
        return f"Not saved. {cause} Make room: no cycle takes shots until then."
    return f"{overdue(link.due, now)} The chain has died, was stopped, or is held up: ask qsq status."


def as_text(history: History, now: float | None = None) -> str:
    cycles = history.cycles
    last = cycles[-1]
    paragraphs = [
        lapse(history, now),
        history.contradiction and f"Not valid. {history.contradiction}",
        f"Latest cycle, {_when(last, now)}: {last}",
        _simulation_notice(cycles),
        *_overview(cycles),
        *_gaps(history),
    ]
    parts = ["\n".join(wrap(text) for text in paragraphs if text)]
    tables = (_settings_table(cycles), _estimates_table(cycles), _cycle_table(cycles))
    parts += [format_table(table) for table in tables if table.rows]
    title, setbacks = _setbacks(cycles)
    if setbacks:
        lines = (wrap(f"{local_time(cycle.time)}  {cycle}", "  ", " " * 20) for cycle in setbacks)
        parts.append("\n".join([title, *lines]))
    return "\n\n".join(parts)


def as_html(history: History, remarks: Sequence[str] = (), now: float | None = None) -> str:
    """`remarks` are further paragraphs for the top of the page."""
    # Matplotlib takes longer to load than a night takes to read, so it waits until it is needed.
    from qsq_core.report.history._timeline import history_plots
    from qsq_core.report.layout import render

    cycles = history.cycles
    last = cycles[-1]
    setbacks_title, setbacks = _setbacks(cycles)
    warnings = [lapse(history, now), history.contradiction and f"Not valid. {history.contradiction}"]
    tone = "certified" if last.kind.in_spec else "not_certified" if last.kind.failure else "conditional"
    return render(
        "history.html",
        last=last,
        when=_when(last, now),
        made=now and local_time(now),
        warnings=[warning.split(". ", 1) for warning in warnings if warning],
        tone="" if any(warnings) else tone,
        bound=percent_down(last.bound) if last.bound is not None and last.kind.vouches else None,
        notice=_simulation_notice(cycles),
        paragraphs=[*_overview(cycles), *_gaps(history), *remarks],
        plots=history_plots(cycles),
        settings=_settings_table(cycles),
        estimates=_estimates_table(cycles),
        cycles=_cycle_table(cycles),
        setbacks_title=setbacks_title,
        setbacks=setbacks,
        commits=[(cycle, steps_table(cycle)) for cycle in cycles[-LISTED_CYCLES:] if cycle.kind.commits],
        lost=_lost(cycles),
        problems=history.problems,
        local_time=local_time,
    )


def _when(cycle: Cycle, now: float | None) -> str:
    return local_time(cycle.time) + ("" if now is None else f" ({duration(now - cycle.time)} ago)")


def _lost(cycles: Sequence[Cycle]) -> dict[int, Cycle]:
    """For the RID of each lost commit, the cycle that missed it."""
    return {rid: cycle for cycle in cycles for rid in cycle.lost_commits}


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
    judged = Counter(cycle.scope.four_pulses for cycle in cycles if cycle.method)
    if judged[False]:
        some = f"{judged[False]:,} of them judged" if judged[True] else "The bounds are of"
        rest = " The others judged the four pulses." if judged[True] else ""
        sentences.append(f"{some} one gate about its own axis, so detuning is unchecked.{rest}")
    elif judged:
        sentences.append(
            "The bounds are of the four pulses in one basis, so detuning and phase errors count."
        )
    if not cycles[-1].kind.in_spec:
        good = [cycle for cycle in cycles if cycle.kind.in_spec]
        sentences.append(
            f"The gate was last certified to its target at {local_time(good[-1].time)}."
            if good
            else "None of them certified the gate to its target."
        )
    for rid, cycle in _lost(cycles).items():
        sentences.append(f"{lost_commit(rid)} RID {cycle.rid} began again from the values before it.")
    return sentences + [_FLAT] * (counts["passed"] > 1)


def _gaps(history: History) -> list[str]:
    gaps = history.gaps
    longest = sorted(gaps, key=lambda gap: gap[0] - gap[1])[:LISTED_GAPS]
    sentences = [
        f"Gap of {duration(end - due)}: a cycle was due at {local_time(due)}, and none was recorded until "
        f"{local_time(end)}."
        for due, end in sorted(longest)
    ]
    return sentences + [f"Shorter gaps: {len(gaps) - len(longest):,}."] * (len(gaps) > len(longest))


def _settings_table(cycles: Sequence[Cycle]) -> Table:
    rows = []
    for name, display in TUNED.items():
        known = [cycle for cycle in cycles if name in cycle.found_values and name in cycle.values]
        if not known:
            continue
        first, last = known[0].found_values[name], known[-1].values[name]
        rows.append(
            (display.label, show_setting(name, first), show_setting(name, last), _change(name, first, last))
        )
    return Table("Settings", ("", "before the first cycle", "after the latest", "change"), rows)


def _change(name: str, first: float, last: float) -> str:
    if first == last:
        return "–"
    if name.endswith("frequency"):
        return f"{last - first:+,.0f} Hz"
    return f"{last - first:+g}" if name == "threshold" or not first else f"{(last / first - 1) * 100:+.2f} %"


def _cycle_table(cycles: Sequence[Cycle]) -> Table:
    mixed = len({cycle.simulated for cycle in cycles}) > 1
    both = len({cycle.scope.subject for cycle in cycles if cycle.method}) > 1
    lost = _lost(cycles)
    rows = [
        (
            local_time(cycle.time),
            "–" if cycle.rid is None else str(cycle.rid),
            cycle.kind.label
            + (", but lost" if cycle.rid in lost else "")
            + (" (one gate)" if both and cycle.method and not cycle.scope.four_pulses else "")
            + (" (simulated)" if mixed and cycle.simulated else ""),
            "missed: " * (cycle.found_too_wide and cycle.found_bound is not None)
            + _bound(cycle.found_bound, cycle.found_scope),
            "missed: " * (cycle.left_too_wide and cycle.bound is not None) + _bound(cycle.bound, cycle.scope),
        )
        for cycle in cycles[-LISTED_CYCLES:]
    ]
    columns = ("start", "RID", "outcome", "gate found", "gate left")
    note = "In brackets: the best share of the shots, which the bound covers. No shot is discarded for it."
    if any(cycle.found_too_wide or cycle.left_too_wide for cycle in cycles):
        note += ' "missed" marks a bound that covers fewer shots than the target asks for.'
    note *= any(cycle.trimmed_share or cycle.found_share for cycle in cycles)
    return Table(_title("Cycles", len(rows), len(cycles)), columns, rows, note)


def _estimates_table(cycles: Sequence[Cycle]) -> Table:
    rows = [
        (
            local_time(cycle.time),
            _estimate(cycle.pulse_error, cycle.pulse_error_bar, ""),
            _estimate(cycle.detuning, cycle.detuning_bar, "Hz", signed=True),
            _estimate(cycle.area_error, cycle.area_error_bar, "%", signed=True),
            _estimate(cycle.readout_error, cycle.readout_error_bar, "%"),
        )
        for cycle in cycles[-LISTED_CYCLES:]
    ]
    title = _title("Estimates for the gate that each cycle found", len(rows), len(cycles))
    return Table(title, ("start", "error of a pulse", "detuning", "area", "readout"), rows)


def _setbacks(cycles: Sequence[Cycle]) -> tuple[str, list[Cycle]]:
    setbacks = [cycle for cycle in cycles if not cycle.kind.in_spec]
    shown = setbacks[-LISTED_SETBACKS:]
    return _title("Cycles that did not certify the target", len(shown), len(setbacks)), shown


def _title(title: str, shown: int, total: int) -> str:
    return title if shown == total else f"{title} (the latest {shown} of {total:,})"


def _bound(fidelity: float | None, scope: Scope) -> str:
    return "–" if fidelity is None else f"≥ {percent_down(fidelity)} ({scope.shots.removeprefix('best ')})"


def _estimate(value: float | None, bar: float | None, unit: str, signed: bool = False) -> str:
    if value is None:
        return "–"
    if bar:
        return measured_text(Measured(value, bar), unit, signed)
    return f"{value * 100:.2f} %" if unit == "%" else f"{value:{'+' * signed}.4g} {unit}".strip()
