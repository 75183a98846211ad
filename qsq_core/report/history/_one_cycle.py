"""What one run of Recalibrate adds to its own text, JSON and report."""

from dataclasses import asdict
from itertools import zip_longest

from qsq_core.base import require_number
from qsq_core.data.analysis import SWEEP_STAGE, Result
from qsq_core.data.record import TUNED, Cycle, located, show_setting
from qsq_core.report.layout import Supplement, Table

_STEP_NAMES = {"present": "Present gate", SWEEP_STAGE: "Readout"}


def cycle_supplement(result: Result) -> Supplement:
    run = result.run
    assert run is not None
    with located(result.source):
        cycle = Cycle.of(run)
        rows = [
            (TUNED[name].label, show_setting(name, require_number(name, found)), show_setting(name, left))
            for name, left in cycle.values.items()
            if (found := run.settings.get(name)) is not None
        ]
    return Supplement(
        key="cycle",
        data=asdict(cycle),
        headline=str(cycle),
        ok=cycle.kind.in_spec,
        tables=[
            table
            for table in (steps_table(cycle), Table("Settings", ("", "found", "left"), rows))
            if len(table.rows) > 1
        ],
    )


def steps_table(cycle: Cycle) -> Table:
    """Tabulate a cycle's steps, which a stored cycle may have left unnamed."""
    rows = []
    for number, (step, stage) in enumerate(zip_longest(cycle.steps, cycle.stages[: len(cycle.steps)]), 1):
        name, _, finding = step.partition(": ")
        if finding and name.lower() == (stage or name).lower() and len(name.split()) <= 2:
            rows.append((name, finding[0].upper() + finding[1:]))
        else:
            rows.append((_STEP_NAMES.get(stage) or (stage or str(number)).capitalize(), step))
    return Table("Steps", ("step", "finding"), rows, prose=True)
