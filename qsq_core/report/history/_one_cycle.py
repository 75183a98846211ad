"""What one run of Recalibrate adds to its own text, JSON and report."""

from dataclasses import asdict

from qsq_core.base import require_number
from qsq_core.data.analysis import Result
from qsq_core.data.record import TUNED, Cycle, located, show_setting
from qsq_core.report.layout import Supplement, Table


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
        paragraphs=[" ".join(cycle.steps)] if len(cycle.steps) > 1 else [],
        tables=[Table("Settings", ("", "found", "left"), rows)] if rows else [],
    )
